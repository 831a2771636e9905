package show

import (
	"fmt"

	"ecfs/internal/app/adopt"
	"ecfs/internal/pool/report"
)

// Adopted says what was moved in, and what was not.
func (s *Screen) Adopted(r adopt.Report, target string) {
	files, left, passed := Count(r.Files, "file", "files"), "Left", "Passed over"
	if r.DryRun {
		s.Say("Would move %s (%s) into %s. They fit with their parity, and leave about %s free. Nothing was changed.",
			files, report.Size(r.Bytes), target, report.Size(r.FreeBytes))
		left, passed = "Would leave at least", "Would pass over"
	} else {
		s.Say("Moved %s (%s) into %s. The pool has %s free.", files, report.Size(r.Bytes), target, report.Size(r.FreeBytes))
	}
	s.names(Faint, passed+":", reasons(r.PassedOver), maxListed)
	s.names(Bad, fmt.Sprintf("%s %s:", left, Count(len(r.Left), "name where it is", "names where they are")), reasons(r.Left), maxListed)
}

func reasons(all []adopt.Left) (lines []string) {
	for _, one := range all {
		lines = append(lines, one.Path+": "+one.Reason)
	}
	return lines
}

// AdoptExit is the exit code of the adopt command.
func AdoptExit(r adopt.Report) int {
	if len(r.Left) > 0 && !r.DryRun {
		return ExitFailed
	}
	return ExitDone
}
