// Package members knows who belongs to a pool, and who is in or out.
//
// A member is used only through a directory whose label was checked. Set.Each
// keeps the rule on which every commit rests: when it returns, each member has
// either done the work or is marked as having missed it, and no more have
// missed it than the pool can do without.
package members

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// ErrSuspended means that more members are out than the pool can do without.
var ErrSuspended = errors.New("the pool is suspended because too many members are out; it resumes when they are back")

// retryPause is the time between attempts to get the members of a suspended pool back.
const retryPause = 250 * time.Millisecond

// Config is what a Set runs on.
type Config struct {
	Host     disk.Host
	Clock    disk.Clock
	ReadOnly bool
	// Serial serves the members one after another, on the caller's goroutine.
	Serial bool
	// MinSize is the smallest filesystem that may become a member, in bytes.
	MinSize int64
	// Deadline is how long a member's path may go without answering.
	Deadline time.Duration
	// Changed is called, with locks held, when a member's state changes. It may be nil.
	Changed func()
}

// Set is the members of one pool.
type Set struct {
	Config
	Pool format.PoolID
	// Suspended says whether too many members are out. Intact says whether one
	// that was Down or Lapsed still holds all that it took. Both are set before Each is used.
	Suspended func() bool
	Intact    func(*Member) bool

	version atomic.Uint64
	patient atomic.Bool
	members atomic.Pointer[[]*Member] // replaced, never changed
	finding sync.Mutex                // one Attach at a time

	mu        sync.Mutex
	sightings map[string]*sighting
	former    []formerLink
	given     []string // paths that the user named
	follow    bool     // whether last known paths may be used
	unsaved   bool     // whether the roster has changed since Unsaved
}

// New makes a set with no members.
func New(c Config, pool format.PoolID) *Set {
	s := &Set{Config: c, Pool: pool, sightings: map[string]*sighting{}}
	s.members.Store(new([]*Member))
	return s
}

// All lists the members in the order of the roster. The slice is shared.
func (s *Set) All() []*Member { return *s.members.Load() }

// Get finds a member, or gives nil.
func (s *Set) Get(id format.MemberID) *Member {
	for _, m := range s.All() {
		if m.ID == id {
			return m
		}
	}
	return nil
}

// With lists the members whose state is as wanted.
func (s *Set) With(wanted func(View) bool) []*Member {
	return slices.DeleteFunc(slices.Clone(s.All()), func(m *Member) bool { return !wanted(m.View()) })
}

// Standing lists the members that have one of these standings.
func (s *Set) Standing(wanted ...Standing) []*Member {
	return slices.DeleteFunc(slices.Clone(s.All()), func(m *Member) bool { return !slices.Contains(wanted, m.Standing()) })
}

// Version changes whenever the state of a member does.
func (s *Set) Version() uint64 { return s.version.Load() }

func (s *Set) changed() {
	s.version.Add(1)
	if s.Changed != nil {
		s.Changed()
	}
}

// sharers counts the members that share m's filesystem, m among them.
func (s *Set) sharers(m *Member) int64 {
	n := int64(1)
	for _, other := range s.All() {
		shares := other.place.Device == m.place.Device
		if !other.attached {
			shares = !other.entry.MountRoot && other.entry.Filesystem == m.place.Filesystem
		}
		if other != m && shares && other.entry.Role.Serves() {
			n++
		}
	}
	return n
}

// Each runs op on all members that are In or Joining, at once. Those on which
// it fails are taken out. If that suspends the pool, Each waits for them and
// runs op again, so op must be repeatable, and must sync what it writes.
// The caller holds the commit lock.
func (s *Set) Each(op func(*Member) error) error {
	var done []*Member
	for {
		version := s.Version()
		if err := s.Await(); err != nil {
			return err
		}
		todo := slices.DeleteFunc(s.Standing(In, Joining), func(m *Member) bool { return slices.Contains(done, m) })
		failed := make([]bool, len(todo))
		s.Parallel(len(todo), func(i int) { failed[i] = !todo[i].try(op) })
		for i, m := range todo {
			if !failed[i] {
				done = append(done, m)
			}
		}
		if s.leaveBehind(version, done) {
			return nil
		}
	}
}

// leaveBehind marks the members that did not do the work as Out, unless a
// state has changed since the pool was last seen to be able to go on.
func (s *Set) leaveBehind(version uint64, done []*Member) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Version() != version {
		return false
	}
	for _, m := range s.All() {
		if standing := m.Standing(); standing == Lapsed || standing == Down && !slices.Contains(done, m) {
			m.stand(Out)
		}
	}
	return true
}

// try runs op, and takes the member out if that fails.
func (m *Member) try(op func(*Member) error) bool {
	err := m.Insist(func() error { return op(m) })
	if err != nil {
		m.Fail(err)
	}
	return err == nil
}

// SetPatient says whether a suspended pool waits for its members, or gives up.
// It gives up while it is being opened or closed.
func (s *Set) SetPatient(patient bool) { s.patient.Store(patient) }

// Await returns once the pool is not suspended. The caller holds the commit lock.
func (s *Set) Await() error {
	for s.Suspended() {
		if !s.patient.Load() {
			return ErrSuspended
		}
		s.Clock.Sleep(retryPause)
		s.Retry()
		s.Look()
		s.Attach()
		s.Resume()
		s.restore(Lapsed, Joining) // nothing else could admit them while the lock is held
	}
	return nil
}

// Resume takes back the members that were Down and are attached again, and
// reports whether there were any. The caller holds the commit lock.
func (s *Set) Resume() bool { return s.restore(Down, In) }

func (s *Set) restore(from, to Standing) bool {
	back := s.With(func(v View) bool { return v.Standing == from && v.Attached })
	for _, m := range back {
		if s.Intact(m) {
			m.SetStanding(to)
		} else if m.View().Attached {
			m.SetStanding(Out)
		}
	}
	return len(back) > 0
}

// ReleaseIdle closes the descriptors of the members that were not used since
// the last call, so that their disks can be unmounted.
func (s *Set) ReleaseIdle() {
	for _, m := range s.All() {
		if l := m.link.Load(); !m.used.Swap(false) && l != nil {
			l.Release()
		}
	}
}

// Close lets go of all members.
func (s *Set) Close() {
	s.finding.Lock()
	defer s.finding.Unlock()
	for _, m := range s.All() {
		m.Refuse(nil)
	}
}
