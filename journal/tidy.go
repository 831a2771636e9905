package journal

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
)

// Everything in this file needs Journal.anchoring, once the pool is open.

// dropLeftovers removes the tables that a crash or an absence left behind on a
// member, before its first checkpoint. Until its anchor has moved, one that is In
// needs the tables of that too.
func (j *Journal) dropLeftovers(m *members.Member) error {
	if m.State().Standing == state.Joining {
		return j.tidy(m)
	}
	return j.tidy(m, j.anchorOf(m).Tables...)
}

// tidy removes all tables but those in use, and any others that are named.
func (j *Journal) tidy(m *members.Member, others ...format.Table) error {
	was := j.setTidy(m, true)
	if was {
		return nil
	}
	// A merge that begins meanwhile is among those in use before it has a file.
	names, err := m.Disk().List(tablesDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // it has yet to be given any
	}
	used, spared := j.inUse(), j.db.Pinned()
	if len(spared) > 0 {
		j.lingering.Store(true)
	}
	for _, t := range others {
		spared = append(spared, t.ID)
	}
	keep := map[string]bool{}
	for _, id := range slices.Concat(used, spared) {
		keep[tableName(id)] = true
	}
	j.forgetHoldings(m, func(id format.TableID) bool { return !keep[tableName(id)] })
	for i, name := range names {
		names[i] = path.Join(tablesDir, name)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return keep[name] || path.Ext(name) != ".table" })
	err = errors.Join(err, removeTables(m, names...))
	if err != nil || slices.ContainsFunc(spared, func(id format.TableID) bool { return !slices.Contains(used, id) }) {
		j.setTidy(m, false)
	}
	return err
}

// removeTables needs no lock. It syncs, as ext4 counts the room as free only then.
func removeTables(m *members.Member, names ...string) (err error) {
	for _, name := range names {
		err = errors.Join(err, m.Disk().Remove(name))
	}
	if err != nil || len(names) == 0 {
		return err
	}
	// A member may never have had the directory, and one that is full has not failed.
	if err := m.Disk().Sync(tablesDir); !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, disk.ErrFull) {
		return err
	}
	return nil
}

func (j *Journal) setTidy(m *members.Member, tidy bool) (was bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	l := j.logs[m.ID]
	was, l.tidy = l.tidy, tidy
	return was
}

func (j *Journal) forgetHoldings(m *members.Member, gone func(format.TableID) bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	maps.DeleteFunc(j.logs[m.ID].tables, func(id format.TableID, _ holding) bool { return gone(id) })
}

// inUse lists the tables, and those that are being made.
func (j *Journal) inUse() []format.TableID {
	j.mu.Lock()
	defer j.mu.Unlock()
	ids := []format.TableID{j.freshID}
	for _, t := range j.tables {
		ids = append(ids, t.ID)
	}
	for _, m := range j.merges {
		ids = append(ids, m.id)
	}
	return ids
}
