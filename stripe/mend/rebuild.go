package mend

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// stepRegions is how many regions one commit rebuilds, before their partners are added.
const stepRegions = 4

// rebuilding is one step: some regions that all lack the same columns.
type rebuilding struct {
	*group.Layout
	tx       *stripe.Tx
	lost     coding.Columns
	unusable coding.Columns
	repair   *coding.Repair // nil where decoding is wanted, or all that can run
	regions  []*group.Region
	rebuilt  map[geometry.Place][]byte
	doubted  map[*group.Region]coding.Columns // which do not match their digests
	cost     Cost
}

// Rebuild restores the next few regions of a layout's columns that are behind,
// live stripes only. It uses the code's own repair unless told to decode.
func Rebuild(tx *stripe.Tx, id format.LayoutID, decode bool) (out Outcome, err error) {
	l := tx.Groups.Layout(id)
	if l == nil {
		return Outcome{Finished: true}, nil
	}
	var step *rebuilding
	var remaining, absent coding.Columns
	err = tx.Steadily(func() (err error) {
		step = &rebuilding{Layout: l, tx: tx, rebuilt: map[geometry.Place][]byte{}, doubted: map[*group.Region]coding.Columns{}}
		absent = l.Absent()
		remaining, err = step.choose(decode)
		if err != nil {
			return err
		}
		return step.run()
	})
	if err != nil {
		return out, err
	}
	tx.Repairs = true
	for _, r := range step.regions {
		if err := step.write(r, &out); err != nil {
			return out, err
		}
	}
	for c := range geometry.Each(l.Behind() &^ absent &^ remaining) {
		tx.CaughtUp(l, c)
	}
	out.Cost, out.Finished = step.cost, remaining == 0
	return out, nil
}

// choose picks the step's regions, and gives the columns that will still lack others.
func (b *rebuilding) choose(decode bool) (remaining coding.Columns, err error) {
	var alike []*group.Region
	absent := b.Absent()
	for number := range b.Regions() {
		r, err := b.Region(number)
		if err != nil {
			return 0, err
		}
		lacking := b.Lacking(r)
		switch lost := lacking &^ absent; {
		case lost == 0:
		case len(alike) == 0 || lost == b.lost:
			b.lost, b.unusable, alike = lost, b.unusable|lacking|absent, append(alike, r)
		default:
			remaining |= lost
		}
	}
	if !decode && len(alike) > 0 {
		b.repair, _ = b.Code.Repair(b.lost, b.AllColumns()&^b.unusable) // without one, decode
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
func (b *rebuilding) take(first *group.Region, alike []*group.Region) {
	b.regions = append(b.regions, first)
	for i := len(b.regions) - 1; i < len(b.regions) && b.repair != nil; i++ {
		for _, row := range b.repair.Unit(b.regions[i].Number * b.RegionRows).Rows() {
			at := slices.IndexFunc(alike, func(r *group.Region) bool { return r.Number == row/b.RegionRows })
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
		for row := r.Number * b.RegionRows; row < (r.Number+1)*b.RegionRows; row++ {
			if b.LiveIn(r.Live, row/b.StripeRows) > 0 {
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
		units, batch = append(units, unit), batch+format.Elements(len(unit.Rows()))*b.Symbol
		if batch >= group.Window*format.Elements(min(4, len(unit.Rows()))) {
			if err := b.regenerate(units); err != nil {
				return err
			}
			units, batch = nil, 0
		}
	}
	if err := b.regenerate(units); err != nil {
		return err
	}
	for some := range slices.Chunk(alone, int(max(1, group.Window/b.StripeColumn())*format.Elements(b.StripeRows))) {
		if err := b.decode(b.placesOf(some, 0, b.Symbol), 0); err != nil {
			return err
		}
	}
	for _, r := range b.regions {
		if err := b.verify(r); err != nil {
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
func (b *rebuilding) placesOf(rows []int64, w, end format.Elements) (places []geometry.Place) {
	for c := range geometry.Each(b.lost) {
		for _, row := range rows {
			for i := w; i < end; i++ {
				places = append(places, geometry.Place{Column: c, Index: format.Elements(row)*b.Symbol + i})
			}
		}
	}
	return places
}

// regenerate runs the two steps of a repair: each helper's, beside its disk, and
// then the combiner's, on nothing but what they sent. Where any of that is bad, it decodes.
func (b *rebuilding) regenerate(units []*coding.RepairUnit) error {
	if len(units) == 0 {
		return nil
	}
	r := b.NewReading(disk.Direct)
	defer r.Release()
	sent, err := r.Help(b.lost, b.AllColumns()&^b.unusable, units, b.regionsOf(units))
	if err != nil {
		return err
	}
	b.cost.Read += r.Fetched.Bytes()

	var failed []geometry.Place
	var inputs [][]byte
	for _, unit := range units {
		for w := range b.Symbol {
			inputs = inputs[:0]
			for _, helper := range unit.Helpers() {
				c := helper.Column()
				inputs, sent[c] = append(inputs, sent[c][:helper.Sends()]...), sent[c][helper.Sends():]
			}
			lost := b.placesOf(unit.Rows(), w, w+1)
			if slices.ContainsFunc(inputs, column.IsNil) {
				failed = append(failed, lost...)
				continue
			}
			b.cost.Transferred += format.Elements(len(inputs)).Bytes()
			out := b.tx.Memory.Elements(len(lost))
			for i, p := range lost {
				b.rebuilt[p] = out[i]
			}
			if err := unit.Combine(inputs, out); err != nil {
				return err
			}
		}
	}
	return b.decode(failed, 0)
}

func (b *rebuilding) regionsOf(units []*coding.RepairUnit) []*group.Region {
	wanted := map[int64]bool{}
	for _, unit := range units {
		for _, row := range unit.Rows() {
			wanted[row/b.RegionRows] = true
		}
	}
	regions := slices.DeleteFunc(slices.Clone(b.regions), func(r *group.Region) bool { return !wanted[r.Number] })
	slices.SortFunc(regions, func(a, b *group.Region) int { return int(a.Number - b.Number) })
	return regions
}

// decode works out some places from all columns but those to avoid.
func (b *rebuilding) decode(places []geometry.Place, avoid coding.Columns) error {
	r := b.NewReading(disk.Direct)
	defer r.Release()
	if avoid != 0 {
		r.Avoid = func(int64) coding.Columns { return avoid }
	}
	for i, element := range r.Fetch(places) {
		if element == nil {
			continue
		}
		if b.rebuilt[places[i]] == nil {
			b.rebuilt[places[i]] = b.tx.Memory.Element()
		}
		copy(b.rebuilt[places[i]], element)
	}
	b.cost.Read += r.Fetched.Bytes()
	b.cost.Transferred += r.Fetched.Bytes()
	return r.Err
}

// verify compares a region's rebuilt columns with the digests that they had. The
// inputs were verified, so they differ only if some parity is wrong under a true
// sum, as a fault of memory leaves it. Then each other column is left out in turn.
func (b *rebuilding) verify(r *group.Region) error {
	wrong := b.mismatched(r)
	if wrong == 0 {
		return nil
	}
	b.tx.Groups.Suspect(b.RegionID(r.Number))
	var places []geometry.Place
	for c := range geometry.Each(b.lost) {
		places = append(places, b.LivePlaces(r.Number, r.Live, c)...)
	}
	for c := range geometry.Each(b.AllColumns() &^ b.unusable) {
		if err := b.decode(places, b.lost.With(c)); err != nil || b.mismatched(r) == 0 {
			return err
		}
	}
	// Parity is as good as the data that it is made from.
	b.doubted[r] = wrong & (1<<b.K - 1)
	return b.decode(places, 0)
}

// mismatched is the columns that were rebuilt whole, and whose digests prove that wrong.
func (b *rebuilding) mismatched(r *group.Region) (wrong coding.Columns) {
	for c := range geometry.Each(b.lost & coding.Columns(r.Exact)) {
		page, whole := b.Column(c).NewPage(), r.Columns[c].Digest != 0
		for _, p := range b.LivePlaces(r.Number, r.Live, c) {
			whole = whole && b.rebuilt[p] != nil
			b.Column(c).SetSum(page, p.Index, b.rebuilt[p])
		}
		if whole && !b.Matches(r, c, page) {
			wrong = wrong.With(c)
		}
	}
	return wrong
}

// write writes a region's rebuilt columns, with new sums. An element that is
// beyond repair gets none, so that it never verifies.
func (b *rebuilding) write(r *group.Region, out *Outcome) error {
	edit, err := b.tx.Region(b.Layout, r.Number)
	if err != nil {
		return err
	}
	var lost losses
	wounded := false
	edit.Restores = true
	for c := range geometry.Each(b.lost) {
		doubted := b.doubted[r].Has(c)
		edit.Renew(c, doubted && r.Lost.Count(0, b.RegionData()) == 0)
		for _, p := range b.LivePlaces(r.Number, r.Live, c) {
			element, e := b.rebuilt[p], b.LogicalOf(p)
			if element != nil {
				b.tx.Restore(edit, p, element)
				b.cost.Rebuilt += format.ElementSize
			}
			wounded = wounded || element == nil || doubted
			if bit := e % b.RegionData(); (element == nil || doubted) && c < b.K && r.Live.Has(bit) {
				lost.add(b.Layout, e)
				edit.Next.Lost.Set(bit, bit+1, doubted || r.Lost.Has(bit))
			}
		}
	}
	if !wounded {
		return nil
	}
	// Mending finds every element that is hurt, and restores the parity if no file needs any.
	b.tx.Groups.Suspect(b.RegionID(r.Number))
	return out.wound(b.tx.Edit, b.RegionID(r.Number), lost)
}
