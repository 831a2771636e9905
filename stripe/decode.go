package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
)

// decoding is the state of one slice whose elements are being recovered.
type decoding struct {
	slice
	region  *region
	missing coding.Columns // unusable, or found bad in this slice
	damaged bool           // whether any was found bad
	want    []coding.Symbol
	at      []int // of each wanted symbol, among the places
	plan    *coding.Plan
}

// recover decodes the elements that are nil in found, as far as that can be
// done. It reads only what the plans need, and when some of that is bad too,
// plans again without that column.
func (r *reading) recover(places []place, found [][]byte) {
	if !slices.ContainsFunc(found, isNil) {
		return
	}
	known := make(map[place][]byte, 2*len(places))
	for at, p := range places {
		known[p] = found[at]
	}
	r.recoverFrom(places, found, known)
}

// recoverFrom is recover, given all that was loaded so far. It adds what it loads.
func (r *reading) recoverFrom(places []place, found [][]byte, known map[place][]byte) {
	todo := r.failedSlices(places, found)
	for len(todo) > 0 {
		var needed []place
		todo = slices.DeleteFunc(todo, func(d *decoding) bool {
			var err error
			if d.plan, err = r.code.Decoder(d.stripe, d.missing, d.want); err != nil {
				return true
			}
			for _, symbol := range d.plan.Inputs() {
				p := r.placeIn(d.slice, symbol)
				if _, asked := known[p]; !asked {
					known[p], needed = nil, append(needed, p)
				}
			}
			return false
		})
		for at, element := range r.load(needed) {
			known[needed[at]] = element
		}
		var inputs [][]byte
		todo = slices.DeleteFunc(todo, func(d *decoding) bool {
			inputs = d.gather(r.geometry, known, inputs[:0])
			if slices.ContainsFunc(inputs, isNil) {
				return false
			}
			r.decode(d, inputs, found)
			return true
		})
	}
}

func isNil(element []byte) bool { return element == nil }

func (r *reading) failedSlices(places []place, found [][]byte) []*decoding {
	var all []*decoding
	var bySlice map[slice]*decoding
	var region *region
	var unusable coding.Columns
	for at, p := range places {
		if found[at] != nil {
			continue
		}
		if number := r.regionOf(p); region == nil || region.number != number {
			region, unusable = r.unusableIn(number)
		}
		s, symbol := r.sliceOf(p)
		d := bySlice[s]
		if d == nil {
			if bySlice == nil {
				bySlice = map[slice]*decoding{}
			}
			d = &decoding{slice: s, region: region, missing: unusable}
			bySlice[s], all = d, append(all, d)
		}
		d.damaged = d.damaged || !d.missing.Has(p.column)
		d.missing, d.want, d.at = d.missing.With(p.column), append(d.want, symbol), append(d.at, at)
	}
	return all
}

// gather lists the plan's inputs, and gives up the columns of those that are bad.
func (d *decoding) gather(g geometry, known map[place][]byte, inputs [][]byte) [][]byte {
	for _, symbol := range d.plan.Inputs() {
		element := known[g.placeIn(d.slice, symbol)]
		if element == nil {
			d.missing, d.damaged = d.missing.With(symbol.Column), true
		}
		inputs = append(inputs, element)
	}
	return inputs
}

func (r *reading) decode(d *decoding, inputs, found [][]byte) {
	outputs := r.memory.elements(len(d.want))
	if err := d.plan.Run(inputs, outputs); err != nil {
		r.err = err
		return
	}
	for i, symbol := range d.want {
		if r.plausible(d.region, r.placeIn(d.slice, symbol), outputs[i]) {
			found[d.at[i]] = outputs[i]
		}
	}
	if d.damaged && !r.quiet {
		r.store.suspect(format.RegionID{LayoutID: r.id, Number: d.region.number})
	}
}

// plausible checks a decoded element against its own sum, where that is at hand.
// The inputs were verified, so this fails only if the parity itself is wrong.
func (r *reading) plausible(region *region, p place, element []byte) bool {
	page := region.pages[p.column].Load()
	if page == nil || *page == nil {
		return true
	}
	sum := page.At(p.index % r.regionColumn())
	return sum == 0 || sum == r.sumOf(p, element)
}
