package stripe

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

const columnsDir = "columns"

// layout is one generation of a group: n column files on n members.
type layout struct {
	geometry
	store *Store
	group *group
	id    format.LayoutID
	code  *coding.Code
	names atomic.Pointer[[][2]string]

	// Guarded like the group's record.
	record  format.Layout
	holders []*members.Member
	// pending holds the blocks that are in the journal and not yet in place.
	pending map[format.BlockID][]byte

	// Under the commit lock.
	freed    map[int64]format.Bitmap // by region, the stripes that a journal may still replay into
	unplaced bool                    // whether it is on the store's list
	ruined   format.Elements         // holes in slices that are too damaged to take an update
	gone     bool
}

func (s *Store) newLayout(g *group, record format.Layout) (*layout, error) {
	code, err := s.codeNamed(record.Code, record.Data, record.Parity)
	if err != nil {
		return nil, err
	}
	l := &layout{
		geometry: geometry{record.Data, len(record.Columns), record.Symbol, int64(code.StripeRows()), record.RegionRows},
		store:    s, group: g, id: format.LayoutID{Group: g.id, Generation: record.Generation}, code: code,
	}
	if l.regionRows%l.stripeRows != 0 {
		return nil, fmt.Errorf("%w: a region is no whole number of stripes", format.ErrCorrupt)
	}
	return l, l.adopt(record)
}

func (l *layout) adopt(record format.Layout) error {
	holders := make([]*members.Member, l.n)
	for i, column := range record.Columns {
		if holders[i] = l.store.set.Get(column.Member); holders[i] == nil {
			return fmt.Errorf("%w: a column is on member %s, which is not in the roster", format.ErrCorrupt, column.Member)
		}
	}
	l.record, l.holders = record, holders
	return nil
}

func (l *layout) parity() int { return l.n - l.k }

func (l *layout) columnID(column int) format.ColumnID {
	return format.ColumnID{LayoutID: l.id, Column: column}
}

func (l *layout) blockID(p place) format.BlockID {
	return format.BlockID{Column: l.columnID(p.column), Index: p.index}
}

func (l *layout) salt(column int) format.Salt {
	return format.ColumnSalt(l.store.set.Pool, l.columnID(column))
}

// fileNames gives a column's file of elements and its file of sums.
func fileNames(id format.ColumnID) [2]string {
	stem := fmt.Sprintf("%s/%x/%x-%x-%d", columnsDir, uint64(id.Group>>8), uint64(id.Group), id.Generation, id.Column)
	return [2]string{stem + ".col", stem + ".sum"}
}

func (l *layout) file(column int, sums bool) string {
	names := l.names.Load()
	if names == nil {
		names = new([][2]string)
		for i := range l.n {
			*names = append(*names, fileNames(l.columnID(i)))
		}
		l.names.Store(names)
	}
	if sums {
		return (*names)[column][1]
	}
	return (*names)[column][0]
}

// readBlocks reads from a member, unverified. After a failure the buffers must not be used.
func (l *layout) readBlocks(first format.BlockID, buffers [][]byte, how disk.Access) error {
	m := l.holders[first.Column.Column]
	err := m.Disk().Read(l.file(first.Column.Column, first.Sums), first.Index.Bytes(), buffers, how)
	if errors.Is(err, fs.ErrNotExist) {
		m.ReadErrors.Add(1)
	} else if err != nil {
		m.ReadFailed(err)
	}
	return err
}

// absent is the columns whose members are not In.
func (l *layout) absent() (set coding.Columns) {
	for column, m := range l.holders {
		if !m.In() {
			set = set.With(column)
		}
	}
	return set
}

// behind is the columns that have regions to be rebuilt.
func (l *layout) behind() (set coding.Columns) {
	for column := range l.record.Columns {
		if l.record.Columns[column].Behind {
			set = set.With(column)
		}
	}
	return set
}

// lacking is the columns that must be rebuilt in a region.
func (l *layout) lacking(r *region) (set coding.Columns) {
	for column := range r.Columns {
		if l.record.Columns[column].Lacks(r.Columns[column]) {
			set = set.With(column)
		}
	}
	return set
}

// unusable is the columns that must not be read in a region. Where too few
// would be left, stale ones are worth trying: the digests tell if they are good.
func (l *layout) unusable(r *region) coding.Columns {
	set := l.absent()
	if all := set | l.lacking(r); all.Count() <= l.parity() {
		return all
	}
	for column := range r.Columns {
		if r.Columns[column].Digest == 0 {
			set = set.With(column)
		}
	}
	return set
}

// stripes is how many stripes the group's capacity takes in this layout.
func (l *layout) stripes(capacity format.Elements) int64 {
	return int64((capacity + l.stripeData() - 1) / l.stripeData())
}

// columnBytes is what the live stripes take on each member.
func (l *layout) columnBytes() int64 { return l.record.LiveStripes * l.stripeColumn().Bytes() }

// holes is the elements that are free in live stripes.
func (l *layout) holes() format.Elements {
	return format.Elements(l.record.LiveStripes)*l.stripeData() - l.record.LiveElements
}
