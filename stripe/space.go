package stripe

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"ecfs/coding"
	"ecfs/internal/format"
	"ecfs/internal/members"
)

const (
	// commitElements bounds the buffered data of one commit: 32 MiB.
	commitElements format.Elements = 8192
	// commitMetadata bounds its metadata, in bytes.
	commitMetadata = 4 << 20
)

// space is the accounts of what is free. Column files are sparse, so a member's
// room is what its filesystem has free, less what is set aside. Refresh works
// everything out afresh; in between, the figures only go down.
type space struct {
	mu    sync.Mutex
	rooms []room
	// later is what pending blocks of fresh stripes will take when they are placed.
	later map[*members.Member]int64

	used, reserved format.Elements
	// free is all that can be stored, and fresh the part of it that is in dead stripes.
	free, fresh format.Elements
	// doubtful is the part of free that a little more metadata could take away.
	doubtful             format.Elements
	elements, overwrites format.Elements
	allowance, smallest  int64
	metadataRoom         bool

	fanOut     format.Elements
	fanOutCode *coding.Code
}

// room is the bytes that an active member has for more stripes, which is
// negative once what was set aside is being used, and the bytes that its live stripes take.
type room struct {
	member      *members.Member
	bytes, used int64
}

// Reserve promises room for new elements, or reports that there is none.
func (s *Store) Reserve(n format.Elements) bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	if n > 0 && n > s.space.free-s.space.reserved {
		return false
	}
	s.space.reserved += n
	return true
}

// Hold is Reserve for a promise that was made already. It cannot fail.
func (s *Store) Hold(n format.Elements) {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	s.space.reserved += n
}

// Unreserve gives back room that will not be used.
func (s *Store) Unreserve(n format.Elements) { s.Hold(-n) }

// HasRoomForMetadata is whether the members can take more names and inodes.
func (s *Store) HasRoomForMetadata() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.metadataRoom
}

// Tight is whether all data must go through the journal, or what was set aside is in use.
func (s *Store) Tight() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.fresh == 0 || !s.space.metadataRoom
}

// Space is what users can store. A hundredth of what is free is not promised,
// since whole stripes and groups do not fill members to the last byte.
func (s *Store) Space() (total, free format.Elements) {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	free = max(0, s.space.free-s.space.reserved-s.space.doubtful)
	free -= free / 100
	return s.space.used + s.space.reserved + free, free
}

// Limits bounds one commit so that it fits in memory, in the journal, and in
// the ballast of a member that someone else fills meanwhile.
func (s *Store) Limits() (elements, overwrites format.Elements, metadata int64) {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	elements = s.space.elements
	if s.space.scarce() {
		elements = s.space.overwrites // new data may have to go into holes, through the journal
	}
	return elements, s.space.overwrites, min(commitMetadata, s.space.allowance/4)
}

// scarce is whether the next commit may run out of dead stripes. The caller holds mu.
func (sp *space) scarce() bool { return sp.fresh < 2*sp.elements }

// Pressed is whether the next commit may need the space that waits for a
// checkpoint: the holes of a stripe were promised, and go when the stripe dies.
// It needs the commit lock.
func (s *Store) Pressed() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.scarce() && s.Freeing()
}

// Allowance is the size of the smallest member's journal, in bytes.
func (s *Store) Allowance() int64 {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.allowance
}

func (sp *space) roomy(n format.Elements) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return sp.fresh-sp.reserved >= n+sp.elements
}

// use turns a reservation into stored elements.
func (sp *space) use(n format.Elements) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.reserved, sp.free, sp.fresh, sp.used = sp.reserved-n, sp.free-n, max(0, sp.fresh-n), sp.used+n
}

// withdraw takes back room that has turned out to be unusable.
func (sp *space) withdraw(n format.Elements) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.free -= n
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
		if v.Solid {
			bytes += kept[m]
		}
		// Columns that are still to be rebuilt take no space yet, but need theirs.
		// Nor does a member that was rebuilt hold the dead stripes that kept counts on.
		bytes = min(s.scale.forColumns(bytes), s.scale.forColumns(v.Size-3*allowance-metadata)-used[m])
		rooms, smallest = append(rooms, room{m, bytes, used[m]}), min(smallest, v.Size)
	}
	s.account(rooms, smallest, metadataRoom)
}

func (s *Store) account(rooms []room, smallest int64, metadataRoom bool) {
	g := s.scale.geometryFor(s.code, s.scale.columnLimit(smallest))
	used, holes, fresh := s.count(rooms, g, members.Allowance(smallest))
	_, sureHoles, sureFresh := s.count(g.withMargin(rooms, s.code, members.Allowance(smallest)), g, members.Allowance(smallest))
	sp := &s.space
	if sp.fanOutCode != s.code {
		sp.fanOut, sp.fanOutCode = fanOut(s.code), s.code
	}
	allowance := members.Allowance(smallest)
	blocks := format.Elements(allowance / format.ElementSize)
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.rooms, sp.smallest, sp.allowance, sp.metadataRoom = rooms, smallest, allowance, metadataRoom
	sp.used, sp.free, sp.fresh = used, max(0, holes+fresh), max(0, fresh)
	sp.doubtful = max(0, sp.free-max(0, sureHoles+sureFresh))
	sp.elements = max(g.stripeData(), min(commitElements, blocks*format.Elements(g.k)*2/5))
	// An update may bring a block of sums with each element.
	sp.overwrites = max(1, min(blocks/2, commitElements/format.Elements(1+g.n-g.k))/sp.fanOut)
}

// withMargin is the rooms that df counts on. A stripe fits whole or not at all,
// so the last one could be lost to a single table. Where holes outgrow the
// journal, filling them takes up to a column more.
func (g geometry) withMargin(rooms []room, code *coding.Code, allowance int64) []room {
	margin := max(allowance/4, 8*format.ElementSize)
	if g.outgrowsJournal(code, allowance) {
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
		least := leastRoom(left, l.holders)
		if moving = moving || !l.settled() || !l.fits(s.code) || least == -1<<62; !l.settled() {
			continue
		}
		if !l.outgrowsJournal(l.code, allowance) {
			holes += max(0, l.holes()-l.ruined)
		}
		dead := min(l.stripes(l.group.record.Capacity)-l.record.LiveStripes, least/l.stripeColumn().Bytes())
		if dead > 0 && l.fits(s.code) {
			fresh += format.Elements(dead) * l.stripeData()
			for _, m := range l.holders {
				left[indexOf(left, m)].bytes -= dead * l.stripeColumn().Bytes()
			}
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
