package show

import "ecfs/internal/pool/report"

// Settings writes the values of the settings that are named.
func (s *Screen) Settings(all report.Settings, names []string) {
	var rows [][]Span
	for _, name := range names {
		row := Plain.Row(name, all.Values[name])
		if row[1].Text == "" {
			row[1] = Faint.Spanf("(none)")
		}
		if stored, ok := all.Overridden[name]; ok {
			row = append(row, Wary.Spanf("by a flag of this mount; the pool stores %q", stored))
		}
		rows = append(rows, row)
	}
	s.Table("lll", rows)
}
