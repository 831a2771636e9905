package stripe

import (
	"maps"
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// RoomOn is the bytes that a directory with this many free has for columns, once it is a member.
func RoomOn(size, free, metadata int64) int64 {
	return FullScale.forColumns(free - 3*members.Allowance(size) - 2*metadata)
}

// forColumns leaves out what sums and the filesystem's own maps take.
func (sc Scale) forColumns(bytes int64) int64 { return bytes - max(0, 2*bytes/int64(sc.Region)) }

// Refresh works out what is free from what the set last saw of its members.
// metadata is the size of the tables, which need as much again to be merged.
// It needs the commit lock.
func (s *Store) Refresh(metadata int64, indexFull bool) {
	used, kept := map[*members.Member]int64{}, map[*members.Member]int64{}
	for l := range s.layouts {
		for _, m := range l.holders {
			used[m] += l.columnBytes()
			kept[m] += (l.record.Reach - l.record.LiveStripes) * l.stripeColumn().Bytes()
		}
	}
	s.space.mu.Lock()
	later := maps.Clone(s.space.later)
	s.space.mu.Unlock()
	var rooms []room
	smallest, metadataRoom := int64(1)<<62, !indexFull
	for _, m := range s.set.All() {
		v := m.View()
		if v.Role != format.Active {
			continue
		}
		allowance := members.Allowance(v.Size)
		bytes := v.Free - allowance - metadata - later[m]
		switch {
		case !v.Attached:
			bytes = v.Size - v.Size/16 - 3*allowance - 2*metadata - used[m]
		case !v.Ballast:
			bytes -= 2*allowance - v.Logged
		}
		metadataRoom = metadataRoom && (!v.Attached || bytes > -allowance/2)
		if !v.Solid || !v.Attached {
			kept[m] = 0
		}
		// Columns that are still to be rebuilt take no space yet, but need theirs.
		// Nor does a member that was rebuilt hold the dead stripes that kept counts on.
		most := s.scale.forColumns(v.Size-3*allowance-metadata) - used[m]
		r := room{member: m, bytes: min(s.scale.forColumns(bytes), most), used: used[m]}
		r.kept = min(s.scale.forColumns(bytes+kept[m]), most) - r.bytes
		rooms, smallest = append(rooms, r), min(smallest, v.Size)
	}
	s.account(rooms, smallest, metadataRoom)
}

func (s *Store) account(rooms []room, smallest int64, metadataRoom bool) {
	g := s.scale.geometryFor(s.code, s.scale.columnLimit(smallest))
	allowance := members.Allowance(smallest)
	tall := g.outgrowsJournal(s.code, allowance)
	used, holes, fresh := s.count(rooms, g, allowance)
	_, sureHoles, sureFresh := s.count(g.withMargin(rooms, allowance, tall), g, allowance)
	sp := &s.space
	if sp.fanOutCode != s.code {
		sp.fanOut, sp.fanOutCode = fanOut(s.code), s.code
	}
	blocks := format.Elements(allowance / format.ElementSize)
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.rooms, sp.smallest, sp.allowance, sp.metadataRoom, sp.tall = rooms, smallest, allowance, metadataRoom, tall
	sp.used, sp.free, sp.fresh = used, max(0, holes+fresh), max(0, fresh)
	sp.doubtful = max(0, sp.free-max(0, sureHoles+sureFresh))
	sp.elements = max(g.stripeData(), min(commitElements, blocks*format.Elements(g.k)*2/5))
	// An update may bring a block of sums with each element.
	sp.overwrites = max(1, min(blocks/2, commitElements/format.Elements(1+g.n-g.k))/sp.fanOut)
}

// withMargin is the rooms that df counts on. A stripe fits whole or not at all,
// so the last one could be lost to a single table. Where stripes are tall,
// filling their holes takes up to a column more.
func (g geometry) withMargin(rooms []room, allowance int64, tall bool) []room {
	margin := max(allowance/4, 8*format.ElementSize)
	if tall {
		margin += g.stripeColumn().Bytes()
	}
	rooms = slices.Clone(rooms)
	for i := range rooms {
		rooms[i].bytes -= margin
	}
	return rooms
}

// count follows the allocator: first the dead stripes of the groups that there
// are, then new groups. Where groups have yet to be rewritten, they need their
// room first, so fresh may be negative.
func (s *Store) count(rooms []room, g geometry, allowance int64) (used, holes, fresh format.Elements) {
	left, moving := slices.Clone(rooms), false
	for l := range s.layouts {
		used += l.record.LiveElements
		if moving = moving || !l.settled() || !l.fits(s.code) || leastRoom(left, l.holders, false) == -1<<62; !l.settled() {
			continue
		}
		if !l.outgrowsJournal(l.code, allowance) {
			holes += max(0, l.holes()-l.ruined)
		}
		if l.fits(s.code) {
			fresh += l.claim(left, l.record.Reach-l.record.LiveStripes, true)
			fresh += l.claim(left, l.stripes(l.group.record.Capacity)-l.record.Reach, false)
		}
	}
	// New groups take no more absent members than they must, which strands the room of the others.
	in, out := byPresence(sortRooms(left))
	fresh += g.capacity(slices.Concat(in, out)[:max(len(in), min(g.n, len(left)))], false)
	if moving {
		fresh = min(fresh, g.capacity(rooms, true)-s.taken())
	}
	return used, holes, fresh
}

// claim takes from the rooms for as many of these dead stripes as fit, and gives the data that they hold.
func (l *layout) claim(rooms []room, stripes int64, reuse bool) format.Elements {
	if stripes <= 0 {
		return 0
	}
	column := l.stripeColumn().Bytes()
	if stripes = min(stripes, leastRoom(rooms, l.holders, reuse)/column); stripes <= 0 {
		return 0
	}
	for _, m := range l.holders {
		rooms[indexOf(rooms, m)].take(stripes*column, reuse)
	}
	return format.Elements(stripes) * l.stripeData()
}

// outgrowsJournal is whether filling a hole takes more than a journal's allowance,
// as under codes where that changes a whole column of the stripe. Such holes are
// filled while there is room, but not promised: one more table could take them all away.
func (g geometry) outgrowsJournal(code *coding.Code, allowance int64) bool {
	return g.stripeColumn().Bytes() > allowance && fanOut(code)*8 >= g.stripeColumn()
}

// fanOut is about the most parity elements of one column that one data element touches.
func fanOut(code *coding.Code) format.Elements {
	most := 1
	for column := range code.Data() {
		counts := map[int]int{}
		for _, term := range code.Touches(0, coding.Symbol{Column: column, Row: code.StripeRows() / 2}) {
			counts[term.Symbol.Column]++
			most = max(most, counts[term.Symbol.Column])
		}
	}
	return format.Elements(most)
}
