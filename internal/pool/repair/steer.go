package repair

import (
	"errors"
	"fmt"
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/report"
	"ecfs/stripe"
)

// This file holds and takes back what the user has asked for.

// Paused is whether moves and scrubs are held.
func (w *Worker) Paused() bool {
	shape, _ := w.Store.Shape()
	return shape.Paused
}

// SetPaused holds moves and scrubs, durably, or lets them go on.
func (w *Worker) SetPaused(paused bool) error {
	err := w.locked(func(c *commit.Writer) error {
		c.Resume()
		return w.changeShape(c, func(s *format.Shape) { s.Paused = paused })
	})
	if err == nil && !paused && w.Scrubbed().State == format.ScrubPaused {
		w.StartScrub()
	}
	return err
}

// changesKept bounds the record, where changes that wait for room are heaped on each other.
const changesKept = 16

// noting gives the shape with one more change under way, which began from the shape was.
func noting(shape, was format.Shape, c format.Change) format.Shape {
	c.Code, c.Data, c.Parity, c.Fixed, c.Balance = was.Code, was.Data, was.Parity, was.Fixed, was.Balance
	shape.Changes = append(slices.Clone(was.Changes[max(0, len(was.Changes)+1-changesKept):]), c)
	return shape
}

// changeNames are the commands that began them.
var changeNames = map[format.ChangeKind]string{format.Adding: "add", format.Removing: "remove", format.Replacing: "replace", format.Reshaping: "reshape"}

// cancellable finds the latest change that is still under way, and gives the others that are.
func cancellable(shape format.Shape, view *state.View) (latest *format.Change, others []format.Change) {
	all := slices.DeleteFunc(slices.Clone(shape.Changes), func(c format.Change) bool {
		switch c.Kind {
		case format.Removing:
			m := view.Get(c.Members[0])
			return !isLeaving(m) && !m.Discarded() || m.Successor != 0
		case format.Replacing:
			m := view.Get(c.Members[0])
			return !isLeaving(m) || m.Successor != c.Members[1]
		}
		return false
	})
	if leaving := view.InRole(format.Leaving); len(shape.Changes) == 0 && len(leaving) > 0 { // the first release kept no record
		c := format.Change{Kind: format.Removing, Members: []format.MemberID{leaving[0].ID}}
		if leaving[0].Successor != 0 {
			c.Kind, c.Members = format.Replacing, append(c.Members, leaving[0].Successor)
		}
		return &c, nil
	}
	for i, c := range slices.Backward(all) {
		if changeNames[c.Kind] != "" {
			return &c, slices.Delete(all, i, i+1)
		}
	}
	return nil, all
}

// Cancellable names the command whose change Cancel would take back, or is empty.
func (w *Worker) Cancellable() string {
	shape, _ := w.Store.Shape()
	if c, _ := cancellable(shape, w.Set.View()); c != nil {
		return changeNames[c.Kind]
	}
	return ""
}

// Cancel takes back the latest change that is under way, and ends a pause. If there is none, it ends a scrub.
func (w *Worker) Cancel() (report.Plan, error) {
	return w.lockedRequest(func(c *commit.Writer) (report.Plan, error) {
		shape, _ := w.Store.Shape()
		change, others := cancellable(shape, w.Set.View())
		if change == nil {
			return w.cancelScrub()
		}
		u := undoing{Worker: w, change: *change, shape: shape, back: format.Change{Kind: format.Returning}}
		if err := u.prepare(); err != nil {
			return report.Plan{}, fmt.Errorf("the %s cannot be cancelled: %w", changeNames[change.Kind], err)
		}
		u.shape.Paused, u.shape.Changes = false, slices.Insert(others, 0, u.back)
		done := w.price(prospect{summary: u.summary, shape: u.shape, events: u.events})
		if err := u.apply(c); err != nil {
			return done, err
		}
		return done, c.Apply(func(tx *stripe.Tx) error { return errors.Join(tx.SetShape(u.shape), w.afresh(tx, false)) })
	})
}

// undoing is how a change is taken back.
type undoing struct {
	*Worker
	change format.Change

	summary string
	shape   format.Shape
	back    format.Change
	events  []event
}

// event is one that is to happen to a member.
type event struct {
	member *members.Member
	state.Event
}

func (u *undoing) expect(m *members.Member, kind state.Kind, successor format.MemberID) {
	u.events = append(u.events, event{m, state.Event{Kind: kind, Successor: successor}})
}

// apply cannot fail for a member that went meanwhile: each of these events has a row for that too.
func (u *undoing) apply(c *commit.Writer) error {
	for _, e := range u.events {
		if err := c.Members.ApplyWith(e.member, e.Kind, e.Successor); err != nil {
			return u.Lock.Fail(err)
		}
		if e.Kind == state.Kept {
			e.member.Unswept.Store(true) // of the copies that it had kept
		}
	}
	return nil
}

// prepare changes nothing.
func (u *undoing) prepare() error {
	if u.change.Kind == format.Removing {
		m := u.Set.Get(u.change.Members[0])
		u.expect(m, state.Kept, 0)
		if m.State().Discarded() && !u.change.Offline {
			u.expect(m, state.TakenOnline, 0)
		}
		u.summary, u.shape.Balance = m.Path()+" stays a member", true
		return nil
	}
	if err := u.allIn(); err != nil {
		return err
	}
	if u.change.Kind == format.Replacing {
		return u.swapBack()
	}
	return u.restoreShape()
}

func (u *undoing) swapBack() error {
	old, next := u.Set.Get(u.change.Members[0]), u.Set.Get(u.change.Members[1])
	if next == nil || next.State().Role != format.Active {
		u.expect(old, state.Kept, 0)
		u.summary = old.Path() + " stays a member"
		return nil
	}
	layouts := u.Store.Layouts()
	if over := bytesOn(old.ID, layouts) + bytesOn(next.ID, layouts) - u.change.Room; u.change.Room > 0 && over > 0 {
		return fmt.Errorf("%s lacks room for %s of what has been written since; delete files, or let the change finish", old.Path(), report.Size(over))
	}
	u.expect(old, state.Kept, 0)
	u.expect(next, state.HandedOver, old.ID)
	u.back.Members, u.back.Spare = []format.MemberID{next.ID}, u.change.Spare
	budget := u.Store.Budget()
	u.back.Room = bytesOn(next.ID, layouts) + budget.Room(next.ID)
	u.summary = fmt.Sprintf("%s stays a member, and %s will be emptied and dropped", old.Path(), next.Path())
	if u.change.Spare {
		u.summary = fmt.Sprintf("%s stays a member, and %s will be a spare again", old.Path(), next.Path())
	}
	return nil
}

func (u *undoing) restoreShape() error {
	was, s := u.change, &u.shape
	s.Code, s.Data, s.Parity, s.Fixed, s.Balance = was.Code, was.Data, was.Parity, was.Fixed, was.Balance
	code, err := u.Store.CodeNamed(s.Code, s.Data, s.Parity)
	if err != nil {
		return err
	}
	joined := u.Set.With(func(m state.Member) bool { return m.Role == format.Active && slices.Contains(was.Members, m.ID) })
	left, budget := u.activeCount()-len(joined), u.Store.Budget()
	if left <= s.Parity {
		return fmt.Errorf(`the pool would have %d members, too few for %d parity columns; use "ecfs add" first`, left, s.Parity)
	}
	if over := budget.Over(u.Store.ShapeOf(code), was.Members...); over > 0 {
		return fmt.Errorf("the data would no longer fit; delete %s, or let the change finish", report.Size(over))
	}
	u.summary = fmt.Sprintf("the pool returns to %s %d+%d", s.Code, min(s.Data, left-s.Parity), s.Parity)
	for _, m := range joined {
		u.expect(m, state.HandedOver, 0) // to nobody; Removed would give up one that has gone just then
		u.summary += ", and " + m.Path() + " will be emptied and dropped"
	}
	return nil
}

func (w *Worker) cancelScrub() (report.Plan, error) {
	work, _ := w.Work()
	w.mu.Lock()
	underWay := w.scrub.State.UnderWay()
	if underWay {
		w.scrub.State, w.scrub.Rested = format.ScrubCancelled, format.TimestampOf(w.Set.Clock.Now())
	}
	w.mu.Unlock()
	switch {
	case underWay:
		return w.unchanged("the scrub has ended"), nil
	case work != nil && work.Kind == Rebuilding:
		return report.Plan{}, errors.New(`the pool is restoring its redundancy, which cannot be cancelled; afterwards, "ecfs replace" can take a member elsewhere`)
	case work != nil:
		return report.Plan{}, errors.New(`the move that is under way is of no change that can be cancelled; "ecfs pause" holds it, unless it restores redundancy`)
	}
	return report.Plan{}, errors.New("there is nothing to cancel: no add, remove, replace, reshape or scrub is under way")
}
