package mend

import (
	"errors"
	"io/fs"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/group"
)

// Verified is what one step of a scrub has found.
type Verified struct {
	// Read is in bytes.
	Read int64
	// Unsound is the regions in which Region has something to do.
	Unsound []format.RegionID
	// Next is the first region that was not reached.
	Next format.RegionID
}

// Verify checks every sum and parity equation in some regions of one layout, from
// the given one on. It runs beside the commits, which wait at most for the reading of one region.
func Verify(s *stripe.Store, from format.RegionID, more More) (out Verified, err error) {
	var pages [][]format.SumPage
	s.Examine(from.LayoutID, func(l *group.Layout) { pages = readPages(s, l, from.Number) })
	out.Next = from
	if len(pages) == 0 {
		out.Next.Number++
	}
	err = members.Overlap(s.Set, func() (v *survey, err error) {
		for v == nil && len(pages) > 0 && (out.Next == from || more(out.Read)) {
			s.Examine(from.LayoutID, func(l *group.Layout) { v, err = load(l.NewReading(disk.Direct), out.Next.Number, pages[0]) })
			out.Next.Number, pages = out.Next.Number+1, pages[1:]
		}
		if v != nil {
			out.Read += v.read
		}
		return v, err
	}, func(v *survey) error {
		defer v.Release()
		err := v.check()
		if v.needsMending() || v.hopeless || len(v.lost) > 0 {
			out.Unsound = append(out.Unsound, v.RegionID(v.region.Number))
		}
		return err
	})
	return out, err
}

// readPages gives the sums of a step's regions as they are on the disks, by
// region and column. They lie side by side, so each member seeks to them once.
func readPages(s *stripe.Store, l *group.Layout, first int64) [][]format.SumPage {
	pages := make([][]format.SumPage, max(0, min(l.Regions()-first, max(1, s.Scale.Step()/l.RegionColumn().Bytes()))))
	for i := range pages {
		pages[i] = make([]format.SumPage, l.N)
	}
	s.Set.Parallel(l.N, func(c int) {
		// A repair that was never synced would read as good. Sums are only ever repaired through the journal.
		if l.Holders[c].In() && !s.Set.ReadOnly {
			err := l.Shelf(c).Sync([]column.File{{Column: l.Column(c).ID}})
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				l.Holders[c].Fail(err)
			}
		}
		var parts []column.Part
		for i := range pages {
			// Whoever loads a region that cannot be read says so.
			r, err := l.Region(first + int64(i))
			if err == nil && len(r.Columns) > 0 && !(l.Absent() | l.Lacking(r)).Has(c) && !l.PagePending(r.Number, c) {
				parts = append(parts, column.Part{Column: l.Column(c), Region: r.Number})
			}
		}
		if len(parts) > 0 {
			l.Shelf(c).Peek(parts, disk.Direct)
		}
		for _, p := range parts {
			pages[p.Region-first][c] = p.Sums
		}
	})
	return pages
}
