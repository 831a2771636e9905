package show

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"ecfs/internal/pool/report"
)

// maxListed is how many names a report lists for people. JSON has them all.
const maxListed = 20

// Status is a pool's status, as the commands report it.
type Status struct {
	report.Status
	// MountPoint is nil for a pool that is not mounted.
	MountPoint *string `json:"mount_point"`
}

// NewStatus completes a status: its lists are never null, and its advice names
// the mount point, which is empty for a pool that is not mounted.
func NewStatus(s report.Status, mountPoint string) Status {
	s.Members, s.DamagedFiles, s.Advice = List(s.Members), List(s.DamagedFiles), List(slices.Clone(s.Advice))
	for i, advice := range s.Advice {
		command := List(slices.Clone(advice.Command))
		if at := slices.Index(command, "POOL"); at >= 0 && mountPoint != "" {
			command[at] = mountPoint
		}
		s.Advice[i].Command = command
	}
	if mountPoint == "" {
		return Status{Status: s}
	}
	return Status{s, &mountPoint}
}

// Status writes the verdict first, then the facts, and last, where the eye
// rests, what to do.
func (s *Screen) Status(st Status) {
	s.Verdict(st)
	s.Line()
	s.members(st.Members)
	s.Line()
	fact := func(label, format string, args ...any) {
		s.Hang(Faint.Spanf("  %-14s", label), Plain.Spanf(format, args...))
	}
	fact("space", "%s used, %s free, of %s", report.Size(st.Bytes.Used), report.Size(st.Bytes.Free), report.Size(st.Bytes.Total))
	fact("code", "%s, %d data + %d parity", st.Code, st.Data, st.Parity)
	snapshotFacts(st, fact)
	hostFacts(st.Status, fact)
	if st.Change != nil {
		fact("change", "%s, which can be cancelled", *st.Change)
	}
	if st.Work != nil && st.Paused && !st.Busy {
		fact(st.Work.Kind, "paused, with %s to go", report.Size(st.Work.TotalBytes-st.Work.DoneBytes))
	} else if st.Work != nil {
		fact(st.Work.Kind, "%s%s", s.bar(*st.Work), progress(*st.Work))
	}
	if r := st.LastRebuild; r != nil {
		fact("last rebuild", "%s in %s", report.Size(r.RebuiltBytes), seconds(r.Seconds))
		fact("", "read %s, transferred %s", Cost(r.ReadBytes, *r), Cost(r.TransferredBytes, *r))
	}
	if scrub := st.Scrub; scrub != nil && scrub.State == "running" {
		fact("scrub", "%s%s", s.bar(scrub.Progress), progress(scrub.Progress))
	} else if scrub != nil && scrub.Finished != nil {
		fact("scrub", "finished %s: %s", moment(*scrub.Finished), scrubbed(*scrub))
	} else if scrub != nil {
		fact("scrub", "%s: %s", scrub.State, scrubbed(*scrub))
	}
	fact("pool id", "%s", st.Pool)
	switch {
	case st.Log != "":
		s.Line(Faint.Spanf("  %-14s", "log"), Span{Text: st.Log})
	case st.PID != nil:
		fact("log", "standard error of process %d (under systemd: journalctl _PID=%[1]d)", *st.PID)
	}
	s.Findings(st)
}

// Verdict writes the pool's state, and what that means for its data.
func (s *Screen) Verdict(st Status) {
	name, style := "The pool (not mounted)", Wary
	if st.MountPoint != nil {
		name = *st.MountPoint
		if st.ReadOnly {
			name += " (read-only)"
		}
	}
	if st.Name != "" {
		name = st.Name + " at " + name
		if st.MountPoint == nil {
			name = st.Name + " (not mounted)"
		}
	}
	margin := fmt.Sprintf("%s can fail with nothing lost.", Count(st.Tolerates, "more member", "more members"))
	if st.Tolerates <= 0 {
		margin, style = "One more failed member would put data out of reach.", Bad
	}
	meaning := "All data is intact. " + margin
	switch st.State {
	case report.Healthy:
		style, meaning = Good, fmt.Sprintf("Any %s can fail with nothing lost.", Count(st.Tolerates, "member", "members"))
	case report.Suspended:
		style, meaning = Bad, "Too many members are out to serve data. Nothing is lost if they come back."
	case report.Damaged:
		style, meaning = Bad, "Some data is beyond repair. Other files are not affected."
	}
	if st.Failure != "" {
		meaning = "The pool has failed, and answers every call with an error: " + st.Failure
	}
	s.Line(Bold.Spanf("%s", name), Span{Text: " is "}, style.Spanf("%s", st.State))
	s.Say("%s", meaning)
}

func (s *Screen) members(members []report.MemberStatus) {
	rows := [][]Span{Faint.Row("member", "state", "free", "read errors", "write", "checksum", "absences")}
	for _, m := range members {
		free, style := report.Size(m.Free), Wary
		switch m.State {
		case "online", "spare":
			style = Good
		case "missing", "faulted":
			free, style = "-", Bad
		case "offline", "retired":
			free = "-"
		}
		row := []Span{{Text: m.Path}, {m.State, style}, {Text: free}}
		if m.Slow {
			row[1] = Wary.Spanf("%s, slow", m.State)
		}
		for _, count := range []int64{m.ReadErrors, m.WriteErrors, m.ChecksumErrors, m.Absences} {
			cell := Span{Text: strconv.FormatInt(count, 10)}
			if count > 0 {
				cell.Style = Wary
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	s.Table("llrrrrr", rows)
	for _, m := range members {
		if m.Reason != "" {
			s.Hang(Span{Text: "  "}, Wary.Spanf("%s: %s", m.Path, m.Reason))
		}
		if device := m.Device.String(); device != "" && !isWell(m) {
			verb := "is"
			if !m.AtHand() {
				verb = "was last seen"
			}
			s.Hang(Span{Text: "  "}, Plain.Spanf("%s %s on %s", m.Path, verb, device))
		}
	}
}

func isWell(m report.MemberStatus) bool {
	return m.AtHand() && !m.Slow && m.ReadErrors+m.WriteErrors+m.ChecksumErrors+m.Absences == 0
}

// Findings writes what is wrong, if anything, and the commands that mend it.
func (s *Screen) Findings(st Status) {
	s.names(Bad, "Damaged files, to restore from a backup or delete:", st.DamagedFiles, maxListed)
	if st.Stopped != "" && !slices.ContainsFunc(st.Advice, func(a report.Advice) bool { return strings.Contains(a.Text, st.Stopped) }) {
		s.Line()
		s.Hang(Span{}, Wary.Spanf("The last change stopped short: %s", st.Stopped))
	}
	if len(st.Advice) == 0 {
		return
	}
	s.Line()
	s.Line(Bold.Spanf("What to do"))
	advise := func(text string, command []string) {
		s.Hang(Span{Text: "  "}, Span{Text: text})
		if len(command) > 0 {
			s.Line(Span{Text: "    "}, Span{Command(command...), ToType})
		}
	}
	firstWith := func(word string) int {
		return slices.IndexFunc(st.Advice, func(a report.Advice) bool { return slices.Contains(a.Command, word) })
	}
	for i, advice := range st.Advice {
		if i == firstWith("POOL") {
			advise("Mount the pool on an empty directory, here called POOL.", mountCommand(st.Members))
		}
		advise(advice.Text, advice.Command)
	}
	if firstWith("NEW") >= 0 {
		s.Hang(Span{Text: "  "}, Faint.Spanf("NEW is an empty directory on another disk."))
	}
}

func mountCommand(members []report.MemberStatus) []string {
	command := []string{"mount"}
	for _, m := range members {
		if m.State != "missing" && m.State != "retired" {
			command = append(command, m.Path)
		}
	}
	return append(command, "POOL")
}

// names writes at most limit names under a heading, or nothing if there are none.
func (s *Screen) names(style Style, heading string, names []string, limit int) {
	if len(names) == 0 {
		return
	}
	s.Line()
	s.Hang(Span{}, Span{heading, style})
	for _, name := range names[:min(len(names), limit)] {
		s.Line(Span{Text: "  " + name})
	}
	if len(names) > limit {
		s.Line(Faint.Spanf("  and %d more, which --json lists", len(names)-limit))
	}
}

// Cost writes bytes that a rebuild read or transferred, and their ratio to those it rebuilt.
func Cost(bytes int64, r report.Rebuild) string {
	if r.RebuiltBytes == 0 {
		return report.Size(bytes)
	}
	return fmt.Sprintf("%s (%sx)", report.Size(bytes), Ratio(float64(bytes)/float64(r.RebuiltBytes)))
}

// Margin writes how many members a pool can still lose.
func Margin(tolerates int) string {
	if tolerates <= 0 {
		return "no more members"
	}
	return Count(tolerates, "member", "members")
}

// MountWarnings names each member that a new mount has to do without.
func MountWarnings(w io.Writer, st report.Status, mountPoint string) {
	for _, m := range st.Members {
		if m.State != "online" && m.State != "spare" {
			Warning(w, strings.TrimSuffix(fmt.Sprintf("%s is %s: %s", m.Path, m.State, m.Reason), ": "))
		}
	}
	if st.State != report.Healthy {
		Warning(w, fmt.Sprintf("the pool is mounted, but %s, and can lose %s; see: %s",
			st.State, Margin(st.Tolerates), Command("status", mountPoint)))
	}
}
