package show

import (
	"time"

	"ecfs/internal/pool/report"
)

// History writes a line for each entry, which is never broken, so that grep finds all of it.
func (s *Screen) History(entries []report.Entry) {
	if len(entries) == 0 {
		s.Say("The pool has no history yet.")
	}
	var rows [][]Span
	for _, e := range entries {
		style := Plain
		switch e.Event {
		case "command":
			style = ToType
		case "member-missing", "member-faulted", "data-lost":
			style = Bad
		case "member-slow", "data-repaired", "move-stopped":
			style = Wary
		}
		rows = append(rows, []Span{{moment(e.Time), Faint}, {e.Event, style}, {Text: e.Text}})
	}
	s.Table("lll", rows)
}

func moment(t time.Time) string { return t.Local().Format(time.DateTime) }
