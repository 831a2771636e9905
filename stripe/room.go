package stripe

import (
	"cmp"
	"slices"

	"ecfs/internal/members"
)

// room is the bytes that an active member has for more stripes, which is
// negative once what was set aside is being used, and the bytes that its live stripes take.
type room struct {
	member      *members.Member
	bytes, used int64
}

func indexOf(rooms []room, m *members.Member) int {
	return slices.IndexFunc(rooms, func(r room) bool { return r.member == m })
}

func (sp *space) take(m *members.Member, bytes int64) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if i := indexOf(sp.rooms, m); i >= 0 {
		sp.rooms[i].bytes -= bytes
		sp.rooms[i].used += bytes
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
func leastRoom(rooms []room, all []*members.Member) int64 {
	least := int64(1) << 62
	for _, m := range all {
		i := indexOf(rooms, m)
		if i < 0 {
			return -1 << 62
		}
		least = min(least, rooms[i].bytes)
	}
	return least
}

func (sp *space) hasRoom(all []*members.Member, bytes int64) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return leastRoom(sp.rooms, all) >= bytes
}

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
