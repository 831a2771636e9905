package mend

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// Completion is what members need that lack the journal's last commit.
type Completion struct {
	Blocks map[format.MemberID][]format.Block
	// Stale lists those whose sums still do not match, so that the regions of that commit must be rebuilt.
	Stale []format.MemberID
}

func (c *Completion) markStale(id format.MemberID) {
	if !slices.Contains(c.Stale, id) {
		c.Stale = append(c.Stale, id)
	}
}

// gap is one column of one region that a commit touched, and its member may lack.
type gap struct {
	layout *group.Layout
	region int64
	column int
}

// Complete works out the blocks of a commit for the members that lack it, from
// those that have it, and makes them pending. The store must be as of that
// commit. It reports false if some stripe has too few columns for that: then
// the commit cannot have been acknowledged, and the store must be opened again without it.
func Complete(s *group.Editor, touched []format.Touch, lacking []format.MemberID) (c Completion, ok bool, err error) {
	var gaps []gap
	touches := map[gap][]format.Touch{}
	avoid := map[format.RegionID]coding.Columns{}
	for _, t := range touched {
		l := s.Layout(t.Column.LayoutID)
		if l == nil || t.Column.Column >= l.N {
			continue
		}
		if t.Start%l.RegionColumn()+t.Count > l.RegionColumn() || t.Count > l.RegionColumn() {
			return c, false, format.ErrCorrupt
		}
		g := gap{l, l.RegionOf(geometry.Place{Index: t.Start}), t.Column.Column}
		if id := l.Holders[g.column].ID; !slices.Contains(lacking, id) {
			if g.hasWrongPage() {
				c.markStale(id)
			}
			continue
		}
		if touches[g] == nil {
			gaps = append(gaps, g)
		}
		id := l.RegionID(g.region)
		touches[g], avoid[id] = append(touches[g], t), avoid[id].With(g.column)
	}
	c.Blocks = map[format.MemberID][]format.Block{}
	for _, g := range gaps {
		blocks, sound, err := g.fill(touches[g], avoid[g.layout.RegionID(g.region)])
		id := g.layout.Holders[g.column].ID
		switch {
		case err != nil || blocks == nil && !sound:
			return c, false, err
		case !sound:
			c.markStale(id)
		}
		c.Blocks[id] = append(c.Blocks[id], blocks...)
	}
	for _, id := range lacking {
		s.Replay(id, c.Blocks[id])
	}
	return c, true, nil
}

// hasWrongPage is whether the member's log has sums that do not match. An earlier
// recovery gave it those, and was cut short before it could record that.
func (g gap) hasWrongPage() bool {
	l := g.layout
	r, err := l.Region(g.region)
	return err == nil && len(r.Columns) > 0 && r.Columns[g.column].Digest != 0 && l.PagePending(g.region, g.column) &&
		!l.Matches(r, g.column, l.StoredPage(r, g.column, disk.Cached))
}

// fill gives a gap's blocks, and whether they are sound. Neither means that they cannot be decoded.
func (g gap) fill(touches []format.Touch, avoid coding.Columns) (blocks []format.Block, sound bool, err error) {
	l := g.layout
	region, err := l.Region(g.region)
	if err != nil || len(region.Columns) == 0 {
		return nil, true, err
	}
	var direct, journalled []geometry.Place
	for _, t := range touches {
		for i := range t.Count {
			if p := (geometry.Place{Column: g.column, Index: t.Start + i}); t.Direct {
				direct = append(direct, p)
			} else {
				journalled = append(journalled, p)
			}
		}
	}
	r := l.NewReading(disk.Cached)
	defer r.Release()
	r.Avoid = func(int64) coding.Columns { return avoid }
	elements := r.Fetch(journalled)
	if r.Err != nil || slices.ContainsFunc(elements, column.IsNil) {
		return nil, false, r.Err
	}
	for i, p := range journalled {
		blocks = append(blocks, format.Block{ID: l.BlockID(p), Data: column.Keep(elements[i])})
	}
	// The commit began from the page as it is stored, or from nothing.
	var page format.SumPage
	for _, start := range []func() format.SumPage{l.Column(g.column).NewPage, func() format.SumPage { return l.StoredPage(region, g.column, disk.Cached) }} {
		next := start()
		if next == nil {
			continue
		}
		page = next
		for i, p := range journalled {
			l.Column(g.column).SetSum(page, p.Index, elements[i])
		}
		sound = l.Resum(page, direct) && l.Matches(region, g.column, page)
		if sound {
			break
		}
	}
	return append(blocks, l.PageBlocksOf(g.region, g.column, page)...), sound, nil
}
