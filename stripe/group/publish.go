package group

import (
	"fmt"
	"maps"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
	"ecfs/stripe/geometry"
)

// CountSkips makes the columns that the commit leaves behind count against the
// pool from before its first write: if the members that were to take that write
// fail, those that were skipped cannot stand in for them.
func (e *Edit) CountSkips() {
	var skips []state.Layout
	for _, d := range e.groups {
		for _, l := range d.Layouts {
			var skipped coding.Columns
			for _, r := range d.regions {
				if r.Layout == l {
					skipped |= r.skipped
				}
			}
			if skipped&^l.Behind() != 0 {
				skips = append(skips, state.Layout{Parity: l.Parity(), Members: l.HolderIDs, Behind: uint64(l.Behind() | skipped)})
			}
		}
	}
	e.editor.setSkips(skips)
}

// Publish puts the Edit's metadata in the batch and its blocks in the contents,
// and shows it all to readers. That must be the journal's next commit.
func (e *Edit) Publish(contents *format.Contents) error {
	e.editor.health.before.Store(new(e.editor.Verdict()))
	for _, d := range e.groups {
		if err := e.publishGroup(d, contents); err != nil {
			return err
		}
	}
	e.editor.setSkips(nil)
	return nil
}

// Done ends the Edit, once its commit is durable or it was given up unpublished.
func (e *Edit) Done() {
	e.editor.setSkips(nil)
	e.editor.health.before.Store(nil)
}

// publishGroup makes a draft the truth, all at once for the group's readers.
func (e *Edit) publishGroup(d *Draft, contents *format.Contents) error {
	s, g := e.editor, d.group
	blocks := make([][]format.Block, len(d.regions))
	for i, r := range d.regions {
		blocks[i] = e.finish(d, r, contents)
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	for i, r := range d.regions {
		e.publishRegion(r, blocks[i])
	}
	for _, l := range d.dropEmpty() {
		l.gone, s.dropped = true, append(s.dropped, l)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	g.Record, g.Layouts = d.Record, d.Layouts
	for i, l := range g.Layouts {
		if err := l.adopt(g.Record.Layouts[i]); err != nil {
			return err
		}
	}
	switch at, known := s.search(g.ID); {
	case len(g.Layouts) > 0:
		e.batch.Put(format.GroupKey(g.ID), format.Marshal(&g.Record))
		if !known {
			s.groups = slices.Insert(s.groups, at, g)
		}
	case known:
		e.batch.Delete(format.GroupKey(g.ID))
		s.groups = slices.Delete(s.groups, at, at+1)
	}
	if d.reshaped {
		s.health.version.Add(1)
	}
	return nil
}

// dropEmpty ends a rewrite whose old layout holds nothing any more, and a group that holds nothing at all.
func (d *Draft) dropEmpty() (dropped []*Layout) {
	for len(d.Layouts) > 0 && d.Record.Layouts[0].LiveElements == 0 {
		dropped = append(dropped, d.Layouts[0])
		d.Layouts, d.Record.Layouts, d.Record.Cursor, d.reshaped = d.Layouts[1:], d.Record.Layouts[1:], 0, true
	}
	return dropped
}

// finish works out a region's sums, digests and counts, and adds its blocks to the contents.
func (e *Edit) finish(d *Draft, r *RegionEdit, contents *format.Contents) (blocks []format.Block) {
	record := d.recordOf(r.Layout)
	places := slices.SortedFunc(maps.Keys(r.blocks), geometry.ComparePlaces)
	for i, p := range places {
		r.SetSum(p, r.blocks[p])
		blocks = append(blocks, format.Block{ID: r.BlockID(p), Data: r.blocks[p]})
		if i == 0 || places[i-1] != (geometry.Place{Column: p.Column, Index: p.Index - 1}) {
			contents.Touched = append(contents.Touched, format.Touch{Column: r.BlockID(p).Column, Start: p.Index})
		}
		contents.Touched[len(contents.Touched)-1].Count++
	}
	e.recount(r, record)
	for c := range geometry.Each(r.written | r.skipped) {
		r.Next.Columns[c], record.Columns[c].Written = format.RegionColumn{Written: e.commit}, e.commit
		r.Next.Exact &^= 1 << c
		r.outdateEarlier(c)
		if r.skipped.Has(c) {
			d.reshaped = d.reshaped || !record.Columns[c].Behind
			record.Columns[c].Behind = true
			continue
		}
		r.Next.Columns[c].Digest = r.Column(c).Digest(r.Base.Number, r.sums[c])
		blocks = append(blocks, r.PageBlocksOf(r.Base.Number, c, r.sums[c])...)
		whole, exact := r.covers(c)
		if exact {
			r.Next.Exact |= 1 << c
		}
		if whole && len(r.Next.Earlier) > 0 && r.Next.Lost.Count(0, r.RegionData()) == 0 {
			r.forgetEarlier(c)
		}
	}
	for _, b := range blocks {
		id := r.HolderIDs[b.ID.Column.Column]
		contents.Blocks[id] = append(contents.Blocks[id], b)
	}
	return blocks
}

// covers is whether a column's page has a sum for every element of the live stripes, and whether for no other.
func (r *RegionEdit) covers(c int) (whole, exact bool) {
	whole, exact = true, true
	height, sums := r.StripeColumn(), r.sums[c]
	for stripe := range r.RegionStripes() {
		live := r.LiveIn(r.Next.Live, stripe) > 0
		for i := format.Elements(stripe) * height; i < format.Elements(stripe+1)*height; i++ {
			if summed := sums.At(i) != 0; summed != live {
				whole, exact = whole && summed, false
			}
		}
	}
	return whole, exact
}

func (e *Edit) recount(r *RegionEdit, record *format.Layout) {
	if slices.Equal(r.Base.Live, r.Next.Live) {
		return
	}
	for stripe := range r.StripesOf(r.Base.Number) {
		was, is := r.LiveIn(r.Base.Live, stripe), r.LiveIn(r.Next.Live, stripe)
		record.LiveElements += is - was
		switch {
		case was == 0 && is > 0:
			record.LiveStripes++
			record.Reach = max(record.Reach, stripe+1)
		case was > 0 && is == 0:
			record.LiveStripes--
			r.Next.Exact = 0 // its sums stay where they are
			e.editor.free(r.Layout, stripe)
		}
	}
	if record.LiveElements < 0 || record.LiveStripes < 0 {
		panic(fmt.Sprintf("group: group %d would have fewer than no live elements", r.ID.Group))
	}
}

func (e *Edit) publishRegion(r *RegionEdit, blocks []format.Block) {
	e.editor.addPending(r.Layout, blocks)
	key := r.RegionID(r.Base.Number).Key()
	if r.Next.Live.Count(0, r.RegionData()) == 0 {
		if len(r.Base.Columns) > 0 {
			e.batch.Delete(key)
		}
		r.keepRegion(r.Base.Number, format.Region{})
		return
	}
	e.batch.Put(key, format.Marshal(&r.Next))
	next := r.keepRegion(r.Base.Number, r.Next)
	next.picks.Store(r.Base.picks.Load())
	for c := range geometry.Each(r.AllColumns() &^ r.skipped) {
		if r.written.Has(c) {
			next.Verified(c, r.sums[c])
		} else {
			next.sums[c].Store(r.Base.sums[c].Load())
		}
	}
}
