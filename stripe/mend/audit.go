package mend

import (
	"fmt"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// Audit compares the elements that files use with those that are live, in
// memory that does not grow with either: for each group it adds a hash of every
// run's end and takes off that of its start, so that equal sets give equal sums
// however they are cut into runs. Nothing may change the store meanwhile.
type Audit struct {
	store *group.Editor
	sums  map[format.GroupID]uint64
}

// NewAudit starts one.
func NewAudit(s *group.Editor) *Audit { return &Audit{s, map[format.GroupID]uint64{}} }

func mark(start, end format.Elements) uint64 {
	return uint64(format.Salt(0).With(uint64(end)) - format.Salt(0).With(uint64(start)))
}

// Use notes that a file uses a span.
func (a *Audit) Use(span format.Span) error {
	a.sums[span.Group] += mark(span.Start, span.End())
	return a.store.Group(span.Group).Parts(span, func(*group.Layout, format.Elements, format.Elements) error { return nil })
}

// Findings is what an audit has found.
type Findings struct {
	Problems []string
	// BadPages counts the pages of sums that do not match their digests.
	BadPages int
	// Lost is the elements that have too few columns left.
	Lost []format.Span
}

// Finish checks every region against its layout, and its sums against their digests.
func (a *Audit) Finish() (f Findings, err error) {
	regions := 0
	for _, g := range a.store.GroupsFrom(0) {
		for _, l := range g.Layouts {
			n, err := a.checkLayout(l, &f)
			if err != nil {
				return f, err
			}
			regions += n
		}
		if a.sums[g.ID] != 0 {
			f.Problems = append(f.Problems, fmt.Sprintf("group %d: the elements that files use are not those that are live", g.ID))
		}
	}
	err = a.store.DB.Scan(format.RegionID{}.Key(), format.RegionKeysEnd(), func(_, _ []byte) bool { regions--; return true })
	if regions != 0 {
		f.Problems = append(f.Problems, fmt.Sprintf("%d regions belong to no group", -regions))
	}
	return f, err
}

func (a *Audit) checkLayout(l *group.Layout, f *Findings) (regions int, err error) {
	var stripes int64
	var elements format.Elements
	for number := range l.Regions() {
		r, err := l.Region(number)
		if err != nil {
			return 0, err
		}
		if len(r.Columns) == 0 {
			continue
		}
		regions++
		first := format.Elements(number) * l.RegionData()
		for start, end := range r.Live.Runs {
			a.sums[l.ID.Group] -= mark(first+start, first+end)
			elements += end - start
			if holder, limit := l.Group.LayoutOf(first + start); holder != l || first+end > limit {
				f.Problems = append(f.Problems, fmt.Sprintf("group %d: element %d is live in the wrong layout", l.ID.Group, first+start))
			}
		}
		for stripe := range l.StripesOf(number) {
			stripes += int64(min(1, l.LiveIn(r.Live, stripe)))
		}
		if l.Lacking(r)&^l.Behind() != 0 {
			f.Problems = append(f.Problems, fmt.Sprintf("group %d: region %d lacks a column that is not due for a rebuild", l.ID.Group, number))
		}
		checkColumns(l, r, f)
	}
	if stripes != l.Record.LiveStripes || elements != l.Record.LiveElements {
		f.Problems = append(f.Problems, fmt.Sprintf("group %d: it counts %d elements in %d stripes, and has %d in %d",
			l.ID.Group, l.Record.LiveElements, l.Record.LiveStripes, elements, stripes))
	}
	return regions, nil
}

func checkColumns(l *group.Layout, r *group.Region, f *Findings) {
	missing := l.Unusable(r)
	for c := range geometry.Each(l.AllColumns() &^ missing) {
		if l.Matches(r, c, l.StoredPage(r, c, disk.Direct)) {
			continue
		}
		f.BadPages++
		if l.Sums(r, c) == nil {
			missing = missing.With(c)
		}
	}
	var lost losses
	tooFew := missing.Count() > l.Parity()
	for start, end := range r.Live.Runs {
		for i := start; i < end && (len(r.Lost) > 0 || tooFew); i++ {
			if e := format.Elements(r.Number)*l.RegionData() + i; r.Lost.Has(i) || tooFew && missing.Has(l.PlaceOf(e).Column) {
				lost.add(l, e)
			}
		}
	}
	f.Lost = append(f.Lost, lost...)
}
