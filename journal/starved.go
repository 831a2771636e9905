package journal

import (
	"errors"
	"io/fs"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
)

// smallWrites is room for an epoch's first commit, and for the odd block of a table or a directory.
const smallWrites = 4 * format.ElementSize

// makeRoom lets members that are full make a mount's first checkpoint. It tries
// what is harmless first. If nothing helps, that checkpoint says so.
func (r *Recovery) makeRoom(tolerates int) {
	j := r.j
	j.tending.Lock()
	defer j.tending.Unlock()
	short := j.short()
	if len(short) == 0 {
		return
	}
	for _, m := range short {
		m.FindBallast()
		_ = failUnlessFull(m, j.dropLeftovers(m)) // a member that has failed is short no more
	}
	j.set.Look()
	short = j.short()
	if len(short) > max(0, tolerates) || len(short) > 0 && j.mayGoWithoutACopy(tolerates) {
		if err := j.squeeze(never); err != nil {
			j.logger.Warn("the metadata's tables were not replaced", "error", err)
		}
		j.set.Look()
	}
	for _, s := range r.scans {
		m := s.member
		if slices.Contains(short, m) && !m.Room().Ballast && roomOn(m) < j.firstCheckpointBytes(m)+checkpointRoom(m) {
			j.logs[m.ID].starved = true
			_ = failUnlessFull(m, giveUpLog(m, max(s.end(), s.withdrawn)))
		}
	}
	j.set.Look()
}

// short lists the members that may lack the room for the first checkpoint.
func (j *Journal) short() []*members.Member {
	return slices.DeleteFunc(j.set.Standing(state.In, state.Joining), func(m *members.Member) bool {
		return roomOn(m) >= j.firstCheckpointBytes(m)
	})
}

// firstCheckpointBytes counts on all that the log holds needing a place.
func (j *Journal) firstCheckpointBytes(m *members.Member) int64 {
	_, recent := j.db.RecentBytes()
	return j.lackedBytes(m) + max(recent, j.logs[m.ID].end) + smallWrites
}

// giveUpLog gives back the room that was set aside for the log, from an offset
// on. It is set aside again together with the ballast.
func giveUpLog(m *members.Member, from int64) error {
	size, err := m.Disk().Size(logName)
	if err == nil && size > from {
		err = m.Disk().Punch(logName, []disk.Run{{Offset: from, Length: size - from}})
	}
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, disk.ErrFull) {
		return nil
	}
	if err != nil {
		return err
	}
	return m.Disk().Sync(logName)
}
