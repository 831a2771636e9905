package journal

import (
	"bytes"
	"errors"
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
)

// Checkpoint empties the logs. On each member that is In, place must write the
// blocks of all commits so far to their places, and sync them. Members that
// are Joining get the metadata, for which place may make room, and are In
// afterwards. Clean says that the pool is being closed.
func (j *Journal) Checkpoint(place func(*members.Member) error, clean bool) error {
	var fresh bytes.Buffer
	tables := j.Tables()
	if recent := j.db.Recent(); recent != nil {
		t, err := meta.WriteTable(&fresh, format.TableID(j.random()), recent)
		if err != nil {
			return err
		}
		tables = append(tables, t)
	}
	if len(tables) > maxTables {
		return errors.New("the metadata log could not be compacted for too long; make room on the members, and mount the pool again")
	}
	// No anchor moves before every member has all that the new anchors stand for.
	err := j.set.Each(func(m *members.Member) error {
		if err := j.makeRoom(m); err != nil {
			return err
		}
		if err := place(m); err != nil {
			return err
		}
		return j.supplyTables(m, tables, fresh.Bytes())
	})
	if err != nil {
		return err
	}
	j.serial++
	anchor := format.Anchor{Serial: j.serial, Base: j.at, In: j.current(members.Joining), Tables: tables, Clean: clean}
	err = j.set.Each(func(m *members.Member) error { return j.writeAnchor(m, j.logs[m.ID].slot, &anchor) })
	if err != nil {
		return err
	}
	j.restart(&anchor)
	// With a full index the changes stay in memory, and go into the next table again.
	if err := j.db.Settle(); err != nil && !errors.Is(err, meta.ErrIndexFull) {
		return err
	}
	return nil
}

// restart begins the logs anew after their anchors have moved.
func (j *Journal) restart(anchor *format.Anchor) {
	j.mu.Lock()
	j.tables = anchor.Tables
	j.mu.Unlock()
	j.base, j.filled = anchor.Base, 0
	for _, m := range j.set.Standing(members.Joining) {
		m.SetStanding(members.In)
	}
	for _, m := range j.set.Standing(members.Lapsed) {
		m.SetStanding(members.Out)
	}
	all := j.set.Standing(members.In, members.Down)
	j.set.Parallel(len(all), func(i int) {
		m, l := all[i], j.logs[all[i].ID]
		grown := l.end
		l.end, l.slot, l.serial = 0, (l.slot+1)%anchorSlots, anchor.Serial
		if !m.In() {
			return
		}
		if err := errors.Join(j.tidy(m, l), m.ShrinkJournal(logName, grown), m.TakeRoom(logName)); err != nil {
			m.Fail(err)
		}
	})
}

// RetakeRoom is for when space has been given back since the checkpoint: members
// that had to give up their ballast set it aside again.
func (j *Journal) RetakeRoom() {
	all := slices.DeleteFunc(j.set.Standing(members.In), func(m *members.Member) bool { return m.View().Ballast })
	if len(all) == 0 {
		return
	}
	j.set.Look()
	j.set.Parallel(len(all), func(i int) {
		if m := all[i]; m.In() {
			if err := m.TakeRoom(logName); err != nil {
				m.Fail(err)
			}
		}
	})
}

// Tables lists the metadata's tables, oldest first. It needs no lock.
func (j *Journal) Tables() []format.Table {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.tables)
}

// MetadataBytes is what the tables take on each member. It needs no lock.
func (j *Journal) MetadataBytes() (size int64) {
	for _, t := range j.Tables() {
		size += format.Padded(t.Size)
	}
	return size
}
