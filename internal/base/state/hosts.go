package state

import (
	"maps"
	"slices"

	"ecfs/internal/base/format"
)

// This is the part of Judge for pools on hosts. A host may hold more than r
// members, so a writer also goes on with more than half of them, while every group
// can be read. A new writer needs more than half, and more than r. So whichever way
// the old one counts, the two share a member, and its fence stops the old one.

// Electorate is the members that hold columns, and the pool's parity.
type Electorate struct {
	Members []format.MemberID
	Parity  int
}

// ElectorateOf is that of a roster.
func ElectorateOf(roster []format.Member, parity int) Electorate {
	e := Electorate{Parity: parity}
	for _, m := range roster {
		if m.Role.Serves() {
			e.Members = append(e.Members, m.ID)
		}
	}
	return e
}

// Equal is whether two are the same.
func (e Electorate) Equal(other Electorate) bool {
	return e.Parity == other.Parity && slices.Equal(e.Members, other.Members)
}

func (e Electorate) count(v *View, has func(Member) bool) (n int) {
	for _, id := range e.Members {
		n += count(has(v.Get(id)))
	}
	return n
}

// keeps is whether a writer may go on with so many of them.
func (e Electorate) keeps(n int) bool { return len(e.Members)-n <= e.Parity || 2*n > len(e.Members) }

// elects is whether a new writer may begin with so many.
func (e Electorate) elects(n int) bool {
	return len(e.Members) == 0 || n > e.Parity && 2*n > len(e.Members)
}

func (v *View) electorate(parity int) Electorate {
	roster := make([]format.Member, len(v.Members))
	for i, m := range v.Members {
		roster[i] = m.Member
	}
	return ElectorateOf(roster, parity)
}

// Quorate is whether some members are enough to keep any other writer out.
func (v *View) Quorate(has func(Member) bool) bool {
	now := v.electorate(v.Elected.Parity)
	return now.keeps(now.count(v, has)) && v.Elected.keeps(v.Elected.count(v, has))
}

// hostTally is what Judge keeps for a pool on hosts while it goes through the layouts.
type hostTally struct {
	view    *View
	members map[format.MemberID]Member
	// readable is whether every layout is, from the members that are Present, and reachable from those that are attached.
	readable, reachable bool
	tolerates           int
	perHost             map[string]int
}

func newHostTally(v *View) *hostTally {
	t := &hostTally{view: v, members: map[format.MemberID]Member{}, readable: true, reachable: true, tolerates: len(v.Members), perHost: map[string]int{}}
	for _, m := range v.Members {
		t.members[m.ID] = m
	}
	return t
}

// losable is how many hosts could go, if it takes the fullest first, before what they hold is too much to lose.
func losable(perHost map[string]int, bearable func(lost int) bool) (hosts int) {
	lost := 0
	for _, n := range slices.Backward(slices.Sorted(maps.Values(perHost))) {
		lost += n
		if !bearable(lost) {
			break
		}
		hosts++
	}
	return hosts
}

// add takes a layout that could lose so many more columns now, and so many once the Joining members are In.
func (t *hostTally) add(l Layout, now, then int) {
	clear(t.perHost)
	left := l.Parity
	for column, id := range l.Members {
		m, behind := t.members[id], l.Behind>>column&1 == 1
		left -= count(behind || !m.Attached)
		if m.In() && !behind {
			t.perHost[format.HostOf(m.Path)]++
		}
	}
	t.readable, t.reachable = t.readable && then >= 0, t.reachable && left >= 0
	t.tolerates = min(t.tolerates, losable(t.perHost, func(lost int) bool { return lost <= now }))
}

// carries is whether a writer may go on although more than r members are out.
func (t *hostTally) carries() bool {
	now := t.view.electorate(0)
	return t.readable && 2*now.count(t.view, Member.Present) > len(now.Members)
}

// amend adds what is particular to hosts. Until a new roster is committed the last one
// counts too, since a new writer may meet only members that know of no other.
func (t *hostTally) amend(verdict *Verdict, shape format.Shape) {
	v, now := t.view, t.view.electorate(shape.Parity)
	here := now.count(v, attached)
	verdict.Suspended = verdict.Suspended || !v.Elected.keeps(v.Elected.count(v, Member.Present))
	verdict.TooFew = verdict.TooFew && (!t.reachable || 2*here <= len(now.Members))
	verdict.Minority = !now.elects(here) || !v.Elected.elects(v.Elected.count(v, attached))

	clear(t.perHost)
	for _, m := range v.With(Member.In) {
		t.perHost[format.HostOf(m.Path)]++
	}
	in := now.count(v, Member.In)
	quorum := losable(t.perHost, func(lost int) bool { return lost < in && now.keeps(in-lost) })
	if !verdict.Suspended {
		verdict.ToleratesHosts = min(t.tolerates, quorum, losable(t.nextGroup(shape), func(lost int) bool { return lost <= shape.Parity }))
	}
}

// nextGroup is the columns that each host would have of a new group, at best.
func (t *hostTally) nextGroup(shape format.Shape) map[string]int {
	var hosts []string
	for _, m := range t.view.InRole(format.Active) {
		hosts = append(hosts, format.HostOf(m.Path))
	}
	columns := map[string]int{}
	for _, i := range format.Deal(hosts)[:min(len(hosts), shape.Data+shape.Parity)] {
		columns[hosts[i]]++
	}
	return columns
}
