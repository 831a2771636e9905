package mend

import (
	"errors"
	"fmt"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/space"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// ErrNoRoom means that the members have no room for the next step of a rewrite.
var ErrNoRoom = fmt.Errorf("%w: there is no room to move the data to", stripe.ErrDeclined)

// AwaitedError means that the next step of a rewrite would give up data that an absent member may hold.
type AwaitedError struct {
	Member format.MemberID
	// Element is the first such.
	Element format.Span
}

func (e AwaitedError) Error() string {
	return "some data may be on member " + e.Member.String() + " alone"
}
func (AwaitedError) Unwrap() error { return stripe.ErrDeclined }

// rewriting is one step.
type rewriting struct {
	tx       *stripe.Tx
	from, to *group.Layout
	stripes  []int64           // of the new layout
	live     []format.Elements // in those
	out      Outcome
}

// Rewrite moves the next part of a group to its new layout, which it first makes
// on some members if there is none. No extent changes, and each step is one
// commit: the part is written and synced afresh, and its old place is freed only
// by the commit that points to the new one.
func Rewrite(tx *stripe.Tx, id format.GroupID, onto []format.MemberID) (Outcome, error) {
	g := tx.Groups.Group(id)
	_, code := tx.Groups.Shape()
	// The shape may have changed since the members were chosen.
	if k := len(onto) - code.Parity(); g == nil || len(g.Layouts) == 1 && (k < 1 || k > code.Data()) {
		return Outcome{Finished: true}, nil
	}
	if len(g.Layouts) == 1 {
		tx.Relayout(g, onto)
	}
	draft := tx.Draft(g)
	step := rewriting{tx: tx, from: draft.Layouts[0], to: draft.Layouts[1]}
	tx.Repairs = true
	tx.Required = slices.DeleteFunc(slices.Clone(step.to.Holders), func(m *members.Member) bool { return m.State().Role == format.Narrowing })
	for _, stage := range []func() error{func() error { return step.choose(draft.Record) }, step.checkTarget, step.move} {
		if err := stage(); err != nil {
			return Outcome{}, err
		}
	}
	if n := len(step.stripes); n > 0 {
		draft.Record.Cursor = format.Elements(step.stripes[n-1]+1) * step.to.StripeData()
	}
	out := step.out
	out.Rebuilt = int64(len(step.stripes)*step.to.N) * step.to.StripeColumn().Bytes()
	out.Read = format.Elements(len(step.live)).Bytes()
	out.Finished = format.Elements(len(step.live)) >= step.from.Record.LiveElements
	if !out.Finished && len(step.live) == 0 {
		return out, errors.Join(format.ErrCorrupt, errors.New("a group counts more live elements than it has"))
	}
	return out, nil
}

// choose lists the new layout's next stripes that will be live, and their live elements.
func (w *rewriting) choose(g format.Group) error {
	most := w.tx.Budget.StepStripes(space.Stripe{Data: w.to.K, Column: w.to.StripeColumn()})
	for start := g.Cursor; start < g.Capacity && len(w.stripes) < most; start += w.to.StripeData() {
		before := len(w.live)
		err := w.from.RegionParts(start, start+w.to.StripeData(), func(number int64, first, end format.Elements) error {
			r, err := w.from.Region(number)
			for i := first; err == nil && i < end && len(r.Live) > 0; i++ {
				if r.Live.Has(i) {
					w.live = append(w.live, format.Elements(number)*w.from.RegionData()+i)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
		if len(w.live) > before {
			w.stripes = append(w.stripes, int64(start/w.to.StripeData()))
		}
	}
	return nil
}

// checkTarget makes sure that the step will neither lower redundancy nor fill a member.
func (w *rewriting) checkTarget() error {
	if slices.ContainsFunc(w.tx.Required, func(m *members.Member) bool { return !m.In() }) {
		return stripe.ErrInterrupted
	}
	view := w.tx.Groups.Set.View()
	active := slices.DeleteFunc(slices.Clone(w.to.HolderIDs), func(id format.MemberID) bool { return view.Get(id).Role != format.Active })
	if !w.tx.Budget.MayMove(active, int64(len(w.stripes))*w.to.StripeColumn().Bytes()) {
		return ErrNoRoom
	}
	return nil
}

func (w *rewriting) move() error {
	var found [][]byte
	regions := make([]*group.RegionEdit, len(w.stripes))
	err := w.tx.Steadily(func() (err error) {
		found, err = w.fetch()
		for i := 0; err == nil && i < len(w.stripes); i++ {
			regions[i], err = w.tx.Region(w.to, w.stripes[i]/w.to.RegionStripes())
			if err == nil && !regions[i].Open(w.to.AllColumns()) {
				return stripe.ErrInterrupted
			}
		}
		return err
	})
	live, wounded := w.live, false
	for i := 0; err == nil && i < len(w.stripes); i++ {
		start := format.Elements(w.stripes[i]) * w.to.StripeData()
		data := make([][]byte, w.to.StripeData())
		for ; err == nil && len(live) > 0 && live[0] < start+w.to.StripeData(); live, found = live[1:], found[1:] {
			data[live[0]-start], wounded = found[0], wounded || found[0] == nil
			err = w.moveMarks(regions[i], live[0], found[0] == nil)
		}
		w.tx.WriteStripe(regions[i], w.stripes[i], data)
	}
	for _, r := range slices.Compact(regions) {
		if err == nil && wounded {
			err = w.recordLost(r)
		}
	}
	return err
}

// fetch reads the step's elements, and gives nil for those that must be given up.
// That is never done while a member that may have them is merely absent.
func (w *rewriting) fetch() ([][]byte, error) {
	places := make([]geometry.Place, len(w.live))
	for i, e := range w.live {
		places[i] = w.from.PlaceOf(e)
	}
	reading := w.tx.NewReading(w.from, disk.Direct)
	found := reading.Fetch(places)
	if slices.ContainsFunc(found, column.IsNil) {
		found = reading.Fetch(places) // a read error may pass
	}
	hope := -1
	var r *group.Region
	for i, e := range w.live {
		if number := int64(e / w.from.RegionData()); reading.Err == nil && (r == nil || r.Number != number) {
			r, reading.Err = w.from.Region(number)
		}
		if reading.Err != nil {
			return nil, reading.Err
		}
		mayBeHeld := found[i] == nil
		if r.Lost.Has(e % w.from.RegionData()) {
			found[i], mayBeHeld = nil, slices.ContainsFunc(r.Earlier, func(e format.EarlierDigest) bool { return e.Doubted })
		}
		if mayBeHeld && hope < 0 {
			hope = i
		}
	}
	if hope < 0 {
		return found, nil
	}
	if m := w.from.Awaited(); m != nil {
		return nil, AwaitedError{m.ID, format.Span{Group: w.from.ID.Group, Start: w.live[hope], Count: 1}}
	}
	return found, nil
}

// moveMarks hands over the marks of one element.
func (w *rewriting) moveMarks(to *group.RegionEdit, e format.Elements, lost bool) error {
	bit := e % w.to.RegionData()
	to.Next.Live.Set(bit, bit+1, true)
	to.Next.Lost.Set(bit, bit+1, lost)
	return w.tx.SetLive(w.from, e, e+1, false)
}

func (w *rewriting) recordLost(r *group.RegionEdit) error {
	var lost losses
	for start, end := range r.Next.Lost.Runs {
		lost = append(lost, format.Span{Group: r.ID.Group, Start: format.Elements(r.Base.Number)*r.RegionData() + start, Count: end - start})
	}
	if len(lost) == 0 {
		return nil
	}
	return w.out.wound(w.tx.Edit, r.RegionID(r.Base.Number), lost)
}
