package journal

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
)

const (
	tablesDir  = "meta"
	tableAhead = 1 << 20
)

func tableName(id format.TableID) string { return fmt.Sprintf("%s/%016x.table", tablesDir, uint64(id)) }

// tableFile is one member's copy of a table.
type tableFile struct {
	member *members.Member
	name   string
	how    disk.Access
	end    int64
	err    error // of writing
}

func (f *tableFile) ReadAt(b []byte, offset int64) (int, error) {
	if end := offset + int64(len(b)); f.how == disk.Cached && end/tableAhead > offset/tableAhead {
		f.member.Disk().Prefetch(f.name, []disk.Run{{Offset: end, Length: 2 * tableAhead}})
	}
	err := f.member.Disk().Read(f.name, offset, [][]byte{b}, f.how)
	if err == nil {
		return len(b), nil
	}
	if !errors.Is(err, fs.ErrNotExist) {
		f.member.ReadFailed(err)
	}
	return 0, err
}

func (f *tableFile) Write(b []byte) (int, error) {
	// A merge is worth the ballast: it is how the room of many small tables comes back.
	f.err = f.member.Insist(func() error { return f.member.Disk().Write(f.name, f.end, [][]byte{b}, disk.Cached) })
	if f.err != nil {
		return 0, f.err
	}
	f.end += int64(len(b))
	return len(b), nil
}

func copiesOf(t format.Table, holders []*members.Member, how disk.Access) []io.ReaderAt {
	copies := make([]io.ReaderAt, len(holders))
	for i, m := range holders {
		copies[i] = &tableFile{member: m, name: tableName(t.ID), how: how}
	}
	return copies
}

// read merges tables, taking each block from the first member on which it is good.
func (j *Journal) read(tables []format.Table, holders []*members.Member, dropDeleted bool) meta.Iterator {
	each := make([]meta.Iterator, len(tables))
	for i, t := range tables {
		each[i] = meta.ReadTable(t, copiesOf(t, holders, disk.Cached), func(which int) { j.distrust(holders[which], t.ID) })
	}
	return meta.Merge(each, dropDeleted)
}

func (j *Journal) has(m *members.Member, id format.TableID) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.logs[m.ID].tables[id]
}

func (j *Journal) trust(m *members.Member, id format.TableID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.logs[m.ID].tables[id] = true
}

// distrust has the next checkpoint copy a table to a member again.
func (j *Journal) distrust(m *members.Member, id format.TableID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if l := j.logs[m.ID]; l != nil && l.tables[id] {
		delete(l.tables, id)
		m.ChecksumErrors.Add(1)
	}
}

// supplyTables gives a member the tables that it lacks. If there are fresh bytes, they are the last table.
func (j *Journal) supplyTables(m *members.Member, tables []format.Table, fresh []byte) error {
	for i, t := range tables {
		if j.has(m, t.ID) {
			continue
		}
		file := &tableFile{member: m, name: tableName(t.ID)}
		var err error
		if i == len(tables)-1 && len(fresh) > 0 {
			_, err = file.Write(fresh)
		} else {
			err = meta.CopyTable(file, t, copiesOf(t, j.set.Standing(members.In, members.Joining), disk.Cached))
		}
		if err != nil && file.err == nil && m.In() {
			continue // no copy is good, which is no reason to lose this member too
		}
		if err == nil {
			err = m.Disk().Sync(file.name)
		}
		if err != nil {
			return err
		}
		j.trust(m, t.ID)
	}
	return nil
}

// makeRoom removes the tables that a crash or an absence left behind on a member
// that may be too full for its first checkpoint. Until its anchor has moved, one
// that is In needs the tables of that too.
func (j *Journal) makeRoom(m *members.Member) error {
	j.mu.Lock()
	l := j.logs[m.ID]
	tidy, anchored := l.tidy, slices.Collect(maps.Keys(l.tables))
	j.mu.Unlock()
	switch {
	case tidy || !m.Cramped():
		return nil
	case m.Standing() == members.Joining:
		return j.tidy(m, l)
	}
	return j.tidy(m, l, anchored...)
}

// tidy removes all tables but those in use, and any others that are named.
func (j *Journal) tidy(m *members.Member, l *log, others ...format.TableID) error {
	j.mu.Lock()
	keep := map[string]bool{tableName(j.merging): true}
	for _, id := range others {
		keep[tableName(id)] = true
	}
	for _, t := range j.tables {
		keep[tableName(t.ID)] = true
	}
	known, tidy := len(l.tables), l.tidy
	maps.DeleteFunc(l.tables, func(id format.TableID, _ bool) bool { return !keep[tableName(id)] })
	tidy, l.tidy = tidy && known == len(l.tables), true
	j.mu.Unlock()
	if tidy {
		return nil
	}
	names, err := m.Disk().List(tablesDir)
	if errors.Is(err, fs.ErrNotExist) && !m.In() {
		return nil // a new member has no tables yet
	}
	for _, name := range names {
		if name = path.Join(tablesDir, name); !keep[name] && path.Ext(name) == ".table" {
			err = errors.Join(err, m.Disk().Remove(name))
		}
	}
	return err
}

// Verify reads every member's anchor and copy of every table past the page
// cache. It names the members on which something is bad, which the next
// checkpoint mends, and gives an error if a table has no good copy. It needs no
// lock, but must not run beside Merge.
func (j *Journal) Verify() (bad []*members.Member, err error) {
	holders, tables := j.set.Standing(members.In), j.Tables()
	failed := make([][]format.Table, len(holders))
	anchors := make([]int, len(holders))
	j.set.Parallel(len(holders), func(i int) {
		_, _, anchors[i] = readAnchor(j.set.Pool, holders[i])
		for _, t := range tables {
			if holders[i].Settle(tableName(t.ID)); meta.CopyTable(io.Discard, t, copiesOf(t, holders[i:i+1], disk.Direct)) != nil {
				failed[i] = append(failed[i], t)
			}
		}
	})
	var doubtful []format.Table
	for i, m := range holders {
		for _, t := range failed[i] {
			j.distrust(m, t.ID)
			if !slices.Contains(doubtful, t) {
				doubtful = append(doubtful, t)
			}
		}
		if len(failed[i]) > 0 || anchors[i] < anchorCopies {
			bad = append(bad, m)
		}
	}
	for _, t := range doubtful {
		err = errors.Join(err, meta.CopyTable(io.Discard, t, copiesOf(t, holders, disk.Direct)))
	}
	return bad, err
}
