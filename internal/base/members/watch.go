package members

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// sighting is what was last seen at a path.
type sighting struct {
	at      disk.Place
	err     error
	silent  time.Time     // since when it has not answered
	refused disk.Identity // a directory there that is not worth opening again
	locked  bool          // whether that is only because another process had it
	taken   disk.Identity // an unlabelled directory there that is no replacement
}

func (g *sighting) refuse(id disk.Identity) { g.refused, g.locked = id, false }

func (s *Set) sight(path string) *sighting {
	if s.sightings[path] == nil {
		s.sightings[path] = &sighting{}
	}
	return s.sightings[path]
}

// watched lists the paths at which a member is, or may turn up.
func (s *Set) watched() []string {
	var paths, ignored []string
	missing := false
	for _, m := range s.All() {
		switch {
		case m.entry.Offline:
			ignored = append(ignored, m.entry.Path)
		case m.entry.Role == format.Retired:
		case m.attached || !m.entry.Astray:
			paths = append(paths, m.entry.Path)
			fallthrough
		default:
			missing = missing || !m.attached
		}
	}
	if missing {
		paths = append(paths, slices.DeleteFunc(slices.Clone(s.given), func(p string) bool { return slices.Contains(ignored, p) })...)
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// holder is the attached member at a path, or nil.
func (s *Set) holder(path string) *Member {
	for _, m := range s.All() {
		if m.attached && m.link.Load().path == path {
			return m
		}
	}
	return nil
}

// Look checks that the members are in place, and lets go of those that are not.
// It wakes no disk, and waits for none.
func (s *Set) Look() {
	s.mu.Lock()
	paths := s.watched()
	links := make([]*link, len(paths))
	for i, path := range paths {
		if m := s.holder(path); m != nil {
			links[i] = m.link.Load()
		}
	}
	s.mu.Unlock()
	s.Parallel(len(paths), func(i int) {
		at, err := s.Host.Look(paths[i])
		s.mu.Lock()
		defer s.mu.Unlock()
		m := s.holder(paths[i])
		if m != nil && m.link.Load() != links[i] {
			return // attached meanwhile, so this is old news
		}
		s.saw(s.sight(paths[i]), m, at, err)
	})
}

func (s *Set) saw(g *sighting, m *Member, at disk.Place, err error) {
	if errors.Is(err, disk.ErrTimeout) {
		if g.silent.IsZero() {
			g.silent = s.Clock.Now()
		}
		if g.err = err; m != nil && s.Clock.Now().Sub(g.silent) >= s.Deadline {
			m.detach(err)
		}
		return
	}
	g.at, g.err, g.silent = at, err, time.Time{}
	if err == nil && (!at.Labelled || at.Identity != g.refused) {
		g.refused = disk.Identity{}
	}
	switch {
	case m == nil:
	case err != nil || !at.Labelled || at.Identity != m.link.Load().identity:
		m.detach(nil)
	default:
		m.place = at
	}
}

// untried lists the labelled directories that have turned up and were not opened yet.
func (s *Set) untried() []string {
	return slices.DeleteFunc(s.watched(), func(path string) bool {
		g := s.sight(path)
		return g.err != nil || !g.at.Labelled || g.refused == g.at.Identity || s.holder(path) != nil
	})
}

// Returning is whether a member may be on its way back in.
func (s *Set) Returning() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.untried()) > 0 || slices.ContainsFunc(s.All(), func(m *Member) bool {
		return m.attached && !m.In() && m.entry.Role != format.Spare
	})
}

// Attach opens what the last Look found at the paths of missing members. Those
// that are back are then attached, but not yet In.
func (s *Set) Attach() {
	s.finding.Lock()
	defer s.finding.Unlock()
	s.mu.Lock()
	paths := s.untried()
	s.mu.Unlock()
	for _, path := range paths {
		s.attachAt(path)
	}
	for _, m := range s.All() {
		s.examineVacancy(m)
	}
}

func (s *Set) attachAt(path string) {
	s.mu.Lock()
	g := s.sight(path)
	at := g.at
	s.mu.Unlock()
	l, err := s.openMember(path, at)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		m := s.Get(l.labels.Member)
		if err = s.unwelcome(m, l); err == nil {
			m.attach(l, at)
			s.describe(m)
			return
		}
		l.close()
	}
	if errors.Is(err, disk.ErrGone) {
		g.err = err
		return
	}
	g.refuse(at.Identity)
	g.locked = errors.Is(err, disk.ErrLocked)
	for _, m := range s.All() {
		// A lock that lasts is no news, and news would interrupt the background work.
		if known := g.locked && errors.Is(m.fault, disk.ErrLocked); !m.attached && m.entry.Path == path && !known {
			m.fault = err
			s.changed()
		}
	}
}

// errStranger marks a directory that is labelled for this pool but is in no roster.
var errStranger = errors.New("it is not a member of this pool any more")

// unwelcome says why the opened directory cannot be attached as m.
func (s *Set) unwelcome(m *Member, l *link) error {
	switch {
	case l.labels.Pool != s.Pool:
		return errors.New("it belongs to another pool")
	case m == nil:
		return errStranger
	case m.entry.Role == format.Retired || m.entry.Offline:
		return fmt.Errorf("it holds the member %s, which is retired or offline", m.ID)
	case m.attached:
		return fmt.Errorf("it is a copy of %s", m.entry.Path)
	case s.lateOn(m):
		return disk.ErrLate
	}
	return nil
}

// Retry has the next Attach try again what was refused.
func (s *Set) Retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.sightings {
		g.refused = disk.Identity{}
	}
}

// RetryPassing is Retry for members whose trouble has passed by itself: a call
// that hung has ended, or a filesystem that was full has room. Whether a lock
// was let go shows only on trying, which wakes no disk.
func (s *Set) RetryPassing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.sightings {
		if g.locked {
			g.refuse(disk.Identity{})
		}
	}
	for _, m := range s.All() {
		g := s.sight(m.entry.Path)
		hung := errors.Is(m.fault, disk.ErrTimeout) && m.link.Load() != nil && !s.lateOn(m) &&
			s.Clock.Now().Sub(m.since) > 10*s.Deadline
		if hung || errors.Is(m.fault, disk.ErrFull) && g.at.Free > Allowance(m.entry.Size) {
			g.refused = disk.Identity{}
		}
	}
}

// Vacancy gives the free bytes of an empty replacement at a missing member's
// path, if the last Look found what may be one.
func (m *Member) Vacancy() (free int64, ok bool) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	g := m.set.sight(m.entry.Path)
	return g.at.Free, m.set.mayBeVacant(m) && (g.taken != g.at.Identity || !g.at.Exists)
}

// mayBeVacant tells a replacement from the bare mount point that an unmounted
// disk leaves behind, as far as that can be done without opening it.
func (s *Set) mayBeVacant(m *Member) bool {
	e, g := m.entry, s.sight(m.entry.Path)
	if m.attached || e.Astray || e.Offline || e.Role == format.Retired || e.Role == format.Spare ||
		g.err != nil || g.at.Size == 0 || g.at.Labelled && !errors.Is(m.fault, errStranger) || s.holder(e.Path) != nil {
		return false
	}
	if !e.MountRoot {
		return !g.at.MountRoot && g.at.Filesystem == e.Filesystem
	}
	shared := slices.ContainsFunc(s.All(), func(o *Member) bool { return o.attached && o.place.Device == g.at.Device })
	return g.at.MountRoot && !shared && (e.Volatile || !g.at.Volatile)
}

// examineVacancy notes whether a directory that may be a replacement is one.
func (s *Set) examineVacancy(m *Member) {
	s.mu.Lock()
	path, g := m.entry.Path, s.sight(m.entry.Path)
	at, candidate := g.at, s.mayBeVacant(m)
	s.mu.Unlock()
	if !candidate || !at.Exists || s.ReadOnly {
		return
	}
	_, err := s.vetOne(path, false)
	if parent, lookErr := s.Host.Look(filepath.Dir(path)); at.MountRoot && (lookErr != nil || parent.Device == at.Device) {
		err = errors.New("it is on the filesystem of its parent")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if g.taken = (disk.Identity{}); err != nil {
		g.taken = at.Identity
	}
}

// VetVacancy is Vet for the replacement that Vacancy announced.
func (s *Set) VetVacancy(m *Member) (Candidate, error) {
	s.finding.Lock()
	defer s.finding.Unlock()
	path := m.View().Path
	c, err := s.vetOne(path, false)
	if err != nil {
		return c, err
	}
	s.mu.Lock()
	s.saw(s.sight(path), s.holder(path), c.At, nil)
	s.mu.Unlock()
	s.examineVacancy(m)
	if _, ok := m.Vacancy(); !ok {
		return c, fmt.Errorf("%s is no replacement: %w", path, disk.ErrGone)
	}
	return c, nil
}
