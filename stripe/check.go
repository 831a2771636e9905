package stripe

import (
	"fmt"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// Audit compares the elements that files use with those that are live, in
// memory that does not grow with either: for each group it adds a hash of every
// run's end and takes off that of its start, so that equal sets give equal sums
// however they are cut into runs. Nothing may change the store meanwhile.
type Audit struct {
	store *Store
	sums  map[format.GroupID]uint64
}

// Audit starts one.
func (s *Store) Audit() *Audit { return &Audit{s, map[format.GroupID]uint64{}} }

func mark(start, end format.Elements) uint64 {
	return uint64(format.Salt(0).With(uint64(end)) - format.Salt(0).With(uint64(start)))
}

// Use notes that a file uses a span.
func (a *Audit) Use(span format.Span) error {
	a.sums[span.Group] += mark(span.Start, span.End())
	return a.store.group(span.Group).parts(span, func(*layout, format.Elements, format.Elements) error { return nil })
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
	for _, g := range a.store.groups {
		for _, l := range g.layouts {
			n, err := a.checkLayout(l, &f)
			if regions += n; err != nil {
				return f, err
			}
		}
		if a.sums[g.id] != 0 {
			f.Problems = append(f.Problems, fmt.Sprintf("group %d: the elements that files use are not those that are live", g.id))
		}
	}
	err = a.store.db.Scan(format.RegionID{}.Key(), format.RegionKeysEnd(), func(_, _ []byte) bool { regions--; return true })
	if regions != 0 {
		f.Problems = append(f.Problems, fmt.Sprintf("%d regions belong to no group", -regions))
	}
	return f, err
}

func (a *Audit) checkLayout(l *layout, f *Findings) (regions int, err error) {
	var stripes int64
	var elements format.Elements
	for number := int64(0); format.Elements(number)*l.regionData() < l.group.record.Capacity; number++ {
		r, err := l.region(number)
		if err != nil {
			return 0, err
		}
		if len(r.Columns) == 0 {
			continue
		}
		regions++
		first := format.Elements(number) * l.regionData()
		for start, end := range r.Live.Runs {
			a.sums[l.id.Group] -= mark(first+start, first+end)
			elements += end - start
			if holder, limit := l.group.layoutOf(first + start); holder != l || first+end > limit {
				f.Problems = append(f.Problems, fmt.Sprintf("group %d: element %d is live in the wrong layout", l.id.Group, first+start))
			}
		}
		for stripe := range l.stripesOf(number) {
			stripes += int64(count(l.liveIn(r.Live, stripe) > 0))
		}
		if l.lacking(r)&^l.behind() != 0 {
			f.Problems = append(f.Problems, fmt.Sprintf("group %d: region %d lacks a column that is not due for a rebuild", l.id.Group, number))
		}
		l.checkColumns(r, f)
	}
	if stripes != l.record.LiveStripes || elements != l.record.LiveElements {
		f.Problems = append(f.Problems, fmt.Sprintf("group %d: it counts %d elements in %d stripes, and has %d in %d",
			l.id.Group, l.record.LiveElements, l.record.LiveStripes, elements, stripes))
	}
	return regions, nil
}

func (l *layout) checkColumns(r *region, f *Findings) {
	missing := l.unusable(r)
	for column := range each(l.allColumns() &^ missing) {
		if !l.matches(r, column, l.readPage(r.number, column, disk.Direct)) {
			if f.BadPages++; l.sums(r, column) == nil {
				missing = missing.With(column)
			}
		}
	}
	out := Outcome{}
	for start, end := range r.Live.Runs {
		for i := start; i < end && (len(r.Lost) > 0 || missing.Count() > l.parity()); i++ {
			if e := format.Elements(r.number)*l.regionData() + i; r.Lost.Has(i) || missing.Count() > l.parity() && missing.Has(l.placeOf(e).column) {
				out.lose(l, e)
			}
		}
	}
	f.Lost = append(f.Lost, out.Lost...)
}
