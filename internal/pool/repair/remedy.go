package repair

import (
	"cmp"
	"slices"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
	"ecfs/stripe"
	"ecfs/stripe/group"
)

// This is the part of the plan that decides when a member loses its place, and when it gets it back.

// narrowingSpeed is the bytes a second that a member is taken to read and write again.
const narrowingSpeed = 50 << 20

// due is when a member has been away for long enough. A delay runs only while
// the pool could act on it, and disks that go together come back one by one.
func (p *planning) due(m state.Member, least time.Duration) time.Time {
	delay := max(p.Delay, least)
	if slices.Contains(p.HostAway, m.ID) {
		delay = max(p.HostDelay, least)
	}
	due := slices.MaxFunc([]time.Time{m.Since, p.Calm, p.Mounted}, time.Time.Compare).Add(delay)
	if late := p.Mounted.Add(p.MountDelay); m.Since.IsZero() && late.After(due) {
		return late
	}
	return due
}

// remedyFor gives the first way that is possible to do without a member.
func (p *planning) remedyFor(m state.Member) Prospect {
	need := bytesOn(m.ID, p.Layouts)
	by := func(kind Kind, other format.MemberID) Prospect {
		return Prospect{Step: Step{Kind: kind, Member: m.ID, Other: other, Due: p.due(m, 0), Bytes: need}}
	}
	for _, old := range p.View.InRole(format.Leaving) {
		if old.Successor == m.ID && old.In() {
			revert := by(Revert, old.ID)
			revert.Targets = p.backTo(old.ID, m.ID)
			return revert
		}
	}
	if handsOver(m) && p.View.Get(m.Successor).In() {
		if targets, ok := p.freeSpaceFor(m.ID, []format.MemberID{m.Successor}); ok {
			spread := by(Spread, 0)
			spread.Targets = targets
			return spread
		}
	}
	if vacancy, ok := p.Vacancies[m.ID]; ok && p.Budget.RoomIfAdded(vacancy) >= need {
		return by(FillVacancy, 0)
	}

	var gone, survivors []format.MemberID
	for _, other := range p.View.InRole(format.Active) {
		if other.In() {
			survivors = append(survivors, other.ID)
		} else {
			gone = append(gone, other.ID)
		}
	}
	targets, spreads := p.freeSpaceFor(m.ID, survivors)
	spreads = spreads && m.Role != format.Away && (len(survivors) >= p.Shape.Data+p.Shape.Parity || m.Role == format.Leaving)
	for _, spare := range p.sparesFor(m) {
		if room, idle := p.Idle[spare.ID]; idle && p.Budget.RoomIfAdded(room) >= need && (!spreads || !p.crowds(m.ID, spare.ID, targets)) {
			return by(UseSpare, spare.ID)
		}
	}
	none := by(0, 0)
	if m.Role == format.Away {
		return none
	}
	if spreads {
		spread := by(Spread, 0)
		spread.Targets = targets
		return spread
	}
	if m.Role == format.Narrowing || p.NoNarrow && m.Role != format.Leaving || len(survivors) <= p.Shape.Parity {
		return none
	}
	none.Short = p.Budget.Short(p.Budget.Shape, gone...)
	if none.Short > 0 {
		return none
	}
	// This moves everything, which a disk that is merely late must not cost.
	narrow := by(Narrow, 0)
	narrow.Due = p.due(m, time.Duration(need/narrowingSpeed)*time.Second/10)
	return narrow
}

// backTo gives all columns of a successor that has gone to the member that it was replacing, or none if they
// would not fit. That member's free room does not tell, as it still has the files of most of them.
func (p *planning) backTo(old, gone format.MemberID) (targets []Target) {
	fits := slices.ContainsFunc(p.Shape.Changes, func(c format.Change) bool {
		return (c.Kind == format.Replacing || c.Kind == format.Returning) && slices.Index(c.Members, old) == 0 && bytesOn(old, p.Layouts)+bytesOn(gone, p.Layouts) <= c.Room
	})
	for _, l := range p.Layouts {
		if !slices.Contains(l.Members, gone) {
			continue
		}
		if !fits || slices.Contains(l.Members, old) {
			return nil
		}
		targets = append(targets, Target{l.ID, old})
	}
	return targets
}

// sparesFor leaves out those that are meant for another member. Those on the host with the
// fewest of its groups' columns come first, and among them one at the member's own path.
func (p *planning) sparesFor(m state.Member) (spares []state.Member) {
	for _, spare := range p.View.InRole(format.Spare) {
		claimed := slices.ContainsFunc(p.Gone, func(other Prospect) bool { return other.Other == spare.ID })
		inAnothersPlace := slices.ContainsFunc(p.View.Members, func(other state.Member) bool { return other.Path == spare.Path && other.Role.Serves() })
		if !claimed && spare.Path == m.Path {
			spares = slices.Insert(spares, 0, spare)
		} else if !claimed && !inAnothersPlace {
			spares = append(spares, spare)
		}
	}
	slices.SortStableFunc(spares, func(a, b state.Member) int { return p.companyOn(m.ID, a.ID) - p.companyOn(m.ID, b.ID) })
	return spares
}

// freeSpaceFor finds each of a member's columns a place on one of the others that has none of that layout.
func (p *planning) freeSpaceFor(id format.MemberID, others []format.MemberID) (targets []Target, ok bool) {
	rooms := map[format.MemberID]int64{}
	for _, other := range others {
		rooms[other] = p.Budget.Room(other)
	}
	for _, l := range p.Layouts {
		for _, c := range l.Columns {
			if c.Behind {
				rooms[c.Member] -= l.ColumnBytes() // it may not be on the disk yet
			}
		}
	}
	for _, l := range p.Layouts {
		if !slices.Contains(l.Members, id) {
			continue
		}
		var best format.MemberID
		better := func(a, b format.MemberID) bool {
			return cmp.Or(cmp.Compare(p.company(l, id, b), p.company(l, id, a)), cmp.Compare(rooms[a], rooms[b])) > 0
		}
		for _, other := range others {
			if !slices.Contains(l.Members, other) && rooms[other] >= l.ColumnBytes() && (best == 0 || better(other, best)) {
				best = other
			}
		}
		if best == 0 {
			return nil, false
		}
		rooms[best] -= l.ColumnBytes()
		targets = append(targets, Target{l.ID, best})
	}
	return targets, true
}

// planReturn is for a member whose place was taken unasked. Until its columns
// have been rebuilt it gets them back if it returns, unless that would leave the
// pool less able to lose another.
func (p *planning) planReturn(m state.Member) {
	if !p.succeeds(m.ID) {
		p.Steps = append(p.Steps, Step{Kind: Confirm, Member: m.ID})
		return
	}
	room, back := p.Idle[m.ID]
	if !back || !p.Verdict.MayAdmit {
		return
	}
	standIn := m.Successor
	if p.View.Get(standIn).Role != format.Active {
		standIn = 0
	}
	// That commit counts the last roster too, and the stand-in takes no part in it.
	if p.View.OnHosts && !p.View.Quorate(func(other state.Member) bool { return other.Present() && other.ID != standIn }) {
		return
	}
	var need int64
	for _, l := range p.Layouts {
		returns := group.Returns(l.Columns, m.ID, standIn)
		if returns == 0 {
			continue
		}
		after := stripe.Layout{Layout: l.Layout, Columns: slices.Clone(l.Columns)}
		for c := range after.Columns {
			after.Columns[c].Behind = after.Columns[c].Behind || returns.Has(c)
		}
		if returns.Count() > 1 || p.tolerates(after) < max(0, p.Verdict.Tolerates) {
			return
		}
		need += l.ColumnBytes()
	}
	room.Free = min(room.Size, room.Free+need) // it has most of them already
	if p.Budget.RoomIfAdded(room) >= need-need/16 || standIn == 0 || p.View.Get(standIn).Size <= m.Size {
		p.Steps = append(p.Steps, Step{Kind: GiveBack, Member: m.ID, Other: standIn})
	}
}
