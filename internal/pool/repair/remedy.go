package repair

import (
	"fmt"
	"slices"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
)

// narrowingSpeed is the bytes a second that a member is taken to read and write again.
const narrowingSpeed = 50 << 20

// remedy is the first way that is possible to do without a member that is gone.
type remedy struct {
	Prospect
	// apply needs the commit lock. It is nil if there is no way.
	apply func() error
	spare *members.Member
}

func (w *Worker) remedyFor(m *members.Member, p *plan) remedy {
	v, need := m.View(), bytesOn(m, p.layouts)
	r := remedy{Prospect: Prospect{Member: m, Due: v.Since.Add(w.Delay)}}
	way := func(text string, apply func() error) remedy {
		r.Remedy, r.apply = text, apply
		return r
	}
	if old := w.predecessor(m); old != nil {
		return way(old.View().Path+" will stay in its place", func() error {
			return w.stop(fmt.Sprintf("%s failed while it was replacing %s, which stays in use", v.Path, old.View().Path))
		})
	}
	metadata := w.Journal.MetadataBytes()
	if free, ok := m.Vacancy(); ok && stripe.RoomOn(free, free, metadata) >= need {
		return way("it will be rebuilt at its own path", func() error { return w.fillVacancy(m) })
	}
	for _, spare := range w.inRole(format.Spare) {
		s := spare.View()
		claimed := slices.ContainsFunc(p.remedies, func(other remedy) bool { return other.spare == spare })
		if s.Attached && !claimed && stripe.RoomOn(s.Size, s.Free, metadata) >= need {
			r.spare = spare
			return way("it will be rebuilt on the spare "+s.Path, func() error { return w.handOver(m, spare) })
		}
	}
	if v.Role == format.Away {
		return r
	}
	shape, code := w.Store.Shape()
	active := w.inRole(format.Active)
	gone := slices.DeleteFunc(slices.Clone(active), (*members.Member).In)
	survivors := len(active) - len(gone)
	if targets := w.freeSpaceFor(m, p); targets != nil && (survivors >= shape.Data+shape.Parity || v.Role == format.Leaving) {
		return way("it will be rebuilt in free space on the other members", func() error { return w.spread(m, targets) })
	}
	if v.Role == format.Narrowing || w.NoNarrow && v.Role != format.Leaving || survivors <= shape.Parity {
		return r
	}
	if r.Short = w.Store.Fit(code, gone); r.Short > 0 {
		return r
	}
	// This moves everything, which a disk that is merely late must not cost.
	r.Due = v.Since.Add(max(w.Delay, time.Duration(need/narrowingSpeed)*time.Second/10))
	return way("the data will be rewritten over the other members", func() error {
		m.Update(func(e *format.Member) { e.Role = format.Narrowing })
		return w.saveRoster()
	})
}

// predecessor is the member that is handing over to m, and is still there to take it back.
func (w *Worker) predecessor(m *members.Member) *members.Member {
	for _, old := range w.inRole(format.Leaving) {
		if old.View().Successor == m.ID && old.In() {
			return old
		}
	}
	return nil
}

func (w *Worker) saveRoster() error {
	if err := w.Pool.Change(nil); err != nil {
		return err
	}
	return w.Pool.Checkpoint()
}

func (w *Worker) fillVacancy(m *members.Member) error {
	candidate, err := w.Set.VetVacancy(m)
	var next *members.Member
	if err == nil {
		next, err = w.Set.Enlist(candidate, format.MemberID(w.Pool.Random()), format.Spare)
	}
	if err != nil {
		w.Log.Warn("the replacement could not be used", "member", m.View().Path, "error", err)
		m.Postpone(patience)
		return nil
	}
	return w.handOver(m, next)
}

// handOver gives all columns of a member that is gone to a spare.
func (w *Worker) handOver(old, next *members.Member) error {
	w.Log.Info("a member's place is taken", "member", old.View().Path, "by", next.View().Path)
	return w.admit([]*members.Member{next}, func(tx *stripe.Tx) error {
		if notAdmitted(next) != nil {
			return nil
		}
		for _, l := range w.Store.Layouts() {
			if slices.Contains(l.Members, old) {
				tx.Reassign(l.ID, old, next)
			}
		}
		w.retire(old)
		return nil
	})
}

// retiredKept bounds the roster. A member that was forgotten is still never written to.
const retiredKept = 32

func (w *Worker) retire(m *members.Member) {
	if retired := w.inRole(format.Retired); len(retired) >= retiredKept {
		w.Set.Forget(retired[0])
	}
	m.Update(func(e *format.Member) { e.Role, e.Offline, e.Successor = format.Retired, false, 0 })
}

type target struct {
	layout format.LayoutID
	member *members.Member
}

// freeSpaceFor finds each of a member's columns a place on a member that has
// none of that layout, or gives nil.
func (w *Worker) freeSpaceFor(m *members.Member, p *plan) []target {
	others := slices.DeleteFunc(w.inRole(format.Active), isOut)
	rooms := map[*members.Member]int64{}
	for _, other := range others {
		rooms[other] = w.Store.Room(other)
	}
	for _, l := range p.layouts {
		for _, other := range l.Behind {
			rooms[other] -= l.ColumnBytes // it may not be on the disk yet
		}
	}
	targets := []target{}
	for _, l := range p.layouts {
		if !slices.Contains(l.Members, m) {
			continue
		}
		var best *members.Member
		for _, other := range others {
			if !slices.Contains(l.Members, other) && rooms[other] >= l.ColumnBytes && (best == nil || rooms[other] > rooms[best]) {
				best = other
			}
		}
		if best == nil {
			return nil
		}
		rooms[best] -= l.ColumnBytes
		targets = append(targets, target{l.ID, best})
	}
	return targets
}

func (w *Worker) spread(m *members.Member, targets []target) error {
	w.Log.Info("a member's columns go into free space", "member", m.View().Path)
	err := w.Pool.Change(func(tx *stripe.Tx) error {
		for _, t := range targets {
			tx.Reassign(t.layout, m, t.member)
		}
		w.retire(m)
		return nil
	})
	if err != nil {
		return err
	}
	return w.Pool.Checkpoint()
}

// dismiss ends the leaving or narrowing of a member that holds nothing any more.
func (w *Worker) dismiss(m *members.Member) error {
	if err := w.Pool.Checkpoint(); err != nil {
		return err
	}
	v := m.View()
	switch {
	case v.Role == format.Narrowing && !v.Offline:
		m.Update(func(e *format.Member) { e.Role = format.Away })
	case v.Role == format.Leaving && v.Successor != 0:
		w.retire(m)
	default:
		return w.forget(m)
	}
	return w.saveRoster()
}

func (w *Worker) forget(m *members.Member) error {
	w.Set.Forget(m)
	if err := w.saveRoster(); err != nil {
		m.Refuse(nil)
		return err
	}
	if err := m.Erase(); err != nil {
		w.Log.Warn("a member was removed, but its files were not all deleted", "member", m.View().Path, "error", err)
	}
	return nil
}

// stop gives up what the user asked for, and keeps the members that were leaving.
func (w *Worker) stop(why string) error {
	for _, m := range w.inRole(format.Leaving) {
		m.Update(func(e *format.Member) { e.Role, e.Successor = format.Active, 0 })
	}
	w.Log.Warn("a change has stopped", "reason", why)
	if err := w.changeShape(func(s *format.Shape) { s.Stopped = why }); err != nil {
		return err
	}
	w.Pool.Tell("move-stopped", "")
	return nil
}

func (w *Worker) changeShape(change func(*format.Shape)) error {
	shape, _ := w.Store.Shape()
	change(&shape)
	if err := w.Pool.Change(func(tx *stripe.Tx) error { return tx.SetShape(shape) }); err != nil {
		return err
	}
	return w.Pool.Checkpoint()
}
