package show

import (
	"slices"
	"strings"

	"ecfs/internal/pool/report"
)

// Listed is one of the mounted pools: its status, or why there is none.
type Listed struct {
	*report.Status
	MountPoint string `json:"mount_point"`
	Error      string `json:"error,omitempty"`
}

// NewListed takes a status only if there is no error.
func NewListed(s report.Status, mountPoint string, err error) Listed {
	if err != nil {
		return Listed{MountPoint: mountPoint, Error: err.Error()}
	}
	return Listed{Status: new(NewStatus(s, mountPoint).Status), MountPoint: mountPoint}
}

// Exit is the exit code of the status command for this pool.
func (p Listed) Exit() int {
	if p.Status == nil {
		return ExitFailed
	}
	return StatusExit(*p.Status)
}

// Pools writes a line for each, and then how to learn more of those that need it.
func (s *Screen) Pools(all []Listed) {
	if len(all) == 0 {
		s.Say("No pool is mounted. For one that is not, name its members:")
		s.suggest("status", "DIR...")
		return
	}
	rows := [][]Span{Faint.Row("pool", "name", "state", "can lose", "used", "free", "")}
	for _, p := range all {
		if p.Status == nil {
			rows = append(rows, []Span{{Text: p.MountPoint}, {}, Bad.Spanf("unknown")})
			continue
		}
		style := map[int]Style{ExitDone: Good, ExitDegraded: Wary, ExitLost: Bad}[p.Exit()]
		rows = append(rows, []Span{
			{Text: p.MountPoint}, {Text: p.Name}, style.Spanf("%s", p.State), Plain.Spanf("%d of %d", p.Tolerates, p.Parity),
			{Text: report.Size(p.Bytes.Used)}, {Text: report.Size(p.Bytes.Free)}, {Text: activity(*p.Status)},
		})
	}
	s.Table("lllrrrl", rows)
	for _, p := range all {
		switch {
		case p.Status == nil:
			s.Line()
			s.Hang(Span{}, Wary.Spanf("%s: %s", p.MountPoint, strings.TrimPrefix(p.Error, p.MountPoint+" ")))
		case len(p.Advice) > 0 || p.Exit() != ExitDone:
			s.Line()
			s.Line(Plain.Spanf("For what to do about %s: ", p.MountPoint), Span{Command("status", p.MountPoint), ToType})
		}
	}
}

func activity(st report.Status) string {
	var words []string
	if st.Work != nil {
		words = append(words, st.Work.Kind+" "+percent(*st.Work))
	}
	if st.Scrub != nil && st.Scrub.State == "running" {
		words = append(words, "scrub "+percent(st.Scrub.Progress))
	}
	if st.Paused {
		words = append(words, "paused")
	}
	if slices.ContainsFunc(st.Members, func(m report.MemberStatus) bool { return m.Slow }) {
		words = append(words, "slow member")
	}
	return strings.Join(words, ", ")
}
