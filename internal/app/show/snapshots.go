package show

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"ecfs/internal/app/restore"
	"ecfs/internal/pool/report"
)

// Taken says where a new snapshot is. The folder is empty if it cannot be seen.
func (s *Screen) Taken(one report.Snapshot, mountPoint, folder string) {
	if folder == "" {
		s.Say("Took the snapshot %s.", one.Name)
		return
	}
	s.Say("Took the snapshot %s. Its files are in:", one.Name)
	s.Line(Span{Text: "  " + filepath.Join(mountPoint, folder, one.Name)})
}

// Snapshots lists them. The mount point is empty for a pool that is not mounted.
func (s *Screen) Snapshots(all []report.Snapshot, mountPoint string) {
	if len(all) == 0 {
		s.Say("The pool has no snapshots. To take one, and to have more taken by themselves:")
		s.suggest("snapshot", "create", cmp.Or(mountPoint, "POOL"))
		s.suggest("set", cmp.Or(mountPoint, "POOL"), "snapshot-keep=on")
		return
	}
	rows := [][]Span{Faint.Row("name", "taken", "frees", "kept")}
	for _, one := range all {
		kept := "until deleted"
		if len(one.Holds) > 0 {
			kept = "for " + strings.Join(one.Holds, ", ")
		} else if one.Scheduled {
			kept = "by schedule"
		}
		rows = append(rows, Plain.Row(one.Name, moment(one.Created), report.Size(one.UniqueBytes), kept))
	}
	s.Table("llrl", rows)
}

// Deleted says what a deletion has done, or would do.
func (s *Screen) Deleted(d report.Deletion, dryRun bool, mountPoint string) {
	what := Count(len(d.Deleted), "snapshot", "snapshots")
	switch {
	case dryRun:
		s.Say("Deleting %s would free %s.", what, report.Size(d.FreedBytes))
	case d.FreedBytes == 0:
		s.Say("Deleted %s, which frees nothing: other snapshots or the files have the same data.", what)
	default:
		s.Say("Deleted %s. %s will be freed, in the background. To follow it:", what, report.Size(d.FreedBytes))
		s.suggest("wait", mountPoint)
	}
}

var changeStyles = map[string]Style{"added": Good, "removed": Bad, "modified": Wary}

// Changes lists a diff.
func (s *Screen) Changes(all []report.Change) {
	if len(all) == 0 {
		s.Say("Nothing has changed.")
	}
	for _, c := range all {
		line := []Span{changeStyles[c.Change].Spanf("%-10s", c.Change), {Text: "  " + c.Path}}
		if c.From != "" {
			line = append(line, Faint.Spanf("  from "), Span{Text: c.From})
		}
		s.Line(line...)
	}
}

// Restored says what was copied back, and lists all that was not.
func (s *Screen) Restored(r restore.Report) {
	switch {
	case r.Files == 0 && len(r.Left) == 0 && r.Same > 0:
		s.Say("%s is as the snapshot %s has it.", r.Path, r.From)
	case r.Files > 0 || len(r.Left) == 0:
		s.Say("Restored %s from the snapshot %s: %s, %s.", r.Path, r.From, Count(r.Files, "file", "files"), report.Size(r.Bytes))
	default:
		s.Say("Restored nothing from the snapshot %s.", r.From)
	}
	var left []string
	var differ bool
	for _, file := range r.Left {
		left, differ = append(left, file.Path+": "+file.Reason), differ || file.Reason == restore.Differs
	}
	s.names(Bad, fmt.Sprintf("Left %s:", Count(len(left), "name as it is", "names as they are")), left, maxListed)
	if differ {
		s.Line()
		s.Say("--overwrite replaces those that differ, and --to DEST puts the old ones elsewhere.")
	}
}

// RollbackPlan says what a rollback gives up.
func (s *Screen) RollbackPlan(r report.Rollback) {
	s.Hang(Span{}, Bold.Spanf("This returns the pool to the snapshot %s of %s, and cannot be undone.", r.To.Name, moment(r.To.Created)))
	s.Say("It gives up all that has changed since: %s, which \"ecfs snapshot diff\" lists on the mounted pool.", Count(r.Changes, "change", "changes"))
	var later []string
	for _, one := range r.Deleted {
		line := one.Name + "  " + moment(one.Created)
		if len(one.Holds) > 0 {
			line += "  held for " + strings.Join(one.Holds, ", ")
		}
		later = append(later, line)
	}
	s.names(Bad, fmt.Sprintf("It deletes %s:", Count(len(later), "later snapshot", "later snapshots")), later, len(later))
}

// RolledBack says that a rollback is done.
func (s *Screen) RolledBack(r report.Rollback) {
	if r.Replica {
		s.Say("The pool is a replica as of the snapshot %s, and can be mounted again.", r.To.Name)
	} else {
		s.Say("The pool is as of the snapshot %s, and can be mounted again.", r.To.Name)
	}
}

// snapshotFacts adds to a status.
func snapshotFacts(st Status, fact func(label, format string, args ...any)) {
	if st.Snapshots > 0 {
		fact("snapshots", "%d, which alone hold %s", st.Snapshots, report.Size(st.Bytes.Snapshots))
	}
	if st.SnapshotFailure != "" {
		fact("schedule", "its last snapshot failed: %s", st.SnapshotFailure)
	}
	if st.Replica {
		fact("replica", "it shows its newest snapshot, read-only")
	}
	if st.Receiving != nil {
		fact("receiving", "%s, which is unfinished", st.Receiving.Name)
		fact("resume token", "%s", st.Receiving.Token)
	}
}

// Count shows how many bytes have gone by, for work whose size is not known.
func (m *Meter) Count(what string, bytes int64, took time.Duration) {
	m.write(fmt.Sprintf("%s: %s, %s/s", Text(what), report.Size(bytes), report.Size(int64(float64(bytes)/max(took.Seconds(), 0.001)))))
}
