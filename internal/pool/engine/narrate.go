package engine

import (
	"fmt"
	"slices"
	"strings"

	"ecfs/internal/pool/report"
)

// narrate puts an event into words for the history, given the status that follows it.
func narrate(e report.Event, s *report.Status) string {
	var m report.MemberStatus
	if i := slices.IndexFunc(s.Members, func(m report.MemberStatus) bool { return m.Path == e.Member }); i >= 0 {
		m = s.Members[i]
	}
	name := e.Member
	if device := m.Device.String(); device != "" {
		name += " (" + device + ")"
	}
	switch what, ofMember := strings.CutPrefix(e.Kind, "member-"); {
	case what == "added" || what == "removed":
		return name + " was " + what
	case ofMember && m.Reason != "":
		return name + " is " + what + ": " + m.Reason
	case ofMember:
		return name + " is " + what
	case e.Kind == "data-repaired":
		return "damage on " + name + " was repaired"
	case e.Kind == "fenced":
		return "another mount has taken the pool over"
	case e.Kind == "data-lost":
		return fmt.Sprintf("files with data beyond repair: %d, such as %s", len(s.DamagedFiles), s.DamagedFiles[0])
	case e.Kind == "snapshot-failed":
		return s.SnapshotFailure
	case e.Kind == "move-stopped":
		return s.Stopped
	case e.Kind == "scrub-started" && s.Scrub != nil:
		return report.Size(s.Scrub.TotalBytes) + " to verify"
	case strings.HasPrefix(e.Kind, "scrub-") && s.Scrub != nil:
		return fmt.Sprintf("%s verified, %s repaired, %s beyond repair", report.Size(s.Scrub.DoneBytes), report.Size(s.Scrub.RepairedBytes), report.Size(s.Scrub.LostBytes))
	case strings.HasSuffix(e.Kind, "-started") && s.Work != nil:
		return report.Size(s.Work.TotalBytes) + " to " + s.Work.Kind
	case e.Kind == "rebuild-finished" && s.LastRebuild != nil:
		return fmt.Sprintf("%s rebuilt; the pool is %s", report.Size(s.LastRebuild.RebuiltBytes), e.State)
	}
	return "the pool is " + string(e.State)
}
