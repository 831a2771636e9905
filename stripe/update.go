package stripe

import (
	"errors"

	"ecfs/arith"
	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// change is new contents for one element of a live stripe.
type change struct {
	at   format.Elements
	page []byte
	done *bool // cleared if it cannot be made
}

// Overwrite updates runs of stored elements in place; pages[i] replaces
// old[i]. For those that it declines it reserves room, and the caller frees
// and appends them.
func (tx *Tx) Overwrite(old []format.Extent, pages [][][]byte) (declined []bool, err error) {
	done := make([]bool, len(old))
	var order []*layout
	changes := map[*layout][]change{}
	for i, extent := range old {
		span := extent.Span
		g := tx.store.group(span.Group)
		if g != nil && !tx.inPlace(g, span) {
			continue
		}
		done[i] = true
		err := g.parts(span, func(l *layout, start, end format.Elements) error {
			if changes[l] == nil {
				order = append(order, l)
			}
			for e := start; e < end; e++ {
				changes[l] = append(changes[l], change{e, pages[i][e-span.Start], &done[i]})
			}
			return nil
		})
		done[i] = err == nil
	}
	for _, l := range order {
		if err := tx.update(l, changes[l]); err != nil {
			return nil, err
		}
	}
	declined = make([]bool, len(old))
	for i := range old {
		if declined[i] = !done[i]; declined[i] {
			tx.store.Hold(old[i].Span.Count)
		}
	}
	return declined, nil
}

// inPlace alone decides whether stored elements may be updated where they are.
// A stripe or more is cheaper to write afresh, as long as there is room.
func (tx *Tx) inPlace(g *group, span format.Span) bool {
	if span.Count < g.layouts[0].stripeData() || !tx.store.space.roomy(tx.moving+span.Count) {
		return true
	}
	tx.moving += span.Count
	return false
}

// update adds coefficient·(old + new) to each parity element that a change
// touches. Old contents are verified or decoded first, so that damage never
// goes into a delta; a change whose old contents are lost is not made.
func (tx *Tx) update(l *layout, changes []change) error {
	r := l.newReading(disk.Cached)
	defer r.release()
	var old map[place][]byte
	var open map[*regionEdit]bool
	err := tx.steadily(func() (err error) {
		old, open, err = tx.fetchOld(r, changes)
		return err
	})
	if err != nil {
		return err
	}
	if !tx.journalHolds(l, old) {
		clear(open)
	}
	var parities [][]byte
	var coefficients []byte
	for _, c := range changes {
		p := l.placeOf(c.at)
		e := tx.regions[format.RegionID{LayoutID: l.id, Number: l.regionOf(p)}]
		s, symbol := l.sliceOf(p)
		terms := l.code.Touches(s.stripe, symbol)
		if !open[e] || old[p] == nil || e.lacksParity(s, terms, old) || l.liveIn(e.base.Live, s.stripe) == 0 {
			*c.done = false
			continue
		}
		parities, coefficients = parities[:0], coefficients[:0]
		for _, term := range terms {
			at := l.placeIn(s, term.Symbol)
			if e.takes(at.column) && e.blocks[at] == nil {
				e.put(at, keep(old[at]))
			}
			if parity := e.blocks[at]; parity != nil {
				parities, coefficients = append(parities, parity), append(coefficients, term.Coefficient, term.Coefficient)
			}
		}
		e.put(p, keep(c.page))
		err := errors.Join(arith.Accumulate(parities, [][]byte{old[p], c.page}, coefficients), tx.setLive(l, c.at, c.at+1, true))
		if err != nil {
			return err
		}
	}
	return nil
}

// journalHolds is whether the members have room for new contents of these
// elements, beside the commit's others. Under some codes a few changes touch a whole
// codeword's parity, which is more than the journal of a small member has set aside.
func (tx *Tx) journalHolds(l *layout, elements map[place][]byte) bool {
	if l.stripeRows == 1 {
		return true
	}
	counts := map[*members.Member]format.Elements{}
	for p := range elements {
		counts[l.holders[p.column]]++
	}
	for m, count := range counts {
		excess := (tx.journalled[m] + count).Bytes() - tx.store.Allowance()
		if excess > 0 && m.In() && !tx.store.space.hasRoom([]*members.Member{m}, excess) {
			return false
		}
	}
	for m, count := range counts {
		tx.journalled[m] += count
	}
	return true
}

// fetchOld reads the elements that the changes touch, and opens their regions.
func (tx *Tx) fetchOld(r *reading, changes []change) (map[place][]byte, map[*regionEdit]bool, error) {
	var places []place
	var edits []*regionEdit
	old := make(map[place][]byte, len(changes)*(1+r.parity()))
	columns := map[*regionEdit]coding.Columns{}
	for _, c := range changes {
		p := r.placeOf(c.at)
		e, err := tx.editRegion(r.layout, r.regionOf(p))
		if err != nil {
			return nil, nil, err
		}
		touched := columns[e]
		if touched == 0 {
			edits = append(edits, e)
		}
		touched, places = touched.With(p.column), append(places, p)
		missing := e.skipped | r.unusable(e.base)
		s, symbol := r.sliceOf(p)
		for _, term := range r.code.Touches(s.stripe, symbol) {
			at := r.placeIn(s, term.Symbol)
			touched = touched.With(at.column)
			if _, asked := old[at]; !asked && (!missing.Has(at.column) || e.pages[at.column] != nil) {
				old[at], places = nil, append(places, at)
			}
		}
		columns[e] = touched
	}
	for i, element := range r.fetch(places) {
		old[places[i]] = element
	}
	open := make(map[*regionEdit]bool, len(edits))
	for _, e := range edits {
		open[e] = e.open(columns[e])
	}
	return old, open, r.err
}

func (e *regionEdit) lacksParity(s slice, terms []coding.Term, old map[place][]byte) bool {
	for _, term := range terms {
		if at := e.placeIn(s, term.Symbol); e.pages[at.column] != nil && old[at] == nil {
			return true
		}
	}
	return false
}

// Free lets go of stored elements. It reads nothing from the members.
func (tx *Tx) Free(old format.Extent) error {
	tx.frees = append(tx.frees, old.Span)
	return nil
}
