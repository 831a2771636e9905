package stripe

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// journalledWrites is the most elements of fresh stripes, on one member, that go
// through the journal, so that a small commit needs one round of flushes.
const journalledWrites = 64

// ErrInterrupted means that a member which was to take moved data went out. Nothing has changed.
var ErrInterrupted = errors.New("a member went out while data was being moved onto it")

// Seal writes and syncs what goes straight to its place, puts the store's
// metadata in the batch, and shows it all to readers. The result, with the
// batch, must be the journal's next commit.
func (tx *Tx) Seal() (format.Contents, error) {
	change := format.Contents{Blocks: map[format.MemberID][]format.Block{}}
	if err := tx.applyFrees(); err != nil {
		return change, err
	}
	tx.store.setSkips(tx.skips())
	defer tx.store.setSkips(nil)
	if err := tx.flushWrites(); err != nil {
		return change, err
	}
	for _, w := range tx.writes {
		touch := format.Touch{Column: w.edit.columnID(w.start.column), Start: w.start.index, Count: format.Elements(len(w.elements)), Direct: true}
		change.Touched = append(change.Touched, touch)
	}
	before := tx.store.Health()
	tx.store.floor.Store(&before)
	for _, g := range tx.groups {
		if err := tx.publish(g, &change); err != nil {
			return change, err
		}
	}
	return change, nil
}

// skip is columns that the commit under way leaves behind. They count against
// the pool's health from before its first write: if the members that were to
// take that write fail, those that were skipped cannot stand in for them.
type skip struct {
	layout  *layout
	columns coding.Columns
}

func (tx *Tx) skips() (all []skip) {
	for _, g := range tx.groups {
		for _, l := range g.layouts {
			var columns coding.Columns
			for _, e := range g.regions {
				if e.layout == l {
					columns |= e.skipped
				}
			}
			if columns&^l.behind() != 0 {
				all = append(all, skip{l, columns})
			}
		}
	}
	return all
}

func (s *Store) setSkips(skips []skip) {
	if len(skips)+len(s.skips) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.skips = skips
	s.version.Add(1)
}

// applyFrees comes last, so that nothing freed is used again in the same commit.
func (tx *Tx) applyFrees() error {
	for _, span := range tx.frees {
		err := tx.store.group(span.Group).parts(span, func(l *layout, start, end format.Elements) error {
			return tx.setLive(l, start, end, false)
		})
		if err != nil && !errors.Is(err, format.ErrLost) { // deleting works, even for an extent that leads nowhere
			return err
		}
	}
	return nil
}

func (tx *Tx) flushWrites() error {
	byMember := map[*members.Member][]*write{}
	counts, most := map[*members.Member]int{}, 0
	for _, w := range tx.writes {
		m := w.edit.holders[w.start.column]
		byMember[m] = append(byMember[m], w)
		counts[m] += len(w.elements)
		most = max(most, counts[m])
	}
	encode := sync.OnceValue(tx.encodeFresh)
	if most == 0 || !tx.repairs && most <= min(journalledWrites, 4*int(tx.store.scale.Symbol)) {
		err := encode()
		tx.journalWrites()
		return err
	}
	var errs [2]error
	jobs := [2]func() error{encode, func() error {
		return tx.store.set.Each(func(m *members.Member) error { return writeAll(m, byMember[m], encode) })
	}}
	tx.store.set.Parallel(len(jobs), func(i int) { errs[i] = jobs[i]() })
	err := errors.Join(errs[:]...)
	if err == nil && slices.ContainsFunc(tx.required, func(m *members.Member) bool { return !m.In() }) {
		return ErrInterrupted
	}
	return err
}

func (tx *Tx) journalWrites() {
	for _, w := range tx.writes {
		for i, element := range w.elements {
			p := place{w.start.column, w.start.index + format.Elements(i)}
			w.edit.put(p, keep(element))
			tx.store.space.takeLater(w.edit.holders[p.column], format.ElementSize)
		}
	}
	tx.writes = nil
}

// writeAll waits for encode before it writes parity. If that fails, it is not the member's fault.
func writeAll(m *members.Member, writes []*write, encode func() error) error {
	var names []string
	for _, w := range writes {
		if w.start.column >= w.edit.k && encode() != nil {
			return nil
		}
		name := w.edit.file(w.start.column, false)
		if err := m.Disk().Write(name, w.start.index.Bytes(), w.elements, disk.Direct); err != nil {
			return err
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	return m.Disk().Sync(names...)
}

// publish makes a group's edit the truth, all at once for its readers.
func (tx *Tx) publish(e *groupEdit, change *format.Contents) error {
	s, g := tx.store, e.group
	blocks := make([][]format.Block, len(e.regions))
	for i, r := range e.regions {
		blocks[i] = tx.finish(e, r, change)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for i, r := range e.regions {
		tx.publishRegion(r, blocks[i])
	}
	for _, l := range e.dropEmpty() {
		l.gone, s.dropped = true, append(s.dropped, l)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	g.record, g.layouts = e.record, e.layouts
	for i, l := range g.layouts {
		if err := l.adopt(g.record.Layouts[i]); err != nil {
			return err
		}
	}
	switch at, known := s.search(g.id); {
	case len(g.layouts) > 0:
		tx.batch.Put(format.GroupKey(g.id), format.Marshal(&g.record))
		if !known {
			s.groups = slices.Insert(s.groups, at, g)
		}
	case known:
		tx.batch.Delete(format.GroupKey(g.id))
		s.groups = slices.Delete(s.groups, at, at+1)
	}
	if e.reshaped {
		s.version.Add(1)
	}
	return nil
}

// dropEmpty ends a rewrite whose old layout holds nothing any more, and a group that holds nothing at all.
func (e *groupEdit) dropEmpty() (dropped []*layout) {
	for len(e.layouts) > 0 && e.record.Layouts[0].LiveElements == 0 {
		dropped = append(dropped, e.layouts[0])
		e.layouts, e.record.Layouts, e.record.Cursor, e.reshaped = e.layouts[1:], e.record.Layouts[1:], 0, true
	}
	return dropped
}

// finish works out a region's sums, digests and counts, and adds its blocks to the change.
func (tx *Tx) finish(g *groupEdit, e *regionEdit, change *format.Contents) (blocks []format.Block) {
	record := g.recordOf(e.layout)
	places := slices.SortedFunc(maps.Keys(e.blocks), comparePlaces)
	for i, p := range places {
		e.setSum(e.pages[p.column], p, e.blocks[p])
		blocks = append(blocks, format.Block{ID: e.blockID(p), Data: e.blocks[p]})
		if i == 0 || places[i-1] != (place{p.column, p.index - 1}) {
			change.Touched = append(change.Touched, format.Touch{Column: e.columnID(p.column), Start: p.index})
		}
		change.Touched[len(change.Touched)-1].Count++
	}
	for column := range each(e.written | e.skipped) {
		e.next.Columns[column], record.Columns[column].Written = format.RegionColumn{Written: tx.commit}, tx.commit
		if e.skipped.Has(column) {
			g.reshaped = g.reshaped || !record.Columns[column].Behind
			record.Columns[column].Behind = true
			continue
		}
		e.next.Columns[column].Digest = e.pages[column].Digest(e.salt(column), e.base.number)
		blocks = append(blocks, e.blocksOf(e.base.number, column, e.pages[column])...)
	}
	for _, b := range blocks {
		id := e.holders[b.ID.Column.Column].ID
		change.Blocks[id] = append(change.Blocks[id], b)
	}
	e.recount(record)
	return blocks
}

func (l *layout) blocksOf(region int64, column int, page format.SumPage) (blocks []format.Block) {
	for i := range l.pageBlocks() {
		blocks = append(blocks, format.Block{ID: l.pageBlock(region, column, i), Data: page[i.Bytes():(i + 1).Bytes()]})
	}
	return blocks
}

func (e *regionEdit) recount(record *format.Layout) {
	if slices.Equal(e.base.Live, e.next.Live) {
		return
	}
	for stripe := range e.stripesOf(e.base.number) {
		was, is := e.liveIn(e.base.Live, stripe), e.liveIn(e.next.Live, stripe)
		record.LiveElements += is - was
		switch {
		case was == 0 && is > 0:
			record.LiveStripes++
			record.Reach = max(record.Reach, stripe+1)
		case was > 0 && is == 0:
			record.LiveStripes--
			if e.store.noteUnplaced(e.layout); e.freed == nil {
				e.freed = map[int64]format.Bitmap{}
			}
			freed, bit := e.freed[e.base.number], format.Elements(stripe%e.regionStripes())
			freed.Set(bit, bit+1, true)
			e.freed[e.base.number] = freed
		}
	}
}

func (tx *Tx) publishRegion(e *regionEdit, blocks []format.Block) {
	e.addPending(blocks)
	key := format.RegionID{LayoutID: e.id, Number: e.base.number}.Key()
	if e.next.Live.Count(0, e.regionData()) == 0 {
		if len(e.base.Columns) > 0 {
			tx.batch.Delete(key)
		}
		tx.store.regions.put(e.layout, e.newRegion(e.base.number, format.Region{}))
		return
	}
	tx.batch.Put(key, format.Marshal(&e.next))
	r := e.newRegion(e.base.number, e.next)
	for column := range each(e.allColumns() &^ e.skipped) {
		if page := e.pages[column]; e.written.Has(column) {
			r.pages[column].Store(&page)
		} else {
			r.pages[column].Store(e.base.pages[column].Load())
		}
	}
	tx.store.regions.put(e.layout, r)
}
