package repair

import (
	"slices"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
)

// plan is what the pool's state calls for.
type plan struct {
	layouts []stripe.Layout
	// remedies has one entry for each member that is gone.
	remedies []remedy
	rebuilds []stripe.Layout // the most endangered first
	moves    []move          // likewise
	// blocked are layouts that must be rewritten, and fit nowhere.
	blocked []stripe.Layout
	// waiting says that there is more to move, once no member is missing.
	waiting bool
	// emptied members hold no column any more.
	emptied  []*members.Member
	balanced bool
}

type move struct {
	stripe.Layout
	onto    stripe.Arrangement
	balance bool
}

// calm is a state of the pool in which there was nothing to do.
type calm struct {
	set, store uint64
	until      time.Time
}

func (w *Worker) plan() plan {
	now := calm{w.Set.Version(), w.Store.Version(), w.Set.Clock.Now().Add(patience)}
	w.mu.Lock()
	was := w.calm
	w.mu.Unlock()
	if was.set == now.set && was.store == now.store && w.Set.Clock.Now().Before(was.until) {
		return plan{}
	}
	p := plan{layouts: w.Store.Layouts()}
	slices.SortStableFunc(p.layouts, func(a, b stripe.Layout) int { return a.Tolerates - b.Tolerates })
	short := slices.ContainsFunc(w.inRole(format.Active), isOut)
	for _, m := range w.Set.All() {
		switch v := m.View(); {
		case v.Role == format.Leaving && m.In() && short:
			// Even with no column it is a copy of the metadata, and its successor may be the one that is out.
			p.waiting = true
		case (v.Role == format.Leaving || v.Role == format.Narrowing) && bytesOn(m, p.layouts) == 0:
			p.emptied = append(p.emptied, m)
		case !v.Attached && !v.Offline && (v.Role.Serves() || v.Role == format.Away):
			p.remedies = append(p.remedies, w.remedyFor(m, &p))
		}
	}
	for _, l := range p.layouts {
		// With too few columns, what can be saved is saved only when no more can come back.
		if len(l.Behind) > 0 && (l.Tolerates >= 0 || !slices.ContainsFunc(l.Members, isOut)) {
			p.rebuilds = append(p.rebuilds, l)
		}
	}
	w.planMoves(&p)
	if len(p.remedies)+len(p.rebuilds)+len(p.moves)+len(p.blocked)+len(p.emptied) == 0 && !p.balanced && !p.waiting {
		w.mu.Lock()
		w.calm = now
		w.mu.Unlock()
	}
	return p
}

func isOut(m *members.Member) bool { return !m.In() }

// bytesOn is what a member's columns take. Even an empty layout counts for something.
func bytesOn(m *members.Member, layouts []stripe.Layout) (bytes int64) {
	for _, l := range layouts {
		if slices.Contains(l.Members, m) {
			bytes += max(1, l.ColumnBytes)
		}
	}
	return bytes
}

func (w *Worker) inRole(roles ...format.Role) []*members.Member {
	return w.Set.With(func(v members.View) bool { return slices.Contains(roles, v.Role) })
}

func holdsAny(l stripe.Layout, all []*members.Member) bool {
	return slices.ContainsFunc(all, func(m *members.Member) bool { return slices.Contains(l.Members, m) })
}

// planMoves finds the groups to rewrite. Only narrowing goes on while a member
// is missing, since anything else would be planned without that member.
func (w *Worker) planMoves(p *plan) {
	shape, _ := w.Store.Shape()
	arrange := w.Store.Arranger()
	leaving, narrowing := w.inRole(format.Leaving), w.inRole(format.Narrowing)
	paused := slices.ContainsFunc(w.inRole(format.Active, format.Leaving), isOut)
	balance := shape.Balance && w.Store.Stranded() > strandedShare
	for _, l := range p.layouts {
		if l.Target {
			continue
		}
		urgent := holdsAny(l, narrowing)
		must := urgent || l.Rewriting || !l.Fits || holdsAny(l, leaving)
		if !must && !balance && len(l.Members) == shape.Data+shape.Parity {
			continue
		}
		m := move{Layout: l, onto: arrange(l)}
		to := m.onto.Members()
		m.balance = !must && balance && len(to) == len(l.Members) && l.ID.Group > w.balancedTo() && !sameMembers(to, l.Members)
		switch {
		case !must && !m.balance && len(to) <= len(l.Members):
		case l.Tolerates < 0 || paused && !urgent && !l.Rewriting || l.Rewriting && p.targetIsOut(l, narrowing):
			p.waiting = true
		case w.isStuck(l.ID.Group) || !l.Rewriting && (len(to) == 0 || len(to) < len(l.Members) && !urgent && replaced(l, leaving)):
			if must {
				p.blocked = append(p.blocked, l)
			}
		default:
			p.moves = append(p.moves, m)
		}
	}
	p.balanced = shape.Balance && !paused && len(p.moves) == 0
}

// strandedShare is the share of a pool that may be unusable before data is moved to make it usable.
const strandedShare = 0.01

func sameMembers(a, b []*members.Member) bool {
	return !slices.ContainsFunc(a, func(m *members.Member) bool { return !slices.Contains(b, m) })
}

// replaced is whether a layout is on a member that hands over to another, so that it must not get narrower.
func replaced(l stripe.Layout, leaving []*members.Member) bool {
	return slices.ContainsFunc(leaving, func(m *members.Member) bool {
		return m.View().Successor != 0 && slices.Contains(l.Members, m)
	})
}

// targetIsOut is whether a rewrite would now move data to where it is less safe.
func (p *plan) targetIsOut(source stripe.Layout, narrowing []*members.Member) bool {
	return slices.ContainsFunc(p.layouts, func(l stripe.Layout) bool {
		return l.Target && l.ID.Group == source.ID.Group &&
			(l.Tolerates < 0 || slices.ContainsFunc(l.Members, func(m *members.Member) bool { return !m.In() && !slices.Contains(narrowing, m) }))
	})
}

func (w *Worker) balancedTo() format.GroupID {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.balanced
}

// impasse is the state in which a move could not go on.
type impasse struct {
	when    time.Time
	version uint64
	free    int64
}

func (w *Worker) impasseNow() impasse {
	now := impasse{when: w.Set.Clock.Now(), version: w.Set.Version()}
	for _, m := range w.Set.All() {
		now.free += m.View().Free
	}
	return now
}

// isStuck holds until there is a reason to try again, so that an idle pool stays idle.
func (w *Worker) isStuck(id format.GroupID) bool {
	w.mu.Lock()
	then, ok := w.stuck[id]
	w.mu.Unlock()
	if !ok {
		return false
	}
	now := w.impasseNow()
	return now.when.Sub(then.when) < patience || now.version == then.version && now.free <= then.free
}

// Outlook is whether the pool can get healthy by itself.
type Outlook struct {
	// Busy says that a rebuild, a move or a sweep is under way or due.
	Busy bool
	// Gone describes each member that is missing or faulted.
	Gone []Prospect
	// Blocked is the bytes of data that must be moved and fit nowhere.
	Blocked int64
}

// Prospect is what will be done about a member that is gone.
type Prospect struct {
	Member *members.Member
	// Remedy says what will happen, as a clause. It is empty if nothing can.
	Remedy string
	Due    time.Time
	// Short is the bytes too many for the survivors to hold, where that is what stands in the way.
	Short int64
}

// Outlook does no I/O.
func (w *Worker) Outlook() Outlook {
	// Each state is read before the one that follows it, so that no moment seems idle between the two.
	o := Outlook{Busy: w.Set.Returning()}
	p := w.plan()
	possible := len(p.rebuilds)+len(p.moves)+len(p.emptied) > 0 || p.balanced || w.sweepDue()
	for _, r := range p.remedies {
		o.Gone, possible = append(o.Gone, r.Prospect), possible || r.apply != nil
	}
	for _, l := range p.blocked {
		o.Blocked += l.DataBytes
	}
	shape, _ := w.Store.Shape()
	possible = possible || len(p.blocked) > 0 && shape.Stopped == "" && len(w.inRole(format.Narrowing)) == 0
	w.mu.Lock()
	defer w.mu.Unlock()
	o.Busy = o.Busy || (possible || w.work != nil) && !w.Store.Health().Suspended
	return o
}

// NextDue is when the next remedy will be applied, if any is waiting.
func (w *Worker) NextDue() (due time.Time, ok bool) {
	for _, r := range w.plan().remedies {
		if r.apply != nil && (!ok || r.Due.Before(due)) {
			due, ok = r.Due, true
		}
	}
	return due, ok && !w.Store.Health().Suspended
}
