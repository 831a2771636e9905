package journal

import (
	"errors"
	"io"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
)

const (
	// mergeFanIn is how many small tables are worth merging.
	mergeFanIn = 8
	// mergeBytes is the size from which even two are.
	mergeBytes = 1 << 20
)

// errStopped ends a merge that is no longer wanted.
var errStopped = errors.New("the merge was stopped")

// Merged is a table that can take the place of some others.
type Merged struct {
	first, count int
	table        format.Table
}

// mergeable finds the oldest table that the newer ones have outgrown. Merging
// from there keeps the number of tables, and the times that an entry is
// rewritten, logarithmic.
func mergeable(tables []format.Table) (first int, due bool) {
	var newer int64
	first = len(tables)
	for i, t := range slices.Backward(tables) {
		if t.Size <= newer {
			first = i
		}
		newer += t.Size
	}
	count := len(tables) - first
	return first, count >= mergeFanIn || count > 1 && tables[first].Size >= mergeBytes
}

// MergeDue is whether Merge has work. It needs no lock.
func (j *Journal) MergeDue() bool {
	_, due := mergeable(j.Tables())
	return due
}

// Crowded is whether so many tables are waiting that no checkpoint should be made without need.
func (j *Journal) Crowded() bool { return len(j.Tables()) >= maxTables/3 }

// fanOut writes to the members that have not failed yet.
type fanOut struct {
	set     *members.Set
	files   []*tableFile
	stopped func() bool
}

func (f *fanOut) Write(b []byte) (int, error) {
	f.set.Parallel(len(f.files), func(i int) {
		if f.files[i].err == nil {
			_, _ = f.files[i].Write(b) // the file keeps its error
		}
	})
	if f.stopped() {
		return 0, errStopped
	}
	return len(b), nil
}

// Merge writes the merge of some tables to the members, from the members' own
// copies, and reads it back. It needs no lock, so commits go on meanwhile, but
// only one may run at a time, and Install must follow.
func (j *Journal) Merge(stopped func() bool) (Merged, error) {
	tables, holders := j.Tables(), j.set.Standing(members.In)
	first, _ := mergeable(tables)
	id := format.TableID(j.random())
	j.mu.Lock()
	j.merging = id
	j.mu.Unlock()
	out := fanOut{set: j.set, stopped: stopped}
	for _, m := range holders {
		out.files = append(out.files, &tableFile{member: m, name: tableName(id)})
	}
	table, err := meta.WriteTable(&out, id, j.read(tables[first:], holders, first == 0))
	if err == nil {
		j.set.Parallel(len(holders), func(i int) { j.readBack(out.files[i], table) })
	}
	for _, f := range out.files {
		err = errors.Join(err, f.err)
	}
	if err == nil && slices.ContainsFunc(holders, func(m *members.Member) bool { return j.has(m, id) }) {
		return Merged{first, len(tables) - first, table}, nil
	}
	for _, f := range out.files {
		_ = f.member.Disk().Remove(f.name) // or else the next mount tidies it away
	}
	return Merged{}, errors.Join(errors.New("the metadata's tables could not be merged"), err)
}

func (j *Journal) readBack(f *tableFile, table format.Table) {
	if f.err == nil {
		f.err = f.member.Disk().Sync(f.name)
	}
	if f.err != nil {
		if !errors.Is(f.err, disk.ErrFull) {
			f.member.Fail(f.err)
		}
		return
	}
	j.trust(f.member, table.ID)
	if meta.CopyTable(io.Discard, table, copiesOf(table, []*members.Member{f.member}, disk.Direct)) != nil {
		j.distrust(f.member, table.ID) // one bad member must not keep the others from merging
	}
}

// Install puts a merged table in the place of its sources. They stay on the
// members until the checkpoint that must follow has moved the anchors.
func (j *Journal) Install(m Merged) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.tables, j.merging = slices.Replace(slices.Clone(j.tables), m.first, m.first+m.count, m.table), 0
}
