package mend

import (
	"bytes"
	"cmp"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// survey is what reading a whole region past the page cache has found.
type survey struct {
	*group.Reading
	region   *group.Region
	places   []geometry.Place // of the live stripes, by column
	found    [][]byte         // each, verified from its own column, or else nil
	data     [][]byte         // those of the data columns, decoded where need be
	absent   coding.Columns
	unusable coding.Columns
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

// damagedHolders leaves out those that are merely behind.
func (v *survey) damagedHolders() (all []*members.Member) {
	damaged := v.badPages
	for _, f := range v.fixes {
		damaged = damaged.With(f.Column)
	}
	for c := range geometry.Each(damaged &^ v.Lacking(v.region)) {
		all = append(all, v.Holders[c])
	}
	return all
}

// surveyOf reads a whole region, and checks it.
func surveyOf(r *group.Reading, number int64) (*survey, error) {
	v, err := load(r, number, nil)
	if err != nil {
		return v, err
	}
	return v, v.check()
}

// load does all of a survey's reading. pages may have some of the region's, by column, as just read from the disks.
func load(r *group.Reading, number int64, pages []format.SumPage) (*survey, error) {
	region, err := r.Region(number)
	v := &survey{Reading: r, region: region, absent: r.Absent()}
	if err != nil || len(region.Columns) == 0 {
		return v, err
	}
	v.unusable = r.Unusable(region)
	v.checkPages(pages)
	first := r.LivePlaces(number, region.Live, 0)
	v.places = make([]geometry.Place, 0, r.N*len(first))
	for c := range r.N {
		for _, p := range first {
			v.places = append(v.places, geometry.Place{Column: c, Index: p.Index})
		}
	}
	v.found = r.Load(v.places)
	v.read = format.Elements(len(v.places)).Bytes()

	r.Quiet = true
	v.data = slices.Clone(v.found[:len(v.places)/r.N*r.K])
	if slices.ContainsFunc(v.data, column.IsNil) {
		r.Decode(v.places[:len(v.data)], v.data, byPlace(v.places, v.found))
	}
	if v.absent == 0 {
		v.vindicated = r.Vindicate(region)
	}
	return v, r.Err
}

func byPlace(places []geometry.Place, elements [][]byte) map[geometry.Place][]byte {
	all := make(map[geometry.Place][]byte, len(elements))
	for i, element := range elements {
		all[places[i]] = element
	}
	return all
}

// position is that of a place of a live stripe, among the places.
func (v *survey) position(p geometry.Place) int {
	height := len(v.places) / v.N
	row, _ := slices.BinarySearchFunc(v.places[:height], p.Index, func(at geometry.Place, index format.Elements) int { return cmp.Compare(at.Index, index) })
	return p.Column*height + row
}

// stored is what a place's own column has, or nil.
func (v *survey) stored(p geometry.Place) []byte { return v.found[v.position(p)] }

// truth is what a place of a data column should have, or nil.
func (v *survey) truth(p geometry.Place) []byte {
	if element := v.vindicated[p]; element != nil {
		return element
	}
	return v.data[v.position(p)]
}

func (v *survey) checkPages(pages []format.SumPage) {
	v.renew = v.Lacking(v.region) &^ v.absent
	for c := range geometry.Each(v.AllColumns() &^ v.absent &^ v.renew) {
		var page format.SumPage
		if pages != nil {
			page = pages[c]
		}
		if !v.Matches(v.region, c, page) {
			page = v.StoredPage(v.region, c, disk.Direct)
		}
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

// check goes through every parity equation. It reads nothing, and needs no lock.
func (v *survey) check() (err error) {
	for stripe := range v.StripesOf(v.region.Number) {
		for w := format.Elements(0); w < v.Symbol && v.LiveIn(v.region.Live, stripe) > 0 && err == nil; w++ {
			err = v.checkSlice(geometry.Slice{Stripe: stripe, W: w})
		}
	}
	return err
}

// checkSlice encodes a slice afresh, and notes the elements that differ.
func (v *survey) checkSlice(s geometry.Slice) error {
	plan := v.Code.Encoder(s.Stripe)
	in := make([][]byte, len(plan.Inputs()))
	v.Pick(in, s, plan.Inputs(), v.truth)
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
			in[i], hopeless = column.Zeros, hopeless || live && !lost || v.unusable&^v.renew != 0
		}
	}
	if hopeless {
		v.hopeless = true
		for _, symbol := range plan.Inputs() {
			p := v.PlaceIn(s, symbol)
			if v.vindicated[p] != nil {
				delete(v.vindicated, p)
			} else if v.truth(p) != nil && v.stored(p) == nil && !v.absent.Has(p.Column) {
				v.fixes = append(v.fixes, fix{p, column.Keep(v.truth(p))})
			}
		}
		return nil
	}
	v.rewrites = v.rewrites || slices.ContainsFunc(plan.Inputs(), func(symbol coding.Symbol) bool { return v.truth(v.PlaceIn(s, symbol)) == nil })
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
		if p := v.PlaceIn(s, symbol); !v.absent.Has(p.Column) && !bytes.Equal(v.stored(p), truth[i]) {
			v.fixes, v.rewrites = append(v.fixes, fix{p, column.Keep(truth[i])}), v.rewrites || v.stored(p) != nil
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
		out.Rebuilt, out.Mended = v.write(tx, edit), v.damagedHolders()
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
