package group

import (
	"fmt"
	"sync/atomic"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
)

// Layout is one generation of a group: n columns on n members.
type Layout struct {
	geometry.Geometry
	ID    format.LayoutID
	Group *Group
	Code  *coding.Code

	// These are guarded like the group's record. Only an Edit changes them.
	Record    format.Layout
	Holders   []*members.Member
	HolderIDs []format.MemberID
	// pending holds the blocks that are in the journal and not yet in place.
	pending map[format.BlockID][]byte

	// Ruined counts the holes in slices that are too damaged to take an update.
	// It and the fields after it belong to the holder of the commit lock.
	Ruined    format.Elements
	freed     map[int64]format.Bitmap // by region, the stripes that a journal may still replay into
	unapplied bool                    // whether it is on the Editor's list
	missed    coding.Columns          // whose files were last seen to be missing
	gone      bool

	store   *Store
	columns atomic.Pointer[[]column.Column]
}

func (s *Store) newLayout(g *Group, record format.Layout) (*Layout, error) {
	code, err := s.CodeNamed(record.Code, record.Data, record.Parity)
	if err != nil {
		return nil, err
	}
	l := &Layout{
		Geometry: geometry.Geometry{K: record.Data, N: len(record.Columns), Symbol: record.Symbol, StripeRows: int64(code.StripeRows()), RegionRows: record.RegionRows},
		store:    s, Group: g, ID: format.LayoutID{Group: g.ID, Generation: record.Generation}, Code: code,
	}
	if l.RegionRows%l.StripeRows != 0 {
		return nil, fmt.Errorf("%w: a region is no whole number of stripes", format.ErrCorrupt)
	}
	return l, l.adopt(record)
}

func (l *Layout) adopt(record format.Layout) error {
	holders, ids := make([]*members.Member, l.N), make([]format.MemberID, l.N)
	for i, c := range record.Columns {
		holders[i], ids[i] = l.store.Set.Get(c.Member), c.Member
		if holders[i] == nil {
			return fmt.Errorf("%w: a column is on member %s, which is not in the roster", format.ErrCorrupt, c.Member)
		}
	}
	l.Record, l.Holders, l.HolderIDs = record, holders, ids
	return nil
}

// Column describes one of its columns.
func (l *Layout) Column(i int) *column.Column {
	if l.columns.Load() == nil {
		all := make([]column.Column, l.N)
		for i := range all {
			all[i] = column.New(l.store.Set.Pool, format.ColumnID{LayoutID: l.ID, Column: i}, l.RegionColumn())
		}
		l.columns.CompareAndSwap(nil, &all)
	}
	return &(*l.columns.Load())[i]
}

// Shelf is where one of its columns lies.
func (l *Layout) Shelf(i int) column.Shelf { return l.store.Shelf(l.Holders[i]) }

// BlockID names an element to the journal.
func (l *Layout) BlockID(p geometry.Place) format.BlockID {
	return format.BlockID{Column: format.ColumnID{LayoutID: l.ID, Column: p.Column}, Index: p.Index}
}

// RegionID names one of its regions.
func (l *Layout) RegionID(number int64) format.RegionID {
	return format.RegionID{LayoutID: l.ID, Number: number}
}

// Regions is how many it has room for.
func (l *Layout) Regions() int64 {
	return int64((l.Group.Record.Capacity + l.RegionData() - 1) / l.RegionData())
}

// Absent is the columns whose members are not In.
func (l *Layout) Absent() (set coding.Columns) {
	for i, m := range l.Holders {
		if !m.In() {
			set = set.With(i)
		}
	}
	return set
}

// Behind is the columns that have regions to be rebuilt.
func (l *Layout) Behind() (set coding.Columns) {
	for i := range l.Record.Columns {
		if l.Record.Columns[i].Behind {
			set = set.With(i)
		}
	}
	return set
}

// Lacking is the columns that must be rebuilt in a region.
func (l *Layout) Lacking(r *Region) (set coding.Columns) {
	for i := range r.Columns {
		if l.Record.Columns[i].Lacks(r.Columns[i]) {
			set = set.With(i)
		}
	}
	return set
}

// Unusable is the columns that must not be read in a region. Where too few
// would be left, stale ones are worth trying: the digests tell if they are good.
func (l *Layout) Unusable(r *Region) coding.Columns {
	set := l.Absent()
	if all := set | l.Lacking(r); all.Count() <= l.Parity() {
		return all
	}
	for i := range r.Columns {
		if r.Columns[i].Digest == 0 {
			set = set.With(i)
		}
	}
	return set
}

// Rewriting is whether its group has two layouts, or has dropped this one.
func (l *Layout) Rewriting() bool { return l.gone || len(l.Group.Layouts) > 1 }

// Fits is whether it has the code that a pool with this one would give it.
func (l *Layout) Fits(code *coding.Code) bool {
	return l.Parity() == code.Parity() && l.K <= code.Data() && l.Code.Name() == l.store.Narrowed(code, l.K).Name()
}

// Holes is the elements that are free in live stripes.
func (l *Layout) Holes() format.Elements {
	return format.Elements(l.Record.LiveStripes)*l.StripeData() - l.Record.LiveElements
}
