package commit

import (
	"errors"
	"slices"
	"time"

	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
)

// retryPause is the time between attempts to get the members of a suspended pool back.
const retryPause = 250 * time.Millisecond

// crew is where a commit that is under way meets an outage. It cannot be taken
// back, and no other could be made meanwhile, so it waits for its members.
type crew struct{ w *Writer }

// Crew does work on the members.
func (w *Writer) Crew() members.Crew { return crew{w} }

func (c crew) Each(op func(*members.Member) error) error {
	set := c.w.Members
	var done []*members.Member
	for {
		view, err := c.await()
		if err != nil {
			return err
		}
		todo := slices.DeleteFunc(set.Standing(state.In, state.Joining), func(m *members.Member) bool { return slices.Contains(done, m) })
		worked := make([]bool, len(todo))
		set.Parallel(len(todo), func(i int) { worked[i] = todo[i].Try(op) })
		for i, m := range todo {
			if worked[i] {
				done = append(done, m)
			}
		}
		if set.LeaveBehind(view, done) {
			return nil
		}
	}
}

func (c crew) Steadily(try func() error) error {
	for {
		view, err := c.await()
		if err != nil {
			return err
		}
		err = try()
		// The metadata may have been out of reach only for the members that went meanwhile.
		if c.w.Members.View() == view {
			return err
		}
	}
}

// patiently repeats a read of the metadata that failed while members were out.
func (c crew) patiently(read func() error) error {
	for {
		view := c.w.Members.View()
		err := read()
		if !errors.Is(err, meta.ErrNoCopy) || c.w.Members.View() == view && !c.w.Store.Verdict().Suspended {
			return err
		}
		if _, err := c.await(); err != nil {
			return err
		}
	}
}

// await gives a view in which the pool is not suspended.
func (c crew) await() (*state.View, error) {
	set := c.w.Members
	for {
		view := set.View()
		switch {
		case !c.w.Store.Verdict().Suspended:
			return view, nil
		case !c.w.lock.patient.Load() || set.View().Fenced:
			return nil, suspension(set.View())
		}
		set.Clock.Sleep(retryPause)
		set.Retry()
		set.Look()
		set.Attach()
		c.w.resume(state.Down, state.Lapsed) // nothing else could admit those that lapsed while the lock is held
	}
}

// Resume takes back the members that were Down and are attached again, and reports whether there were any.
func (w *Writer) Resume() bool { return w.resume(state.Down) }

func (w *Writer) resume(from ...state.Standing) bool {
	back := w.Members.With(func(m state.Member) bool { return m.Attached && slices.Contains(from, m.Standing) })
	for _, m := range back {
		// One that has gone again stays as it is.
		if w.Journal.Intact(m) {
			_ = w.Members.Apply(m, state.Resumed)
		} else if m.State().Attached {
			_ = w.Members.Apply(m, state.Missed)
		}
	}
	return len(back) > 0
}
