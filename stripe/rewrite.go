package stripe

import (
	"errors"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// ErrNoRoom means that the members have no room for the next step of a rewrite. Nothing has changed.
var ErrNoRoom = errors.New("there is no room to move the data to")

// Arrangement is members that could hold a group.
type Arrangement struct{ rooms []room }

// Members lists them. There are none if the group fits nowhere.
func (a Arrangement) Members() (all []*members.Member) {
	for _, r := range a.rooms {
		all = append(all, r.member)
	}
	return all
}

// Arranger finds the widest arrangement for a layout's data, on the active
// members that are In and would have the most room without that layout.
func (s *Store) Arranger() func(Layout) Arrangement {
	_, code := s.Shape()
	all := slices.DeleteFunc(s.space.roomiest(), func(r room) bool { return !r.member.In() })
	stripe := s.newGeometry(code).stripeColumn().Bytes()
	return func(l Layout) Arrangement {
		rooms := slices.Clone(all)
		for i := range rooms {
			if slices.Contains(l.Members, rooms[i].member) {
				rooms[i].bytes += l.ColumnBytes
			}
		}
		sortRooms(rooms)
		for k := min(code.Data(), len(rooms)-code.Parity()); k > 0; k-- {
			if width := k + code.Parity(); rooms[width-1].bytes >= (l.DataBytes/int64(k)+stripe-1)/stripe*stripe {
				return Arrangement{rooms[:width]}
			}
		}
		return Arrangement{}
	}
}

// Rewrite moves the next part of a group to its new layout, which it first
// makes from the arrangement if there is none. No extent changes, and each step
// is one commit: the part is written and synced afresh, and its old place is
// freed only by the commit that points to the new one.
func (tx *Tx) Rewrite(id format.GroupID, onto Arrangement) (out Outcome, err error) {
	g := tx.store.group(id)
	// The shape may have changed since the arrangement was made.
	if k := len(onto.rooms) - tx.store.code.Parity(); g == nil || len(g.layouts) == 1 && (k < 1 || k > tx.store.code.Data()) {
		return Outcome{Finished: true}, nil
	}
	e := tx.editGroup(g)
	if len(e.layouts) == 1 {
		s := tx.store
		l := s.layoutOn(g, e.layouts[0].id.Generation+1, s.code, onto.rooms)
		e.layouts, e.record.Layouts, e.reshaped = append(e.layouts, l), append(e.record.Layouts, l.record), true
		e.record.Layouts[1].Columns = slices.Clone(l.record.Columns)
		e.record.Capacity = format.Elements(l.stripes(e.record.Capacity)) * l.stripeData()
	}
	from, to := e.layouts[0], e.layouts[1]
	tx.repairs = true
	tx.required = slices.DeleteFunc(slices.Clone(to.holders), func(m *members.Member) bool { return m.View().Role == format.Narrowing })
	stripes, live, err := tx.nextStripes(from, to, e.record)
	if err != nil {
		return out, err
	}
	if err := tx.checkTarget(to, len(stripes)); err != nil {
		return out, err
	}
	if err := tx.move(from, to, stripes, live, &out); err != nil {
		return out, err
	}
	if len(stripes) > 0 {
		e.record.Cursor = format.Elements(stripes[len(stripes)-1]+1) * to.stripeData()
	}
	out.Rebuilt = int64(len(stripes)*to.n) * to.stripeColumn().Bytes()
	out.Read = format.Elements(len(live)).Bytes()
	out.Finished = format.Elements(len(live)) >= from.record.LiveElements
	if !out.Finished && len(live) == 0 {
		return out, errors.Join(format.ErrCorrupt, errors.New("a group counts more live elements than it has"))
	}
	return out, nil
}

// nextStripes lists the new layout's next stripes that will be live, and their live elements.
func (tx *Tx) nextStripes(from, to *layout, g format.Group) (stripes []int64, live []format.Elements, err error) {
	budget := min(commitElements/to.stripeData(), format.Elements(tx.store.Allowance()/2/to.stripeColumn().Bytes()))
	for start := g.Cursor; start < g.Capacity && len(stripes) < int(max(1, budget)); start += to.stripeData() {
		before := len(live)
		err := from.regionParts(start, start+to.stripeData(), func(number int64, first, end format.Elements) error {
			r, err := from.region(number)
			for i := first; err == nil && i < end && len(r.Live) > 0; i++ {
				if r.Live.Has(i) {
					live = append(live, format.Elements(number)*from.regionData()+i)
				}
			}
			return err
		})
		if err != nil {
			return nil, nil, err
		}
		if len(live) > before {
			stripes = append(stripes, int64(start/to.stripeData()))
		}
	}
	return stripes, live, nil
}

// checkTarget makes sure that the step will neither lower redundancy nor fill a
// member. It may use the slack, as the old place comes back soon.
func (tx *Tx) checkTarget(to *layout, stripes int) error {
	if slices.ContainsFunc(tx.required, func(m *members.Member) bool { return !m.In() }) {
		return ErrInterrupted
	}
	active := slices.DeleteFunc(slices.Clone(to.holders), func(m *members.Member) bool { return m.View().Role != format.Active })
	if !tx.store.space.hasRoom(active, int64(stripes)*to.stripeColumn().Bytes()-tx.store.Allowance()*3/4) {
		return ErrNoRoom
	}
	return nil
}

func (tx *Tx) move(from, to *layout, stripes []int64, live []format.Elements, out *Outcome) error {
	places := make([]place, len(live))
	for i, e := range live {
		places[i] = from.placeOf(e)
	}
	r := from.newReading(disk.Direct)
	tx.readings = append(tx.readings, r)
	var found [][]byte
	edits := make([]*regionEdit, len(stripes))
	err := tx.steadily(func() (err error) {
		found = r.fetch(places)
		for i, stripe := range stripes {
			if edits[i], err = tx.editRegion(to, stripe/to.regionStripes()); err != nil {
				return err
			}
			if !edits[i].open(to.allColumns()) {
				return ErrInterrupted
			}
		}
		return r.err
	})
	for i := 0; err == nil && i < len(stripes); i++ {
		start := format.Elements(stripes[i]) * to.stripeData()
		data := make([][]byte, to.stripeData())
		for ; err == nil && len(live) > 0 && live[0] < start+to.stripeData(); live, found = live[1:], found[1:] {
			data[live[0]-start] = found[0]
			err = tx.moveElement(from, edits[i], live[0], found[0] == nil, out)
		}
		tx.writeStripe(edits[i], stripes[i], data)
	}
	return err
}

// moveElement hands over the marks of one element.
func (tx *Tx) moveElement(from *layout, to *regionEdit, e format.Elements, unreadable bool, out *Outcome) error {
	old, err := tx.editRegion(from, int64(e/from.regionData()))
	if err != nil {
		return err
	}
	was, is := e%from.regionData(), e%to.regionData()
	to.next.Live.Set(is, is+1, true)
	if unreadable || old.next.Lost.Has(was) {
		to.next.Lost.Set(is, is+1, true)
		out.lose(from, e)
	}
	old.next.Live.Set(was, was+1, false)
	old.next.Lost.Set(was, was+1, false)
	return nil
}
