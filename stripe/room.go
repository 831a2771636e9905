package stripe

import (
	"cmp"
	"slices"

	"ecfs/internal/base/members"
)

// room is the bytes that an active member has for more stripes, which is
// negative once what was set aside is being used, and the bytes that its live stripes take.
type room struct {
	member      *members.Member
	bytes, used int64
	// kept is what dead stripes still take, where they cannot be punched out.
	// It is room for those very stripes, and for nothing else.
	kept int64
}

// take counts a column as used, and reuse says that its place was written before.
func (r *room) take(bytes int64, reuse bool) {
	r.used += bytes
	if reuse {
		back := min(r.kept, bytes)
		r.kept, bytes = r.kept-back, bytes-back
	}
	r.bytes -= bytes
}

func (r *room) available(reuse bool) int64 {
	if reuse {
		return r.bytes + r.kept
	}
	return r.bytes
}

func indexOf(rooms []room, m *members.Member) int {
	return slices.IndexFunc(rooms, func(r room) bool { return r.member == m })
}

func (sp *space) take(m *members.Member, bytes int64, reuse bool) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if i := indexOf(sp.rooms, m); i >= 0 {
		sp.rooms[i].take(bytes, reuse)
	}
}

func (sp *space) takeLater(m *members.Member, bytes int64) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.later == nil {
		sp.later = map[*members.Member]int64{}
	}
	sp.later[m] += bytes
}

func (sp *space) placed() {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.later = nil
}

// leastRoom is that of the fullest of some members. One that is not active has less than none.
func leastRoom(rooms []room, all []*members.Member, reuse bool) int64 {
	least := int64(1) << 62
	for _, m := range all {
		i := indexOf(rooms, m)
		if i < 0 {
			return -1 << 62
		}
		least = min(least, rooms[i].available(reuse))
	}
	return least
}

func (sp *space) hasRoom(all []*members.Member, bytes int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return leastRoom(sp.rooms, all, false) >= bytes
}

// holdsStripe is whether a layout's members have room for one of its dead stripes.
func (sp *space) holdsStripe(l *layout, stripe int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return leastRoom(sp.rooms, l.holders, l.reached(stripe)) >= l.stripeColumn().Bytes()
}

// reached is whether the column files extend over a stripe.
func (l *layout) reached(stripe int64) bool { return stripe < l.record.Reach }

// roomiest lists the active members, those with the most room first.
func (sp *space) roomiest() []room {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sortRooms(slices.Clone(sp.rooms))
}

// byPresence parts the members that are In from the others, in order.
func byPresence(rooms []room) (in, out []room) {
	for _, r := range rooms {
		if r.member.In() {
			in = append(in, r)
		} else {
			out = append(out, r)
		}
	}
	return in, out
}

func sortRooms(rooms []room) []room {
	slices.SortStableFunc(rooms, func(a, b room) int { return cmp.Compare(b.bytes, a.bytes) })
	return rooms
}

func (sp *space) smallestMember() int64 {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sp.smallest
}
