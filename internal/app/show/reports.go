package show

import (
	"fmt"
	"math"
	"strings"

	"ecfs/internal/app/extract"
	"ecfs/internal/pool/report"
)

// suggest writes an ecfs command on a line of its own.
func (s *Screen) suggest(args ...string) { s.Line(Span{Text: "  "}, Span{Command(args...), ToType}) }

const dryRunNote = "This was a dry run, and nothing was changed."

// Created describes a new pool, and how to mount it.
func (s *Screen) Created(c report.Created, members []string) {
	if c.DryRun {
		s.Say("The pool would have %s of usable space: %s, %d data + %d parity. %s", report.Size(c.Usable), c.Code, c.Data, c.Parity, dryRunNote)
		return
	}
	s.Say("Created a pool with %s of usable space: %s, %d data + %d parity.", report.Size(c.Usable), c.Code, c.Data, c.Parity)
	s.Say("Any %s can fail with nothing lost. Mount it on an empty directory:", Count(c.Parity, "member", "members"))
	s.suggest(append(append([]string{"mount"}, members...), "MOUNTPOINT")...)
}

// Plan says what a change will do, and how to follow it.
func (s *Screen) Plan(p report.Plan, mountPoint string) {
	summary, took := strings.TrimSuffix(p.Summary, "."), seconds(math.Ceil(p.EstimatedSeconds))
	if p.DryRun {
		s.Say("It would be accepted: %s.", summary)
		cost := fmt.Sprintf("About %s would be written, in about %s.", report.Size(p.MoveBytes), took)
		if p.MoveBytes == 0 {
			cost = "No data would have to move."
		}
		s.Say("%s The pool would then hold %s in all.", cost, report.Size(p.UsableBytes))
		s.Say(dryRunNote)
		return
	}
	s.Say("Accepted: %s.", summary)
	switch {
	case p.MoveBytes == 0:
	case p.Paused:
		s.Say("About %s will be written, but the pool is paused. To go on:", report.Size(p.MoveBytes))
		s.suggest("resume", mountPoint)
	default:
		s.Say("About %s will be written, in the background and in about %s. To follow it:", report.Size(p.MoveBytes), took)
		s.suggest("wait", mountPoint)
	}
}

// Paused says what is held, and how to go on.
func (s *Screen) Paused(st Status) {
	if st.Busy && st.Tolerates < st.Parity {
		s.Say("Whatever restores the pool's redundancy goes on.")
	}
	s.Say("Moves and scrubs are paused, also across a remount. To go on:")
	s.suggest("resume", *st.MountPoint)
}

// Resumed says that nothing is held.
func (s *Screen) Resumed(st Status) {
	if !st.Busy {
		s.Say("The pool is not paused any more.")
		return
	}
	s.Say("The work goes on. To follow it:")
	s.suggest("wait", *st.MountPoint)
}

// ScrubPaused says how to go on.
func (s *Screen) ScrubPaused(st Status) {
	s.Say("The scrub is paused. To go on: %s", Command("scrub", "--resume", *st.MountPoint))
}

// Offline says that a member was let go, and how to take it back.
func (s *Screen) Offline(member, mountPoint string) {
	s.Say("%s is offline, and its disk can be unmounted now. To take it back:", member)
	s.suggest("online", mountPoint, member)
}

// Online says that a member was taken back.
func (s *Screen) Online(member, mountPoint string) {
	s.Say("%s is back, and is being brought up to date. To follow it:", member)
	s.suggest("wait", mountPoint)
}

// Scrubbed says what a scrub has done.
func (s *Screen) Scrubbed(st Status) {
	s.Say("Scrub %s: %s.", st.Scrub.State, scrubbed(*st.Scrub))
	s.Findings(st)
}

func scrubbed(s report.ScrubStatus) string {
	text := fmt.Sprintf("%s verified in %s", report.Size(s.DoneBytes), seconds(s.Seconds))
	if s.RepairedBytes == 0 && s.LostBytes == 0 {
		return text + ", no errors"
	}
	return fmt.Sprintf("%s, %s repaired, %s beyond repair", text, report.Size(s.RepairedBytes), report.Size(s.LostBytes))
}

// Checked says what a check of these members found.
func (s *Screen) Checked(r report.Check, members []string) {
	verdict := Good.Spanf("The pool is sound")
	switch CheckExit(r) {
	case ExitLost:
		verdict = Bad.Spanf("The pool has lost data")
	case ExitFailed:
		verdict = Bad.Spanf("The pool's structure has faults")
	}
	s.Line(verdict, Plain.Spanf(": checked %s and %s.", Count(r.Files, "file", "files"), Count(r.Directories, "directory", "directories")))
	s.names(Wary, "Missing members:", r.Missing, len(r.Missing))
	s.names(Wary, "Faults that redundancy covers:", r.Notes, maxListed)
	s.names(Bad, "Contradictions:", r.Problems, maxListed)
	s.names(Bad, "Damaged files:", r.DamagedFiles, maxListed)
	next := func(text string, command ...string) {
		s.Line()
		s.Say("%s", text)
		s.suggest(command...)
	}
	switch {
	case CheckExit(r) != ExitDone:
		next("Bring back any members that you can. Then copy out what is readable:", append([]string{"extract", "--to", "DIR"}, members...)...)
	case len(r.Notes) > 0:
		next("To mend them, mount the pool and run:", "scrub", "POOL")
	case len(r.Missing) > 0:
		next("Nothing is lost. To see what the pool needs:", append([]string{"status"}, members...)...)
	}
}

// Extracted says what was copied out, and lists everything that was not.
func (s *Screen) Extracted(r extract.Report, dir string) {
	s.Say("Copied %s (%s) to %s.", Count(r.Files, "file", "files"), report.Size(r.Bytes), dir)
	s.NotExtracted(r)
}

// NotExtracted lists what was lost or skipped.
func (s *Screen) NotExtracted(r extract.Report) {
	s.names(Bad, fmt.Sprintf("Could not save %s in full:", Count(len(r.Lost), "file", "files")), r.Lost, len(r.Lost))
	var skipped []string
	for _, file := range r.Skipped {
		skipped = append(skipped, file.Path+": "+file.Reason)
	}
	s.names(Bad, fmt.Sprintf("Left out %s that the target cannot hold. The pool is unchanged, so extract again to a filesystem that can:",
		Count(len(skipped), "name", "names")), skipped, len(skipped))
}
