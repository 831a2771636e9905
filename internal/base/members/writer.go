package members

import (
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
)

// Writer is a Set for the holder of the commit lock.
type Writer struct{ *Set }

// Apply changes a member's state, or gives state.ErrImpossible. If that changes
// the roster, the next commit has it.
func (w Writer) Apply(m *Member, kind state.Kind) error { return w.ApplyWith(m, kind, 0) }

// ApplyWith is Apply for an event that names a successor.
func (w Writer) ApplyWith(m *Member, kind state.Kind, successor format.MemberID) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.apply(m, state.Event{Kind: kind, Successor: successor})
}

// ApplyAll changes the state of every member to which an event can happen.
func (w Writer) ApplyAll(kind state.Kind) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range w.All() {
		w.note(m, state.Event{Kind: kind})
	}
}

// LeaveBehind marks the members that did not do some work as having missed it.
// It reports false, and does nothing, if the members are no longer as in the view
// in which the pool could go on.
func (w Writer) LeaveBehind(view *state.View, done []*Member) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.View() != view {
		return false
	}
	for _, m := range w.All() {
		if is := m.State().Standing; is == state.Lapsed || is == state.Down && !slices.Contains(done, m) {
			w.note(m, state.Event{Kind: state.Missed})
		}
	}
	return true
}

// Adopt starts all members afresh from a roster, as Out. It adds those that were
// not found, and lets go of those that are not to be used. Retired members that
// were found keep their paths, so that they can be named and consulted.
func (w Writer) Adopt(roster format.Roster) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var all []*Member
	for _, entry := range roster.Members {
		m := w.Get(entry.ID)
		if m == nil {
			m = w.newMember(entry)
		}
		if m.link.Load() == nil { // it was not found
			entry.Astray = (entry.Astray || !w.follow) && !slices.Contains(w.given, entry.Path)
		}
		was := m.State()
		m.state.Store(&state.Member{Member: entry, Attached: was.Attached, Fault: was.Fault, Since: was.Since})
		all = append(all, m)
	}
	for _, m := range w.All() {
		if !slices.Contains(all, m) {
			m.lose(nil)
		}
	}
	w.list(all)
	w.describeAll()
	for _, m := range all {
		if !m.State().Wanted() {
			m.lose(nil)
		}
	}
	w.unsaved = true
}

func (s *Set) describeAll() {
	for _, m := range s.All() {
		if m.State().Attached {
			s.describe(m)
		}
	}
}

// Unsaved gives the roster if it has changed since the last call.
func (w Writer) Unsaved() (roster format.Roster, changed bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.unsaved {
		return roster, false
	}
	w.describeAll()
	for _, m := range w.View().Members {
		roster.Members = append(roster.Members, m.Member)
	}
	w.unsaved = false
	return roster, true
}
