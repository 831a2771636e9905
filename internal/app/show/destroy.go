package show

import (
	"strconv"
	"strings"

	"ecfs/internal/pool/report"
)

// Condemned says what some directories hold, and what destroying that would mean.
func (s *Screen) Condemned(d report.Destruction) {
	pool := "the pool " + d.Pool
	if d.Name != "" {
		pool = "the pool " + strconv.Quote(d.Name) + " (" + d.Pool + ")"
	}
	if d.UsedBytes != nil {
		pool += ", which holds " + report.Size(*d.UsedBytes)
	}
	s.Say("These directories have files of %s:", pool)
	var rows [][]Span
	for _, m := range d.Members {
		rows = append(rows, []Span{{Text: m.Path}, {Text: Count(m.Files, "file", "files")}, {staying(m.Left), Faint}})
	}
	s.Table("lrl", rows)
	for _, dir := range d.Indexes {
		s.Line(Span{Text: "  " + dir}, Faint.Spanf("  its index"))
	}
	others := strings.Join(d.Others, ", ")
	switch {
	case d.UsedBytes == nil:
		s.Hang(Span{}, Bad.Spanf("Whatever the pool holds may be lost for good without them."))
	case d.Survives:
		s.Hang(Span{}, Wary.Spanf("The pool's files stay readable from its other members: %s.", others))
	case others != "":
		s.Hang(Span{}, Bad.Spanf("Without them the pool's files and snapshots are lost for good. Its other members stay as they are, and are too few: %s.", others))
	default:
		s.Hang(Span{}, Bad.Spanf("Without them the pool's files and snapshots are lost for good."))
	}
}

func staying(names []string) string {
	switch len(names) {
	case 0:
		return ""
	case 1:
		return names[0] + " stays"
	}
	return names[0] + " and " + Count(len(names)-1, "other name", "other names") + " stay"
}

// Destroyed says what was deleted, or in a dry run what would be.
func (s *Screen) Destroyed(d report.Destruction) {
	if d.DryRun {
		s.Condemned(d)
		s.Say(dryRunNote)
		return
	}
	what := Count(d.Files(), "file", "files") + " from " + Count(len(d.Members), "directory", "directories")
	if len(d.Indexes) > 0 {
		what += ", and the index"
	}
	s.Say("Deleted %s.", what)
}
