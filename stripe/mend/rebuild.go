package mend

import (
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

const (
	// leastRegions is how many a step rebuilds however much it is hurried, so that a busy pool still heals.
	leastRegions = 4
	// mostPartners bounds the regions of one batch.
	mostPartners = 12
	// helpElements is what a helper reads at a time: enough to pay for a seek between partners.
	helpElements = 4 * group.Window
)

// shortfall is the regions of a layout that lack the same columns.
type shortfall struct {
	*group.Layout
	store    *group.Store
	lost     coding.Columns
	unusable coding.Columns
	repair   *coding.Repair  // nil where decoding is wanted, or all that can run
	left     []*group.Region // in no batch yet
	others   coding.Columns  // which other regions lack
}

// rebuilding is one batch: a region, and those in which its rows have their partners.
type rebuilding struct {
	*shortfall
	regions []*group.Region
	memory  column.Arena
	rebuilt map[geometry.Place][]byte
	doubted map[*group.Region]coding.Columns // which do not match their digests
	cost    Cost
}

// Rebuild restores the next regions of a layout's columns that are behind, live
// stripes only. It uses the code's own repair unless told to decode. If a member
// comes or goes meanwhile, it gives stripe.ErrInterrupted.
func Rebuild(tx *stripe.Tx, id format.LayoutID, decode bool, more More) (Outcome, error) {
	l := tx.Groups.Layout(id)
	if l == nil {
		return Outcome{Finished: true}, nil
	}
	return steadily(tx, func() (Outcome, error) { return rebuild(tx, l, decode, more) })
}

func rebuild(tx *stripe.Tx, l *group.Layout, decode bool, more More) (out Outcome, err error) {
	s, err := shortfallOf(tx.Groups.Store, l, decode)
	if err != nil {
		return out, err
	}
	all, read := len(s.left), int64(0)
	err = members.Overlap(tx.Groups.Set, func() (*rebuilding, error) {
		done := all - len(s.left)
		if len(s.left) == 0 || int64(done)*l.RegionColumn().Bytes() >= tx.Scale().Step() || done >= leastRegions && !more(read) {
			return nil, nil
		}
		b := s.nextBatch()
		err := b.run()
		read += b.cost.Read
		return b, err
	}, func(b *rebuilding) error { return b.send(tx, &out) })
	if err != nil {
		return out, err
	}
	remaining := s.others
	if len(s.left) > 0 {
		remaining |= s.lost
	}
	for c := range geometry.Each(l.Behind() &^ l.Absent() &^ remaining) {
		tx.CaughtUp(l, c)
	}
	out.Finished = remaining == 0
	return out, nil
}

// shortfallOf goes by the first region that lacks a column whose member is there.
func shortfallOf(store *group.Store, l *group.Layout, decode bool) (*shortfall, error) {
	s, absent := &shortfall{Layout: l, store: store}, l.Absent()
	for number := range l.Regions() {
		r, err := l.Region(number)
		if err != nil {
			return nil, err
		}
		lacking := l.Lacking(r)
		switch lost := lacking &^ absent; {
		case lost == 0:
		case len(s.left) == 0 || lost == s.lost:
			s.lost, s.unusable, s.left = lost, s.unusable|lacking|absent, append(s.left, r)
		default:
			s.others |= lost
		}
	}
	if !decode && len(s.left) > 0 {
		s.repair, _ = l.Code.Repair(s.lost, l.AllColumns()&^s.unusable) // without one, decode
	}
	return s, nil
}

func (s *shortfall) nextBatch() *rebuilding {
	b := &rebuilding{shortfall: s, rebuilt: map[geometry.Place][]byte{}, doubted: map[*group.Region]coding.Columns{}}
	b.regions, s.left = []*group.Region{s.left[0]}, s.left[1:]
	for i := 0; i < len(b.regions) && s.repair != nil; i++ {
		for _, row := range s.repair.Unit(b.regions[i].Number * s.RegionRows).Rows() {
			at := slices.IndexFunc(s.left, func(r *group.Region) bool { return r.Number == row/s.RegionRows })
			if at >= 0 && len(b.regions) < mostPartners {
				b.regions = append(b.regions, s.left[at])
				s.left = slices.Delete(s.left, at, at+1)
			}
		}
	}
	return b
}

// send writes the batch, which was verified, to its members.
func (b *rebuilding) send(tx *stripe.Tx, out *Outcome) error {
	for _, r := range b.regions {
		if err := b.write(tx, r, out); err != nil {
			return err
		}
	}
	out.Cost = out.Add(b.cost)
	if err := tx.Send(); err != nil {
		return err
	}
	b.memory.Release()
	return nil
}

// run rebuilds the live rows, and verifies them.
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
	var gathered format.Elements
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
		units, gathered = append(units, unit), gathered+format.Elements(len(unit.Rows()))*b.Symbol
		if gathered >= helpElements {
			if err := b.regenerate(units); err != nil {
				return err
			}
			units, gathered = nil, 0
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
			out := b.memory.Elements(len(lost))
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
			b.rebuilt[places[i]] = b.memory.Element()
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
	b.store.Suspect(b.RegionID(r.Number))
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
func (b *rebuilding) write(tx *stripe.Tx, r *group.Region, out *Outcome) error {
	edit, err := tx.Region(b.Layout, r.Number)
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
				tx.Restore(edit, p, element)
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
	b.store.Suspect(b.RegionID(r.Number))
	return out.wound(tx.Edit, b.RegionID(r.Number), lost)
}
