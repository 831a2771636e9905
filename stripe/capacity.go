package stripe

import (
	"slices"
	"sort"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// capacity is the data that new groups could hold in these rooms, or with
// emptied in all that the members have. Groups are as wide as they can be, and
// go on the roomiest members.
func (g geometry) capacity(rooms []room, emptied bool) format.Elements {
	heights := make([]int64, len(rooms))
	for i, r := range rooms {
		if heights[i] = r.bytes; emptied {
			heights[i] += r.used + r.kept
		}
	}
	return g.stack(heights)
}

func (g geometry) stack(bytes []int64) (data format.Elements) {
	var stripes []int64
	for _, b := range bytes {
		stripes = append(stripes, b/g.stripeColumn().Bytes())
	}
	for {
		stripes = slices.DeleteFunc(stripes, func(n int64) bool { return n <= 0 })
		slices.Sort(stripes)
		width := min(g.n, len(stripes))
		if width <= g.n-g.k {
			return data
		}
		// No member can take more than one column of a stripe, so these many
		// stripes fit if the members, each counted up to that, have enough.
		level := int64(sort.Search(int(stripes[len(stripes)-1])*len(stripes), func(below int) bool {
			var sum int64
			for _, n := range stripes {
				sum += min(n, int64(below)+1)
			}
			return sum < int64(width)*(int64(below)+1)
		}))
		data += format.Elements(level*int64(width-(g.n-g.k))) * g.stripeColumn()
		for i := range stripes {
			stripes[i] -= level
		}
	}
}

// taken is the data elements of all live stripes, their holes included.
func (s *Store) taken() (n format.Elements) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for l := range s.layouts {
		n += format.Elements(l.record.LiveStripes) * l.stripeData()
	}
	return n
}

// Fit says whether what is stored and promised would fit with room to spare,
// under a code, on the active members but for some, and on others with these
// bytes of room. If not, short is the bytes of data that are too many.
func (s *Store) Fit(code *coding.Code, without []*members.Member, with ...int64) (short int64) {
	rooms := slices.DeleteFunc(s.space.roomiest(), func(r room) bool { return slices.Contains(without, r.member) })
	for _, bytes := range with {
		rooms = append(rooms, room{bytes: bytes})
	}
	s.space.mu.Lock()
	needed := s.space.reserved
	s.space.mu.Unlock()
	needed += s.taken()
	capacity := s.newGeometry(code).capacity(rooms, true)
	if capacity == 0 {
		needed = max(needed, 1)
	}
	return max(0, needed-(capacity-capacity/20)).Bytes()
}

// Room is the bytes that a member has for more columns.
func (s *Store) Room(m *members.Member) int64 {
	return max(0, leastRoom(s.space.roomiest(), []*members.Member{m}, false))
}

// Stranded is the share of the members' room that new groups cannot use at the
// full width, because it is on too few of them.
func (s *Store) Stranded() float64 {
	_, code := s.Shape()
	rooms := s.space.roomiest()
	g := s.newGeometry(code)
	best := g.capacity(rooms, true)
	for i := range rooms {
		rooms[i].bytes += rooms[i].kept
	}
	return float64(best-s.taken()-g.capacity(rooms, false)) / float64(max(1, best))
}
