package members

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// Standing is how a member takes part in commits.
type Standing uint32

const (
	// Out members have missed a write, and must be admitted before they are used again.
	Out Standing = iota
	// Lapsed members went away while they were Joining. Until the pool has gone
	// on without them, which makes them Out, they can be Joining again.
	Lapsed
	// Joining members are being admitted: they take the next checkpoint, and are In after it.
	Joining
	// Down members cannot be reached but have missed nothing, so they can simply resume.
	Down
	// In members take every commit.
	In
)

// Member is one backing directory of a pool.
type Member struct {
	ID format.MemberID
	// ReadErrors, WriteErrors and ChecksumErrors count since the mount, or since Clear.
	ReadErrors, WriteErrors, ChecksumErrors atomic.Int64
	// Unswept says that it may hold space that was freed, and that a sweep would give back.
	Unswept atomic.Bool

	set      *Set
	standing atomic.Uint32
	used     atomic.Bool          // whether Disk was called since ReleaseIdle
	link     atomic.Pointer[link] // the latest, closed unless attached

	// Guarded by set.mu.
	entry    format.Member
	attached bool
	fault    error     // why it is not used although it is at its path
	since    time.Time // when it went away
	place    disk.Place
	ballast  bool
	logged   int64 // the size of its journal, where that is not preallocated
	solid    bool
}

// link is one opening of a member's directory.
type link struct {
	disk.Disk
	lock     io.Closer
	path     string
	identity disk.Identity
	labels   labels
	probed   bool
}

func (l *link) close() {
	l.Close()
	_ = l.lock.Close() // the lock ends with the process in any case
}

// Standing may change at any moment from In to Down, or from Joining to Lapsed,
// but otherwise only under the commit lock.
func (m *Member) Standing() Standing { return Standing(m.standing.Load()) }

// In is whether the member may be read and written.
func (m *Member) In() bool { return m.Standing() == In }

// SetStanding moves a member that is attached to Joining or In. One that has
// gone meanwhile ends up Lapsed or Down, as if it had gone just afterwards.
func (m *Member) SetStanding(to Standing) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.stand(to)
	if !m.attached {
		m.fall()
	}
}

func (m *Member) stand(to Standing) {
	m.standing.Store(uint32(to))
	m.set.changed()
}

func (m *Member) fall() {
	switch m.Standing() {
	case In:
		m.stand(Down)
	case Joining:
		m.stand(Lapsed)
	case Down, Lapsed, Out:
	}
}

// Disk is the member's directory. Once the member has gone, every call on it fails.
// It must not be asked of a member that was never attached.
func (m *Member) Disk() disk.Disk {
	if !m.used.Load() {
		m.used.Store(true)
	}
	return m.link.Load().Disk
}

// View is a member's state at one moment.
type View struct {
	format.Member
	Standing Standing
	// Attached is whether its directory has been found, and is open and locked.
	Attached bool
	// Fault is why it is not used although it is at its path.
	Fault error
	// Since is when it went away.
	Since time.Time
	// Free is its share of the free bytes of its filesystem, as last seen.
	Free int64
	// Ballast is whether room for the journal and the ballast is taken on its filesystem.
	Ballast bool
	// Logged is how much of that room the journal has grown into, if it is not.
	Logged int64
	// Solid is whether its filesystem cannot punch holes, so that a file keeps all the space it ever had.
	Solid bool
}

// View describes the member.
func (m *Member) View() View {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	return View{
		Member: m.entry, Standing: m.Standing(), Attached: m.attached, Fault: m.fault, Since: m.since,
		Free: m.place.Free / m.set.sharers(m), Ballast: m.ballast, Logged: m.logged, Solid: m.solid,
	}
}

// Fail takes a member out of service after a write or sync failed. There is no
// retry, since a second fsync can succeed with the pages already dropped.
func (m *Member) Fail(err error) {
	if !errors.Is(err, disk.ErrGone) && !errors.Is(err, disk.ErrFull) {
		m.WriteErrors.Add(1)
	}
	m.Refuse(err)
}

// ReadFailed notes a failed read. It costs the member its place only if the
// member is gone, hangs, or cannot read its labels either: any other error
// erases just what was being read. A disk that was pulled stays mounted and
// fails every read, and that must not pass for data that is beyond repair.
func (m *Member) ReadFailed(err error) {
	if !errors.Is(err, disk.ErrGone) {
		m.ReadErrors.Add(1)
	}
	if !errors.Is(err, disk.ErrGone) && !errors.Is(err, disk.ErrTimeout) {
		if _, err = readLabels(m.Disk()); err == nil || errors.Is(err, format.ErrCorrupt) {
			return
		}
	}
	m.Refuse(err)
}

// Refuse lets go of a member. Unless the reason is that it is gone, it is not
// tried again until it has been mounted anew, or Clear is called.
func (m *Member) Refuse(why error) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.detach(why)
}

// Postpone has a member's absence count from some time in the future.
func (m *Member) Postpone(by time.Duration) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	m.since = m.set.Clock.Now().Add(by)
}

func (m *Member) detach(why error) {
	if !m.attached {
		return
	}
	l := m.link.Load()
	m.attached, m.fault, m.since = false, nil, m.set.Clock.Now()
	if why != nil && !errors.Is(why, disk.ErrGone) {
		m.fault = why
		m.set.sight(l.path).refuse(l.identity)
	}
	m.fall()
	m.set.changed()
	m.set.letGo(m)
}

func (m *Member) attach(l *link, at disk.Place) {
	m.link.Store(l)
	m.attached, m.fault, m.place = true, nil, at
	m.set.changed()
}
