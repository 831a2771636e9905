package journal

import (
	"math"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/space"
	"ecfs/internal/base/state"
)

// This file has all that the journal knows of the members' room. None of it needs a lock.

// Pressure is what the rest of the pool knows, and merging depends on.
type Pressure struct {
	// Pressed says that the members are about to lack the room, or the inodes, to merge all tables.
	Pressed bool
	// Tolerates is how many more members could go with nothing lost.
	Tolerates int
}

func allowance(m *members.Member) int64 { return space.Allowance(m.State().Size) }

// roomOn is what a member had free when it was last seen, with its ballast.
func roomOn(m *members.Member) int64 {
	v := m.Room()
	if v.Ballast {
		return v.Free + allowance(m)
	}
	return v.Free
}

// checkpointRoom is what a member should keep for the checkpoints to come.
func checkpointRoom(m *members.Member) int64 { return allowance(m) / 2 }

// least is the smallest figure among the members that are In.
func (j *Journal) least(figure func(*members.Member) int64) int64 {
	least := int64(math.MaxInt64)
	for _, m := range j.set.Standing(state.In) {
		least = min(least, figure(m))
	}
	return least
}

// mergeRoom is the largest table that a merge may write. A member that it filled would fail a checkpoint.
func (j *Journal) mergeRoom() int64 {
	return j.least(func(m *members.Member) int64 { return max(roomOn(m)-checkpointRoom(m), roomOn(m)/2) })
}

// starving is whether a member is about to have no room for a checkpoint.
func (j *Journal) starving() bool {
	return j.least(func(m *members.Member) int64 { return roomOn(m) - checkpointRoom(m) }) < 0
}

// leeway is how many bytes that no merge has yet looked at the members bear when they are pressed.
func (j *Journal) leeway() int64 { return j.least(allowance) / 8 }

// Leeway is for members that are pressed. It says whether they can still take
// changes that replace metadata, and if not, whether a checkpoint would give a merge more to do.
func (j *Journal) Leeway() (left, checkpointHelps bool) {
	_, recent := j.db.RecentBytes()
	leeway := j.leeway()
	spent := loose(j.Tables())+recent >= leeway
	return !spent && !j.starving(), spent && recent >= leeway/2
}

// MetadataBytes is what the tables take on each member.
func (j *Journal) MetadataBytes() int64 { return bytesOf(j.Tables()) }

// RoomToMerge is what each member must have free, to put the journal's metadata
// in a table and then merge all tables. What running merges have written is
// taken already. Ask before looking at the members, so as to err on the safe side.
func (j *Journal) RoomToMerge() int64 {
	_, recent := j.db.RecentBytes()
	j.mu.Lock()
	defer j.mu.Unlock()
	bytes := bytesOf(j.tables)
	for _, m := range j.merges {
		bytes -= min(m.written.Load(), bytesOf(m.sources))
	}
	return bytes + 2*format.Padded(recent)
}
