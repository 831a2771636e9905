package stripe

import (
	"bytes"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// maxSuspects bounds the queue of regions to mend. A scrub finds what is dropped.
const maxSuspects = 1024

func (s *Store) suspect(id format.RegionID) {
	s.suspectsMu.Lock()
	if len(s.suspects) < maxSuspects && !slices.Contains(s.suspects, id) {
		s.suspects = append(s.suspects, id)
	}
	s.suspectsMu.Unlock()
	s.Suspect()
}

// NextSuspect names a region in which a read has met damage. It stays in the queue until it is mended.
func (s *Store) NextSuspect() (id format.RegionID, ok bool) {
	s.suspectsMu.Lock()
	defer s.suspectsMu.Unlock()
	if len(s.suspects) == 0 {
		return id, false
	}
	return s.suspects[0], true
}

func (s *Store) acquit(id format.RegionID) {
	s.suspectsMu.Lock()
	defer s.suspectsMu.Unlock()
	s.suspects = slices.DeleteFunc(s.suspects, func(other format.RegionID) bool { return other == id })
}

// NextRegion finds the first region that holds anything, from the given one on.
func (s *Store) NextRegion(from format.RegionID) (id format.RegionID, ok bool, err error) {
	scanErr := s.db.Scan(from.Key(), format.RegionKeysEnd(), func(key, _ []byte) bool {
		id, err = format.ParseRegionKey(key)
		ok = err == nil
		return false
	})
	if scanErr != nil {
		return id, false, scanErr
	}
	return id, ok, err
}

// survey is what reading a whole region past the page cache has found.
type survey struct {
	*reading
	region   *region
	stored   map[place][]byte // verified from its own column, or else nil
	absent   coding.Columns
	renew    coding.Columns // present, but with no sums to go by
	badPages coding.Columns // whose sums are known, but not stored
	fixes    []fix
	parities [][]byte // scratch
	outcome  Outcome
}

type fix struct {
	place
	element []byte
}

func (v *survey) needsMending() bool { return len(v.fixes) > 0 || v.badPages|v.renew != 0 }

// Verify checks every sum and parity equation of a region, beside any commit.
// The outcome has the bytes read and what is lost.
func (s *Store) Verify(id format.RegionID) (out Outcome, needsMending bool, err error) {
	l := s.layout(id.LayoutID)
	if l == nil {
		return out, false, nil
	}
	l.group.mu.RLock()
	defer l.group.mu.RUnlock()
	if !slices.Contains(l.group.layouts, l) {
		return out, false, nil
	}
	// Sums are only ever repaired through the journal.
	s.set.Parallel(l.n, func(column int) {
		if m := l.holders[column]; m.In() {
			m.Settle(l.file(column, false))
		}
	})
	r := l.newReading(disk.Direct)
	defer r.release()
	v, err := r.survey(id.Number)
	if err != nil {
		return out, false, err
	}
	return v.outcome, v.needsMending(), nil
}

func (r *reading) survey(number int64) (*survey, error) {
	region, err := r.region(number)
	v := &survey{reading: r, region: region, absent: r.absent(), stored: map[place][]byte{}}
	if err != nil || len(region.Columns) == 0 {
		return v, err
	}
	v.checkPages()
	var places []place
	for column := range r.n {
		places = append(places, r.livePlaces(region, column)...)
	}
	found := r.load(places)
	for i, p := range places {
		v.stored[p] = found[i]
	}
	v.outcome.Read = format.Elements(len(places)).Bytes()
	r.quiet = true
	data := len(places) / r.n * r.k
	truth := make(map[place][]byte, data)
	r.recoverFrom(places[:data], found[:data], v.stored)
	for i, p := range places[:data] {
		truth[p] = found[i]
	}
	for stripe := range r.stripesOf(number) {
		for w := format.Elements(0); w < r.symbol && r.liveIn(region.Live, stripe) > 0 && err == nil; w++ {
			err = v.checkSlice(slice{stripe, w}, truth)
		}
	}
	if err == nil {
		err = r.err
	}
	return v, err
}

func (v *survey) checkPages() {
	v.renew = v.lacking(v.region) &^ v.absent
	for column := range each(v.allColumns() &^ v.absent &^ v.renew) {
		page := v.readPage(v.region.number, column, disk.Direct)
		switch {
		case v.matches(v.region, column, page):
			v.region.pages[column].Store(&page)
		case v.sums(v.region, column) != nil:
			v.badPages = v.badPages.With(column)
		default:
			v.renew = v.renew.With(column)
		}
	}
	if (v.renew | v.absent).Count() > v.parity() {
		v.renew = 0 // nothing could be put in their place
	}
}

// checkSlice encodes a slice afresh, and notes the elements that differ.
func (v *survey) checkSlice(s slice, truth map[place][]byte) error {
	plan := v.code.Encoder(s.stripe)
	in := make([][]byte, len(plan.Inputs()))
	v.pick(in, s, plan.Inputs(), func(p place) []byte { return truth[p] })
	hopeless := false
	for i, symbol := range plan.Inputs() {
		e := v.logicalOf(v.placeIn(s, symbol))
		live, lost := v.region.Live.Has(e%v.regionData()), v.region.Lost.Has(e%v.regionData())
		if lost || live && in[i] == nil {
			v.outcome.lose(v.layout, e)
		}
		if in[i] == nil {
			// No file misses an element that is not live, so zeros may take its
			// place, which gives the rest their parity back. Every column must follow.
			in[i], hopeless = zeros, hopeless || live && !lost || v.unusable(v.region)&^v.renew != 0
		}
	}
	if hopeless {
		return nil
	}
	if v.parities == nil {
		v.parities = v.memory.elements(len(plan.Outputs()))
	}
	if err := plan.Run(in, v.parities); err != nil {
		return err
	}
	v.compare(s, plan.Inputs(), in)
	v.compare(s, plan.Outputs(), v.parities)
	return nil
}

func (v *survey) compare(s slice, symbols []coding.Symbol, truth [][]byte) {
	for i, symbol := range symbols {
		if p := v.placeIn(s, symbol); !v.absent.Has(p.column) && !bytes.Equal(v.stored[p], truth[i]) {
			v.fixes = append(v.fixes, fix{p, keep(truth[i])})
		}
	}
}

// Mend reads a whole region and writes back whatever is bad in it.
func (tx *Tx) Mend(id format.RegionID) (out Outcome, err error) {
	defer tx.store.acquit(id)
	l := tx.store.layout(id.LayoutID)
	if l == nil {
		return out, nil
	}
	var v *survey
	var e *regionEdit
	var open bool
	err = tx.steadily(func() (err error) {
		r := l.newReading(disk.Direct)
		defer r.release()
		r.quiet = true
		if v, err = r.survey(id.Number); err != nil || !v.needsMending() {
			return err
		}
		if e, err = tx.editRegion(l, id.Number); err == nil {
			open = e.open(l.allColumns() &^ v.renew)
		}
		return err
	})
	if err != nil || !v.needsMending() || !open {
		return v.result(), err
	}
	tx.repairs, l.ruined = true, 0
	for column := range each(v.renew) {
		e.renew(column)
	}
	for column := range each(v.badPages) {
		if e.pages[column] != nil {
			e.takes(column)
			v.outcome.Rebuilt += l.pageBlocks().Bytes()
		}
	}
	slices.SortStableFunc(v.fixes, func(a, b fix) int { return comparePlaces(a.place, b.place) })
	for _, f := range v.fixes {
		// What changes a sum that others rely on must be atomic, so it goes through the journal.
		if page := e.pages[f.column]; v.renew.Has(f.column) || page != nil && page.At(f.index%l.regionColumn()) == l.sumOf(f.place, f.element) {
			tx.writeDirect(e, f.place, f.element)
		} else {
			e.put(f.place, f.element)
		}
		v.outcome.Rebuilt += format.ElementSize
	}
	return v.outcome, nil
}

func (v *survey) result() Outcome {
	if v == nil {
		return Outcome{}
	}
	return v.outcome
}
