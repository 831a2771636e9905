package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
)

// plainCode is Reed-Solomon, which has stripes of one row and exists at every
// geometry. It is the last resort for data that was promised a place, and is
// rewritten like any other that does not fit the pool's shape.
const plainCode = "diagonal:s=1"

// allocator remembers where the search for room stands. Nothing in it is needed for correctness.
type allocator struct {
	// next is the first stripe to try. Its layout is filled to the end before another is chosen.
	next stripeAt
	// last was written last, and may be partly empty.
	last stripeAt
	// exhausted layouts have no stripe to give until some are freed.
	exhausted map[*layout]bool
	// passed says that stripes before next may have been freed since they were tried.
	passed bool
	// holey is the group in which holes were last found.
	holey format.GroupID
}

type stripeAt struct {
	layout *layout
	stripe int64
}

func (a *allocator) reconsider() { a.exhausted, a.passed = nil, true }

// settled is whether a layout is its group's only one.
func (l *layout) settled() bool { return !l.gone && len(l.group.layouts) <= 1 }

// fits is whether a layout has the code that the pool would give it.
func (l *layout) fits(code *coding.Code) bool {
	return l.parity() == code.Parity() && l.k <= code.Data() && l.code.Name() == l.store.narrowed(code, l.k).Name()
}

// narrowed is code.WithData, remembered.
func (s *Store) narrowed(code *coding.Code, k int) *coding.Code {
	if k == code.Data() {
		return code
	}
	s.narrowMu.Lock()
	defer s.narrowMu.Unlock()
	key := narrowKey{code, k}
	if s.narrow[key] == nil {
		s.narrow[key] = code.WithData(k)
	}
	return s.narrow[key]
}

type narrowKey struct {
	code *coding.Code
	k    int
}

// takeStripe finds a dead stripe and opens its region, or gives nil.
func (tx *Tx) takeStripe(force bool) (*regionEdit, int64, error) {
	s, a := tx.store, &tx.store.allocator
	for {
		l := a.next.layout
		if l == nil || !s.fillable(l, force) {
			if l = tx.chooseLayout(force); l == nil {
				return nil, 0, nil
			}
			a.next, a.passed = stripeAt{l, 0}, false
		}
		for stripes := l.stripes(l.group.record.Capacity); a.next.stripe < stripes; a.next.stripe++ {
			if !force && !s.space.holdsStripe(l, a.next.stripe) {
				break
			}
			if e, err := tx.openDead(l, a.next.stripe); e != nil || err != nil {
				a.next.stripe++
				return e, a.next.stripe - 1, err
			}
		}
		if a.exhausted == nil {
			a.exhausted = map[*layout]bool{}
		}
		a.exhausted[l], a.next = !a.passed, stripeAt{}
	}
}

// openDead opens a stripe's region, if the stripe is free and would be safe there.
func (tx *Tx) openDead(l *layout, stripe int64) (*regionEdit, error) {
	number := stripe / l.regionStripes()
	live, err := tx.liveNow(l, number)
	if err != nil || l.liveIn(live, stripe) > 0 || l.freed[number].Has(format.Elements(stripe%l.regionStripes())) {
		return nil, err
	}
	e, err := tx.editRegion(l, number)
	if err != nil {
		return nil, err
	}
	var ok bool
	err = tx.steadily(func() error { ok = e.open(l.allColumns()); return nil })
	if !ok || err != nil {
		return nil, err
	}
	return e, nil
}

// fillable is whether a layout may take another stripe.
func (s *Store) fillable(l *layout, force bool) bool {
	if !l.settled() || s.allocator.exhausted[l] {
		return false
	}
	if force {
		// What is set aside holds a few rows, but not a whole codeword.
		return l.stripeRows == 1 && l.parity() == s.code.Parity()
	}
	// Its first dead stripe comes no later than this one.
	return l.fits(s.code) && s.space.holdsStripe(l, l.record.LiveStripes)
}

// chooseLayout prefers full redundancy, then the groups that there are.
func (tx *Tx) chooseLayout(force bool) *layout {
	s := tx.store
	for _, degraded := range []bool{false, true} {
		for l := range s.layouts {
			if l.record.LiveStripes < l.stripes(l.group.record.Capacity) && (degraded || l.absent() == 0) && s.fillable(l, force) {
				return l
			}
		}
		if l := tx.newGroup(degraded, force); l != nil {
			return l
		}
	}
	return nil
}

// newGroup goes on the members with the most room, and is narrower when fewer
// than n have any. A member that is out keeps its column in new groups until
// its place is settled, so that a short absence costs no rewrite.
func (tx *Tx) newGroup(degraded, force bool) *layout {
	s := tx.store
	rooms := s.space.roomiest()
	if !force {
		least := s.newGeometry(s.code).stripeColumn().Bytes()
		rooms = slices.DeleteFunc(rooms, func(r room) bool { return r.bytes < least })
	}
	n := s.code.Data() + s.code.Parity()
	width := min(n, len(rooms))
	in, out := byPresence(rooms)
	if rooms = slices.Concat(in, out); width <= s.code.Parity() || !degraded && len(in) < width {
		return nil
	}
	height := s.columnLimit()
	if len(rooms) > n {
		// Low groups at the end let the members fill up evenly.
		height = min(height, max(s.scale.Region, format.Elements(rooms[width-1].bytes/4/format.ElementSize)))
	}
	g := &group{id: s.nextGroup}
	code := s.code
	if force && code.StripeRows() > 1 {
		code, _ = s.codeNamed(plainCode, code.Data(), code.Parity())
	}
	l := s.layoutOn(g, 0, code, rooms[:width])
	if !force && !s.space.hasRoom(l.holders, l.stripeColumn().Bytes()) {
		return nil
	}
	g.layouts = []*layout{l}
	g.record = format.Group{Capacity: format.Elements(l.rowsFor(l.code, height)*int64(l.k)) * l.symbol, Layouts: []format.Layout{l.record}}
	tx.editGroup(g).reshaped = true
	s.nextGroup++
	next := format.Counter(s.nextGroup)
	tx.batch.Put(format.NextGroupKey(), format.Marshal(&next))
	return l
}

// columnLimit is the most elements that a new column should have.
func (s *Store) columnLimit() format.Elements { return s.scale.columnLimit(s.space.smallestMember()) }

// newGeometry is the geometry that a new layout gets under a code.
func (s *Store) newGeometry(code *coding.Code) geometry {
	return s.scale.geometryFor(code, s.columnLimit())
}

// layoutOn makes an empty layout. The order of the columns rotates from group
// to group, so that parity, which takes every small write, is spread evenly.
func (s *Store) layoutOn(g *group, generation format.Generation, code *coding.Code, rooms []room) *layout {
	code = s.narrowed(code, len(rooms)-code.Parity())
	l := &layout{
		geometry: s.newGeometry(code),
		store:    s, group: g, id: format.LayoutID{Group: g.id, Generation: generation}, code: code,
	}
	for _, m := range s.set.All() {
		if slices.ContainsFunc(rooms, func(r room) bool { return r.member == m }) {
			l.holders = append(l.holders, m)
		}
	}
	turn := int((g.id - 1) % format.GroupID(l.n))
	l.holders = slices.Concat(l.holders[turn:], l.holders[:turn])
	l.record = format.Layout{Generation: generation, Code: code.Name(), Data: l.k, Parity: l.parity(), Symbol: l.symbol, RegionRows: l.regionRows}
	for _, m := range l.holders {
		l.record.Columns = append(l.record.Columns, format.Column{Member: m.ID})
	}
	return l
}
