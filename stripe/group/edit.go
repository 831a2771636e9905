package group

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/stripe/geometry"
)

// Edit is what one commit changes in the groups. It changes copies, which
// readers see only once it is published.
type Edit struct {
	editor *Editor
	batch  *meta.Batch
	commit format.Commit

	groups  []*Draft
	byGroup map[*Group]*Draft
	regions map[format.RegionID]*RegionEdit
}

// Draft is a group as it will be.
type Draft struct {
	Record  format.Group
	Layouts []*Layout

	group   *Group
	regions []*RegionEdit
	// reshaped says that the pool must be judged again.
	reshaped bool
}

// RegionEdit is a region as it will be.
type RegionEdit struct {
	*Layout
	Base *Region
	Next format.Region
	// Restores says that the commit only writes what the elements were, and gives none new contents.
	Restores bool

	// sums holds copies of those of the columns that may be written.
	sums []format.SumPage
	// written columns have new sums. Skipped columns should have had.
	written, skipped coding.Columns
	blocks           map[geometry.Place][]byte
}

// Begin starts the Edit of a commit, whose metadata goes into the batch.
func (e *Editor) Begin(batch *meta.Batch, commit format.Commit) *Edit {
	return &Edit{editor: e, batch: batch, commit: commit, byGroup: map[*Group]*Draft{}, regions: map[format.RegionID]*RegionEdit{}}
}

// Commit is the number of the commit.
func (e *Edit) Commit() format.Commit { return e.commit }

// SetShape changes what groups should be like.
func (e *Edit) SetShape(shape format.Shape) error {
	e.batch.Put(format.ShapeKey(), format.Marshal(&shape))
	return e.editor.setShape(shape)
}

// Draft gives a group's.
func (e *Edit) Draft(g *Group) *Draft {
	d := e.byGroup[g]
	if d == nil {
		d = &Draft{group: g, Record: g.Record, Layouts: slices.Clone(g.Layouts)}
		d.Record.Layouts = slices.Clone(g.Record.Layouts)
		for i := range d.Record.Layouts {
			d.Record.Layouts[i].Columns = slices.Clone(d.Record.Layouts[i].Columns)
		}
		e.byGroup[g], e.groups = d, append(e.groups, d)
	}
	return d
}

// recordOf is a layout's record as it will be.
func (d *Draft) recordOf(l *Layout) *format.Layout {
	return &d.Record.Layouts[slices.Index(d.Layouts, l)]
}

// NewGroup makes an empty group, with columns of about so many elements.
func (e *Edit) NewGroup(code *coding.Code, g geometry.Geometry, on []format.MemberID, height format.Elements) *Layout {
	group := &Group{ID: e.editor.nextGroup}
	l := e.layoutOn(group, 0, code, g, on)
	group.Layouts = []*Layout{l}
	group.Record = format.Group{Capacity: format.Elements(g.RowsFor(code, height)*int64(g.K)) * g.Symbol, Layouts: []format.Layout{l.Record}}
	e.Draft(group).reshaped = true
	e.editor.nextGroup++
	e.batch.Put(format.NextGroupKey(), format.Marshal(new(format.Counter(e.editor.nextGroup))))
	return l
}

// AddLayout gives a group the second layout into which it will be rewritten.
func (e *Edit) AddLayout(group *Group, code *coding.Code, g geometry.Geometry, on []format.MemberID) {
	d := e.Draft(group)
	l := e.layoutOn(group, d.Layouts[0].ID.Generation+1, code, g, on)
	d.Layouts, d.Record.Layouts, d.reshaped = append(d.Layouts, l), append(d.Record.Layouts, l.Record), true
	d.Record.Layouts[1].Columns = slices.Clone(l.Record.Columns)
	d.Record.Capacity = format.Elements(g.Stripes(d.Record.Capacity)) * g.StripeData()
}

// layoutOn makes an empty layout. The order of the columns rotates from group
// to group, so that parity, which takes every small write, is spread evenly.
func (e *Edit) layoutOn(group *Group, generation format.Generation, code *coding.Code, g geometry.Geometry, on []format.MemberID) *Layout {
	l := &Layout{Geometry: g, store: e.editor.Store, Group: group, ID: format.LayoutID{Group: group.ID, Generation: generation}, Code: code}
	holders := slices.DeleteFunc(slices.Clone(e.editor.Set.All()), func(m *members.Member) bool { return !slices.Contains(on, m.ID) })
	if len(holders) != g.N {
		panic("group: a layout needs one member of the roster for each column")
	}
	turn := int((group.ID - 1) % format.GroupID(g.N))
	l.Holders = slices.Concat(holders[turn:], holders[:turn])
	l.Record = format.Layout{Generation: generation, Code: code.Name(), Data: g.K, Parity: g.Parity(), Symbol: g.Symbol, RegionRows: g.RegionRows}
	for _, m := range l.Holders {
		l.HolderIDs, l.Record.Columns = append(l.HolderIDs, m.ID), append(l.Record.Columns, format.Column{Member: m.ID})
	}
	return l
}

// Region gives a region's edit.
func (e *Edit) Region(l *Layout, number int64) (*RegionEdit, error) {
	if r := e.regions[l.RegionID(number)]; r != nil {
		return r, nil
	}
	base, err := l.Region(number)
	if err != nil {
		return nil, err
	}
	r := &RegionEdit{Layout: l, Base: base, Next: base.Region, sums: make([]format.SumPage, l.N)}
	r.Next.Live, r.Next.Lost, r.Next.Earlier = slices.Clone(base.Live), slices.Clone(base.Lost), slices.Clone(base.Earlier)
	r.Next.Columns = make([]format.RegionColumn, l.N)
	copy(r.Next.Columns, base.Columns)
	d := e.Draft(l.Group)
	e.regions[l.RegionID(number)], d.regions = r, append(d.regions, r)
	return r, nil
}

// LiveNow is a region's live elements, with this commit's.
func (e *Edit) LiveNow(l *Layout, number int64) (format.Bitmap, error) {
	if r := e.regions[l.RegionID(number)]; r != nil {
		return r.Next.Live, nil
	}
	r, err := l.Region(number)
	if err != nil {
		return nil, err
	}
	return r.Live, nil
}

// SetLive marks logical elements as used or free. Either way they are no longer lost.
func (e *Edit) SetLive(l *Layout, start, end format.Elements, live bool) error {
	return l.RegionParts(start, end, func(number int64, from, to format.Elements) error {
		r, err := e.Region(l, number)
		if err == nil {
			r.Next.Live.Set(from, to, live)
			r.Next.Lost.Set(from, to, false)
		}
		return err
	})
}

// Missing is the columns that the commit must do without, unless they are open.
func (r *RegionEdit) Missing() coding.Columns { return r.skipped | r.Unusable(r.Base) }

// Open gets the sums of the columns that are about to be written, and reports
// whether the region would still be decodable without those that have none.
func (r *RegionEdit) Open(columns coding.Columns) bool {
	missing := r.Missing()
	for c := range geometry.Each(columns &^ missing) {
		if r.IsOpen(c) {
			continue
		}
		sums := r.Sums(r.Base, c)
		if sums == nil && len(r.Base.Columns) > 0 {
			missing = missing.With(c)
			continue
		}
		r.sums[c] = r.Column(c).NewPage()
		copy(r.sums[c], sums)
	}
	return missing.Count() <= r.Parity()
}

// IsOpen is whether a column may be written.
func (r *RegionEdit) IsOpen(c int) bool { return r.sums[c] != nil }

// mostEarlier bounds the digests that are kept of one column.
const mostEarlier = 4

// Renew opens a column with no sums at all. Its digests so far are kept for as
// long as anything is left that only a former holder may have. Those from before a
// change go, since only the page that ends here could tell what they still vouch for.
func (r *RegionEdit) Renew(c int, doubted bool) {
	r.sums[c], r.written = r.Column(c).NewPage(), r.written.With(c)
	kept := 0
	r.Next.Earlier = slices.DeleteFunc(r.Next.Earlier, func(e format.EarlierDigest) bool {
		if e.Column == c && !e.Changed {
			kept++
		}
		return e.Column == c && (e.Changed || kept >= mostEarlier)
	})
	digest := r.Base.Columns[c].Digest
	known := slices.ContainsFunc(r.Next.Earlier, func(e format.EarlierDigest) bool { return e.Column == c && e.Digest == digest })
	if digest != 0 && !known {
		r.Next.Earlier = append(r.Next.Earlier, format.EarlierDigest{Column: c, Digest: digest, Doubted: doubted})
	}
}

// outdateEarlier follows a write to a column, or one that it has missed.
func (r *RegionEdit) outdateEarlier(c int) {
	for i, e := range r.Next.Earlier {
		r.Next.Earlier[i].Changed = e.Changed || e.Column == c && !r.Restores
	}
}

func (r *RegionEdit) forgetEarlier(c int) {
	r.Next.Earlier = slices.DeleteFunc(r.Next.Earlier, func(e format.EarlierDigest) bool { return e.Column == c })
}

// Takes is whether a column was opened. If not, it is left behind, to be rebuilt.
func (r *RegionEdit) Takes(c int) bool {
	if !r.IsOpen(c) {
		r.skipped = r.skipped.With(c)
		return false
	}
	r.written = r.written.With(c)
	return true
}

// Skipped is the columns that are left behind.
func (r *RegionEdit) Skipped() coding.Columns { return r.skipped }

// SetSum is for an element of an open column that goes straight to its place.
func (r *RegionEdit) SetSum(p geometry.Place, element []byte) {
	r.Column(p.Column).SetSum(r.sums[p.Column], p.Index, element)
}

// Vouches is whether an element has the sum that its place will have.
func (r *RegionEdit) Vouches(p geometry.Place, element []byte) bool {
	return r.Column(p.Column).Vouches(r.sums[p.Column], p.Index, element)
}

// HasSum is whether a place of an open column will have any sum.
func (r *RegionEdit) HasSum(p geometry.Place) bool {
	return r.Column(p.Column).SumAt(r.sums[p.Column], p.Index) != 0
}

// Put changes an element through the journal. It keeps the buffer, which may
// still change before the Edit is published.
func (r *RegionEdit) Put(p geometry.Place, element []byte) {
	if !r.Takes(p.Column) {
		return
	}
	if r.blocks == nil {
		r.blocks = map[geometry.Place][]byte{}
	}
	r.blocks[p] = element
}

// Block is what was Put at a place, or nil.
func (r *RegionEdit) Block(p geometry.Place) []byte { return r.blocks[p] }
