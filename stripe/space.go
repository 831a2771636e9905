package stripe

import (
	"sync"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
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
	// tall is whether new stripes outgrow the journal.
	tall bool

	fanOut     format.Elements
	fanOutCode *coding.Code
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

// Tight is whether a request of n elements may have to go through the journal,
// or what was set aside is in use. Tall stripes gain nothing from smaller
// commits, each of which might take a stripe of its own.
func (s *Store) Tight(n format.Elements) bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.scarce(n) && (!s.space.tall || s.space.fresh == 0) || !s.space.metadataRoom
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
	if s.space.scarce(0) {
		elements = s.space.overwrites // new data may have to go into holes, through the journal
	}
	return elements, s.space.overwrites, min(commitMetadata, s.space.allowance/4)
}

// scarce is whether the next commit may run out of dead stripes, if it is so
// many elements over its limit. The caller holds mu.
func (sp *space) scarce(over format.Elements) bool { return sp.fresh < 2*sp.elements+over }

// Pressed is whether the next commit may need the space that waits for a
// checkpoint: the holes of a stripe were promised, and go when the stripe dies.
// It needs the commit lock.
func (s *Store) Pressed() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	return s.space.scarce(0) && s.Freeing()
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
