package repair

import (
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// sweeping is the sweep that is under way while midSweep is set.
type sweeping struct {
	members []*members.Member
	next    format.GroupID
}

// Sweep has later steps give back the space that was left behind on these members.
func (w *Worker) Sweep(all []*members.Member) {
	for _, m := range all {
		m.Unswept.Store(true)
	}
}

// Swept is whether no space is waiting for that, but on members that must be
// admitted anyway.
func (w *Worker) Swept() bool { return !w.sweepDue() && len(w.unswept(members.Down)) == 0 }

func (w *Worker) sweepDue() bool { return len(w.unswept(members.In)) > 0 || w.midSweep.Load() }

func (w *Worker) unswept(standings ...members.Standing) []*members.Member {
	return slices.DeleteFunc(w.Set.Standing(standings...), func(m *members.Member) bool { return !m.Unswept.Load() })
}

func (w *Worker) sweep() (bool, error) {
	s := &w.sweeping
	if !w.sweepDue() {
		return false, nil
	}
	return true, w.exclusively(func() error {
		if !w.midSweep.Swap(true) {
			s.members = w.unswept(members.In)
			for _, m := range s.members {
				m.Unswept.Store(false)
			}
		}
		if err := w.Pool.Checkpoint(); err != nil {
			return err
		}
		// One that has gone meanwhile is swept from the start when it is back.
		s.members = slices.DeleteFunc(s.members, func(m *members.Member) bool { return !m.In() })
		if s.next = w.Store.Sweep(s.members, s.next); s.next != 0 && len(s.members) > 0 {
			return nil
		}
		*s = sweeping{}
		defer w.midSweep.Store(false)
		return w.Pool.Checkpoint()
	})
}
