package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// stepRegions is how many regions one commit rebuilds, before their partners are added.
const stepRegions = 4

// Cost counts column elements as they are really read, combined and written, in bytes.
type Cost struct{ Rebuilt, Read, Transferred int64 }

// Add sums two costs.
func (c Cost) Add(d Cost) Cost {
	return Cost{c.Rebuilt + d.Rebuilt, c.Read + d.Read, c.Transferred + d.Transferred}
}

// Outcome is what one step of work did.
type Outcome struct {
	Cost
	// Lost is the live elements that were found to be beyond repair.
	Lost []format.Span
	// Finished says that the layout or group needs no further step.
	Finished bool
}

func (o *Outcome) lose(l *layout, e format.Elements) {
	if n := len(o.Lost) - 1; n >= 0 && o.Lost[n].End() == e {
		o.Lost[n].Count++
	} else {
		o.Lost = append(o.Lost, format.Span{Group: l.id.Group, Start: e, Count: 1})
	}
}

// rebuilding is one step: some regions that all lack the same columns.
type rebuilding struct {
	*layout
	tx       *Tx
	lost     coding.Columns
	unusable coding.Columns
	repair   *coding.Repair // nil where decoding is wanted, or all that can run
	regions  []*region
	rebuilt  map[place][]byte
	cost     Cost
}

// Rebuild restores the next few regions of a layout's columns that are behind,
// live stripes only. It uses the code's own repair unless told to decode.
func (tx *Tx) Rebuild(id format.LayoutID, decode bool) (out Outcome, err error) {
	l := tx.store.layout(id)
	if l == nil {
		return Outcome{Finished: true}, nil
	}
	var step *rebuilding
	var remaining, absent coding.Columns
	err = tx.steadily(func() (err error) {
		step, absent = &rebuilding{layout: l, tx: tx, rebuilt: map[place][]byte{}}, l.absent()
		if remaining, err = step.choose(decode); err != nil {
			return err
		}
		return step.run()
	})
	if err != nil {
		return out, err
	}
	tx.repairs = true
	for _, r := range step.regions {
		if err := step.write(r, &out); err != nil {
			return out, err
		}
	}
	for column := range each(l.behind() &^ absent &^ remaining) {
		c := &tx.editColumns(l)[column]
		c.Behind, c.Since, c.Until = false, 0, 0
	}
	out.Cost, out.Finished = step.cost, remaining == 0
	return out, nil
}

// choose picks the step's regions, and gives the columns that will still lack others.
func (b *rebuilding) choose(decode bool) (remaining coding.Columns, err error) {
	var alike []*region
	absent := b.absent()
	for number := int64(0); format.Elements(number)*b.regionData() < b.group.record.Capacity; number++ {
		r, err := b.region(number)
		if err != nil {
			return 0, err
		}
		lacking := b.lacking(r)
		switch lost := lacking &^ absent; {
		case lost == 0:
		case len(alike) == 0 || lost == b.lost:
			b.lost, b.unusable, alike = lost, lacking|absent, append(alike, r)
		default:
			remaining |= lost
		}
	}
	if !decode && len(alike) > 0 {
		b.repair, _ = b.code.Repair(b.lost, b.allColumns()&^b.unusable) // without one, decode
	}
	for _, r := range alike {
		if len(b.regions) < stepRegions && !slices.Contains(b.regions, r) {
			b.take(r, alike)
		}
	}
	if len(b.regions) < len(alike) {
		remaining |= b.lost
	}
	return remaining, nil
}

// take adds a region, and those in which its rows have their partners.
func (b *rebuilding) take(first *region, alike []*region) {
	b.regions = append(b.regions, first)
	for i := len(b.regions) - 1; i < len(b.regions) && b.repair != nil; i++ {
		for _, row := range b.repair.Unit(b.regions[i].number * b.regionRows).Rows() {
			at := slices.IndexFunc(alike, func(r *region) bool { return r.number == row/b.regionRows })
			if at >= 0 && len(b.regions) < 3*stepRegions && !slices.Contains(b.regions, alike[at]) {
				b.regions = append(b.regions, alike[at])
			}
		}
	}
}

// run rebuilds the live rows, in batches that read about a window from each member at a time.
func (b *rebuilding) run() error {
	var rows []int64
	todo := map[int64]bool{}
	for _, r := range b.regions {
		for row := r.number * b.regionRows; row < (r.number+1)*b.regionRows; row++ {
			if b.liveIn(r.Live, row/b.stripeRows) > 0 {
				rows, todo[row] = append(rows, row), true
			}
		}
	}
	var units []*coding.RepairUnit
	var alone []int64
	var batch format.Elements
	for _, row := range rows {
		if !todo[row] {
			continue
		}
		unit := b.unitOf(row, todo)
		if unit == nil {
			alone = append(alone, row)
			continue
		}
		for _, partner := range unit.Rows() {
			delete(todo, partner)
		}
		units, batch = append(units, unit), batch+format.Elements(len(unit.Rows()))*b.symbol
		if batch >= window*format.Elements(min(4, len(unit.Rows()))) {
			if err := b.regenerate(units); err != nil {
				return err
			}
			units, batch = nil, 0
		}
	}
	if err := b.regenerate(units); err != nil {
		return err
	}
	for some := range slices.Chunk(alone, int(max(1, window/b.stripeColumn())*format.Elements(b.stripeRows))) {
		if err := b.decode(b.placesOf(some, 0, b.symbol)); err != nil {
			return err
		}
	}
	return nil
}

// unitOf gives nil for a row that is cheaper to decode, as some of its partners need no rebuilding.
func (b *rebuilding) unitOf(row int64, todo map[int64]bool) *coding.RepairUnit {
	if b.repair == nil {
		return nil
	}
	unit := b.repair.Unit(row)
	if slices.ContainsFunc(unit.Rows(), func(partner int64) bool { return !todo[partner] }) {
		return nil
	}
	return unit
}

// placesOf lists the lost elements of some rows, at the offsets from w up to end in each symbol.
func (b *rebuilding) placesOf(rows []int64, w, end format.Elements) (places []place) {
	for column := range each(b.lost) {
		for _, row := range rows {
			for i := w; i < end; i++ {
				places = append(places, place{column, format.Elements(row)*b.symbol + i})
			}
		}
	}
	return places
}

// regenerate reads just what the helpers' plans name. Where any of that is bad, it decodes.
func (b *rebuilding) regenerate(units []*coding.RepairUnit) error {
	var places, failed []place
	for _, unit := range units {
		for _, helper := range unit.Helpers() {
			for _, i := range helper.Reads() {
				for w := range b.symbol {
					places = append(places, place{helper.Column(), format.Elements(unit.Rows()[i])*b.symbol + w})
				}
			}
		}
	}
	r := b.newReading(disk.Direct)
	defer r.release()
	read := r.load(places)
	b.cost.Read += r.fetched.Bytes()
	var inputs, sent [][]byte
	for _, unit := range units {
		reads, sends := 0, 0
		for _, helper := range unit.Helpers() {
			reads, sends = reads+len(helper.Reads()), sends+helper.Sends()
		}
		sent = append(sent, r.memory.elements(max(0, sends-len(sent)))...)
		for w := range b.symbol {
			inputs = inputs[:0]
			for i := range reads {
				inputs = append(inputs, read[format.Elements(i)*b.symbol+w])
			}
			lost := b.placesOf(unit.Rows(), w, w+1)
			if slices.ContainsFunc(inputs, isNil) {
				failed = append(failed, lost...)
			} else if err := b.combine(unit, inputs, sent[:sends], lost); err != nil {
				return err
			}
		}
		read = read[format.Elements(reads)*b.symbol:]
	}
	if r.err != nil {
		return r.err
	}
	return b.decode(failed)
}

// combine runs the two steps of a repair: each helper's, on its own elements
// alone, and then the combiner's, on nothing but what they sent.
func (b *rebuilding) combine(unit *coding.RepairUnit, inputs, sent [][]byte, lost []place) error {
	sending := sent
	for _, helper := range unit.Helpers() {
		if err := helper.Run(inputs[:len(helper.Reads())], sending[:helper.Sends()]); err != nil {
			return err
		}
		inputs, sending = inputs[len(helper.Reads()):], sending[helper.Sends():]
	}
	b.cost.Transferred += format.Elements(len(sent)).Bytes()
	out := b.tx.memory.elements(len(lost))
	for i, p := range lost {
		b.rebuilt[p] = out[i]
	}
	return unit.Combine(sent, out)
}

func (b *rebuilding) decode(places []place) error {
	r := b.newReading(disk.Direct)
	defer r.release()
	for i, element := range r.fetch(places) {
		if element != nil {
			b.rebuilt[places[i]] = b.tx.memory.element()
			copy(b.rebuilt[places[i]], element)
		}
	}
	b.cost.Read += r.fetched.Bytes()
	b.cost.Transferred += r.fetched.Bytes()
	return r.err
}

// write writes a region's rebuilt columns, with new sums. An element that is
// beyond repair gets none, so that it never verifies.
func (b *rebuilding) write(r *region, out *Outcome) error {
	e, err := b.tx.editRegion(b.layout, r.number)
	if err != nil {
		return err
	}
	for column := range each(b.lost) {
		e.renew(column)
		for _, p := range b.livePlaces(r, column) {
			if element := b.rebuilt[p]; element != nil {
				b.tx.writeDirect(e, p, element)
				b.cost.Rebuilt += format.ElementSize
				continue
			}
			// Mending names every file that is hurt, and restores the parity if none is.
			b.store.suspect(format.RegionID{LayoutID: b.id, Number: r.number})
			if column < b.k && r.Live.Has(b.logicalOf(p)%b.regionData()) {
				out.lose(b.layout, b.logicalOf(p))
			}
		}
	}
	return nil
}

// renew starts a column's sums from nothing.
func (e *regionEdit) renew(column int) {
	e.pages[column], e.written = e.newPage(), e.written.With(column)
}
