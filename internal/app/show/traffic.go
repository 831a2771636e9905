package show

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"ecfs/internal/pool/report"
)

// Traffic writes totals for the time since the mount, and rates for an interval.
func (s *Screen) Traffic(t report.Traffic, sinceMount bool) {
	rows := [][]Span{Faint.Row("member", "read", "written", "calls", "mean", "p99", "")}
	per := 1.0
	if sinceMount {
		s.Line(Bold.Spanf("Since the mount, %s ago", seconds(t.Seconds)))
	} else {
		s.Line()
		s.Line(Bold.Spanf("%s", moment(t.Time)))
		rows[0], per = Faint.Row("member", "read/s", "written/s", "calls/s", "mean", "p99", ""), t.Seconds
	}
	share := func(n int64) int64 { return int64(float64(n)/per + 0.5) }
	for _, m := range t.Members {
		row := Plain.Row(m.Path, report.Size(share(m.ReadBytes)), report.Size(share(m.WrittenBytes)), humanize.Comma(share(m.Calls)), "-", "-", "")
		if m.Calls > 0 {
			row[4].Text, row[5].Text = fmt.Sprintf("%.2f ms", m.MeanMS), fmt.Sprintf("%.2f ms", m.P99MS)
		}
		if m.Slow {
			row[6] = Wary.Spanf("slow")
		}
		rows = append(rows, row)
	}
	s.Table("lrrrrrl", rows)
}
