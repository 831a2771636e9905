package mend

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// survey is what reading a whole region past the page cache has found.
type survey struct {
	*group.Reading
	region   *group.Region
	stored   map[geometry.Place][]byte // verified from its own column, or else nil
	absent   coding.Columns
	renew    coding.Columns // present, but with no sums to go by
	badPages coding.Columns // whose sums are known, but not stored
	fixes    []fix
	// vindicated is the Lost elements whose true contents have turned up.
	vindicated map[geometry.Place][]byte
	lost       []format.Elements
	hopeless   bool     // whether any slice is beyond repair
	rewrites   bool     // whether any element gets other contents than it had
	parities   [][]byte // scratch
	read       int64
}

type fix struct {
	geometry.Place
	element []byte
}

func (v *survey) needsMending() bool {
	return len(v.fixes)+len(v.vindicated) > 0 || v.badPages|v.renew != 0
}

// Verify checks every sum and parity equation of a region, beside any commit.
// It gives the bytes read, and whether Region has anything to do there.
func Verify(s *group.Store, id format.RegionID) (read int64, unsound bool, err error) {
	s.Examine(id.LayoutID, func(l *group.Layout) {
		// A repair that was never synced would read as good. Sums are only ever repaired through the journal.
		s.Set.Parallel(l.N, func(c int) {
			if !l.Holders[c].In() || s.Set.ReadOnly {
				return
			}
			if err := l.Shelf(c).Sync([]column.File{{Column: l.Column(c).ID}}); err != nil && !errors.Is(err, fs.ErrNotExist) {
				l.Holders[c].Fail(err)
			}
		})
		r := l.NewReading(disk.Direct)
		defer r.Release()
		var v *survey
		v, err = surveyOf(r, id.Number)
		read, unsound = v.read, v.needsMending() || v.hopeless || len(v.lost) > 0
	})
	return read, unsound, err
}

func surveyOf(r *group.Reading, number int64) (*survey, error) {
	region, err := r.Region(number)
	v := &survey{Reading: r, region: region, absent: r.Absent(), stored: map[geometry.Place][]byte{}}
	if err != nil || len(region.Columns) == 0 {
		return v, err
	}
	v.checkPages()
	var places []geometry.Place
	for c := range r.N {
		places = append(places, r.LivePlaces(number, region.Live, c)...)
	}
	found := r.Load(places)
	for i, p := range places {
		v.stored[p] = found[i]
	}
	v.read = format.Elements(len(places)).Bytes()

	r.Quiet = true
	data := len(places) / r.N * r.K
	r.Decode(places[:data], found[:data], v.stored)
	truth := make(map[geometry.Place][]byte, data)
	for i, p := range places[:data] {
		truth[p] = found[i]
	}
	if v.absent == 0 {
		v.vindicated = r.Vindicate(region)
		maps.Copy(truth, v.vindicated)
	}
	for stripe := range r.StripesOf(number) {
		for w := format.Elements(0); w < r.Symbol && r.LiveIn(region.Live, stripe) > 0 && err == nil; w++ {
			err = v.checkSlice(geometry.Slice{Stripe: stripe, W: w}, truth)
		}
	}
	return v, cmp.Or(err, r.Err)
}

func (v *survey) checkPages() {
	v.renew = v.Lacking(v.region) &^ v.absent
	for c := range geometry.Each(v.AllColumns() &^ v.absent &^ v.renew) {
		page := v.StoredPage(v.region, c, disk.Direct)
		switch {
		case v.Matches(v.region, c, page):
			v.region.Verified(c, page)
		case v.Sums(v.region, c) != nil:
			v.badPages = v.badPages.With(c)
		default:
			v.renew = v.renew.With(c)
		}
	}
}

// checkSlice encodes a slice afresh, and notes the elements that differ.
func (v *survey) checkSlice(s geometry.Slice, truth map[geometry.Place][]byte) error {
	plan := v.Code.Encoder(s.Stripe)
	in := make([][]byte, len(plan.Inputs()))
	v.Pick(in, s, plan.Inputs(), func(p geometry.Place) []byte { return truth[p] })
	hopeless := false
	for i, symbol := range plan.Inputs() {
		p := v.PlaceIn(s, symbol)
		e := v.LogicalOf(p)
		live, lost := v.region.Live.Has(e%v.RegionData()), v.region.Lost.Has(e%v.RegionData()) && v.vindicated[p] == nil
		if lost || live && in[i] == nil {
			v.lost = append(v.lost, e)
		}
		if in[i] == nil {
			// No file misses an element that is not live, so zeros may take its
			// place, which gives the rest their parity back. Every column must follow.
			in[i], hopeless = column.Zeros, hopeless || live && !lost || v.Unusable(v.region)&^v.renew != 0
		}
	}
	if hopeless {
		v.hopeless = true
		for _, symbol := range plan.Inputs() {
			p := v.PlaceIn(s, symbol)
			if v.vindicated[p] != nil {
				delete(v.vindicated, p)
			} else if truth[p] != nil && v.stored[p] == nil && !v.absent.Has(p.Column) {
				v.fixes = append(v.fixes, fix{p, column.Keep(truth[p])})
			}
		}
		return nil
	}
	v.rewrites = v.rewrites || slices.ContainsFunc(plan.Inputs(), func(symbol coding.Symbol) bool { return truth[v.PlaceIn(s, symbol)] == nil })
	if v.parities == nil {
		v.parities = v.Memory.Elements(len(plan.Outputs()))
	}
	if err := plan.Run(in, v.parities); err != nil {
		return err
	}
	v.compare(s, plan.Inputs(), in)
	v.compare(s, plan.Outputs(), v.parities)
	return nil
}

func (v *survey) compare(s geometry.Slice, symbols []coding.Symbol, truth [][]byte) {
	for i, symbol := range symbols {
		if p := v.PlaceIn(s, symbol); !v.absent.Has(p.Column) && !bytes.Equal(v.stored[p], truth[i]) {
			v.fixes, v.rewrites = append(v.fixes, fix{p, column.Keep(truth[i])}), v.rewrites || v.stored[p] != nil
		}
	}
}

// Region reads a whole region, writes back whatever is bad in it, and records what is beyond repair.
func Region(tx *stripe.Tx, id format.RegionID) (out Outcome, err error) {
	defer tx.Groups.Acquit(id)
	l := tx.Groups.Layout(id.LayoutID)
	if l == nil {
		out.Healed, err = tx.Healed(id)
		return out, err
	}
	var v *survey
	var edit *group.RegionEdit
	err = tx.Steadily(func() (err error) {
		r := l.NewReading(disk.Direct)
		defer r.Release()
		r.Quiet, edit = true, nil
		v, err = surveyOf(r, id.Number)
		if err != nil || !v.needsMending() {
			return err
		}
		edit, err = v.open(tx)
		return err
	})
	if err != nil {
		return out, err
	}
	out.Read = v.read
	if edit != nil {
		out.Rebuilt = v.write(tx, edit)
	}
	if !v.hopeless && len(v.lost) == 0 {
		out.Healed, err = tx.Healed(id)
		return out, err
	}
	var lost losses
	for _, e := range slices.Sorted(slices.Values(v.lost)) {
		lost.add(l, e)
	}
	return out, out.wound(tx.Edit, id, lost)
}

// open gives nil if the region cannot be written. Columns with no sums get new
// ones only if enough could be put in their place.
func (v *survey) open(tx *stripe.Tx) (*group.RegionEdit, error) {
	if v.hopeless && (v.renew|v.absent).Count() > v.Parity() {
		return nil, nil
	}
	edit, err := tx.Region(v.Layout, v.region.Number)
	if err != nil || !edit.Open(v.AllColumns()&^v.renew) && v.hopeless {
		return nil, err
	}
	return edit, nil
}

// write gives the bytes that it mends.
func (v *survey) write(tx *stripe.Tx, edit *group.RegionEdit) (mended int64) {
	tx.Repairs, v.Ruined, edit.Restores = true, 0, !v.rewrites
	for c := range geometry.Each(v.renew) {
		edit.Renew(c, false)
	}
	for c := range geometry.Each(v.badPages) {
		if edit.IsOpen(c) {
			edit.Takes(c)
			mended += v.PageBlocks().Bytes()
		}
	}
	for p := range v.vindicated {
		bit := v.LogicalOf(p) % v.RegionData()
		edit.Next.Lost.Set(bit, bit+1, false)
	}
	slices.SortStableFunc(v.fixes, func(a, b fix) int { return geometry.ComparePlaces(a.Place, b.Place) })
	for _, f := range v.fixes {
		// What changes a sum that others rely on must be atomic, so it goes through the journal.
		if v.renew.Has(f.Column) || edit.Vouches(f.Place, f.element) {
			tx.Restore(edit, f.Place, f.element)
		} else {
			edit.Put(f.Place, f.element)
		}
		mended += format.ElementSize
	}
	return mended
}
