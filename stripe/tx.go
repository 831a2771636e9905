package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
)

// Tx is the store's part of one commit. It changes copies, which readers see
// only once it is sealed. An error from any method ends it, and unless that is
// ErrNoRoom or ErrInterrupted the store must not be used any more.
type Tx struct {
	store    *Store
	batch    *meta.Batch
	commit   format.Commit
	memory   arena
	readings []*reading // whose memory the writes use

	groups  []*groupEdit
	byGroup map[*group]*groupEdit
	regions map[format.RegionID]*regionEdit
	frees   []format.Span
	moving  format.Elements // overwritten elements that will get new places
	// journalled counts the updates of tall stripes, by member.
	journalled map[*members.Member]format.Elements
	// writes go straight to their places, and are synced before the commit.
	writes   []*write
	fresh    []*freshStripe
	lastRun  map[format.ColumnID]*write
	repairs  bool              // whether the writes mend something, rather than hold new data
	required []*members.Member // without which the writes are not worth committing
}

// groupEdit is a group as it will be.
type groupEdit struct {
	group   *group
	record  format.Group
	layouts []*layout
	regions []*regionEdit
	// reshaped says that the store's health must be worked out again.
	reshaped bool
}

// regionEdit is a region as it will be.
type regionEdit struct {
	*layout
	base *region
	next format.Region
	// pages holds copies of the sums of the columns that may be written.
	pages []format.SumPage
	// written columns have new sums. Skipped columns should have had.
	written, skipped coding.Columns
	blocks           map[place][]byte
}

// write is a run of elements in one region of one column.
type write struct {
	edit     *regionEdit
	start    place
	elements [][]byte
}

// Begin starts the next commit, whose metadata goes into the batch. It needs
// the commit lock, until Done.
func (s *Store) Begin(batch *meta.Batch, commit format.Commit) *Tx {
	return &Tx{
		store: s, batch: batch, commit: commit,
		byGroup: map[*group]*groupEdit{}, regions: map[format.RegionID]*regionEdit{}, lastRun: map[format.ColumnID]*write{},
		journalled: map[*members.Member]format.Elements{},
	}
}

// Commit is the number of the commit.
func (tx *Tx) Commit() format.Commit { return tx.commit }

// Done ends the Tx, once its commit is durable or it was given up unsealed.
func (tx *Tx) Done() {
	tx.memory.release()
	for _, r := range tx.readings {
		r.release()
	}
	tx.store.floor.Store(nil)
}

// SetShape changes what groups should be like.
func (tx *Tx) SetShape(shape format.Shape) error {
	tx.batch.Put(format.ShapeKey(), format.Marshal(&shape))
	return tx.store.setShape(shape)
}

func (tx *Tx) editGroup(g *group) *groupEdit {
	e := tx.byGroup[g]
	if e == nil {
		e = &groupEdit{group: g, record: g.record, layouts: slices.Clone(g.layouts)}
		e.record.Layouts = slices.Clone(g.record.Layouts)
		for i := range e.record.Layouts {
			e.record.Layouts[i].Columns = slices.Clone(e.record.Layouts[i].Columns)
		}
		tx.byGroup[g], tx.groups = e, append(tx.groups, e)
	}
	return e
}

// recordOf is a layout's record as it will be.
func (e *groupEdit) recordOf(l *layout) *format.Layout {
	return &e.record.Layouts[slices.Index(e.layouts, l)]
}

// editColumns is for changes to which members hold a layout, and how much of it.
func (tx *Tx) editColumns(l *layout) []format.Column {
	e := tx.editGroup(l.group)
	e.reshaped = true
	return e.recordOf(l).Columns
}

func (tx *Tx) editRegion(l *layout, number int64) (*regionEdit, error) {
	id := format.RegionID{LayoutID: l.id, Number: number}
	if e := tx.regions[id]; e != nil {
		return e, nil
	}
	base, err := l.region(number)
	if err != nil {
		return nil, err
	}
	e := &regionEdit{layout: l, base: base, pages: make([]format.SumPage, l.n)}
	e.next = format.Region{Live: slices.Clone(base.Live), Lost: slices.Clone(base.Lost), Columns: make([]format.RegionColumn, l.n)}
	copy(e.next.Columns, base.Columns)
	g := tx.editGroup(l.group)
	tx.regions[id], g.regions = e, append(g.regions, e)
	return e, nil
}

// liveNow is a region's live elements, with this commit's.
func (tx *Tx) liveNow(l *layout, number int64) (format.Bitmap, error) {
	if e := tx.regions[format.RegionID{LayoutID: l.id, Number: number}]; e != nil {
		return e.next.Live, nil
	}
	r, err := l.region(number)
	if err != nil {
		return nil, err
	}
	return r.Live, nil
}

// steadily repeats try until no member came or went while it ran, so that what
// it decided about missing columns was not an accident of the moment. It waits
// while the pool is suspended.
func (tx *Tx) steadily(try func() error) error {
	set := tx.store.set
	for {
		version := set.Version()
		if err := set.Await(); err != nil {
			return err
		}
		if err := try(); err != nil || set.Version() == version {
			return err
		}
	}
}

// open gets the sums of the columns that are about to be written, and reports
// whether the region would still be decodable without those that have none.
func (e *regionEdit) open(columns coding.Columns) bool {
	missing := e.skipped | e.unusable(e.base)
	for column := range each(columns &^ missing) {
		if e.pages[column] != nil {
			continue
		}
		if len(e.base.Columns) == 0 {
			e.pages[column] = e.newPage()
		} else if sums := e.sums(e.base, column); sums != nil {
			e.pages[column] = e.newPage()
			copy(e.pages[column], sums)
		} else {
			missing = missing.With(column)
		}
	}
	return missing.Count() <= e.parity()
}

// takes is whether a column was opened. If not, it is left behind, to be rebuilt.
func (e *regionEdit) takes(column int) bool {
	if e.pages[column] == nil {
		e.skipped = e.skipped.With(column)
		return false
	}
	e.written = e.written.With(column)
	return true
}

// put changes an element through the journal. It keeps the buffer, which may
// still change before the Tx is sealed.
func (e *regionEdit) put(p place, element []byte) {
	if !e.takes(p.column) {
		return
	}
	if e.blocks == nil {
		e.blocks = map[place][]byte{}
	}
	e.blocks[p] = element
}

// awaits is whether a checkpoint has yet to put a block in a place. Whatever
// goes there next must go through the journal, or that block would be put over it.
func (l *layout) awaits(p place) bool { return l.pending[l.blockID(p)] != nil }

// writeDirect writes an element where nothing good is stored. The buffer must
// stay as it is until the Tx is done.
func (tx *Tx) writeDirect(e *regionEdit, p place, element []byte) {
	if e.awaits(p) {
		e.put(p, keep(element))
	} else if e.takes(p.column) {
		e.setSum(e.pages[p.column], p, element)
		tx.queue(e, p, element)
	}
}

// queue adds elements to the writes, from a place on.
func (tx *Tx) queue(e *regionEdit, p place, elements ...[]byte) {
	id := e.columnID(p.column)
	w := tx.lastRun[id]
	if w == nil || w.edit != e || w.start.index+format.Elements(len(w.elements)) != p.index {
		w = &write{edit: e, start: p}
		tx.lastRun[id], tx.writes = w, append(tx.writes, w)
	}
	w.elements = append(w.elements, elements...)
}

// setLive marks logical elements as used or free. Either way they are no longer lost.
func (tx *Tx) setLive(l *layout, start, end format.Elements, live bool) error {
	return l.regionParts(start, end, func(number int64, from, to format.Elements) error {
		e, err := tx.editRegion(l, number)
		if err == nil {
			e.next.Live.Set(from, to, live)
			e.next.Lost.Set(from, to, false)
		}
		return err
	})
}
