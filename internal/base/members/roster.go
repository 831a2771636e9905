package members

import (
	"slices"

	"ecfs/internal/base/format"
)

// Adopt makes the set follow the pool's roster: it adds the members that were
// not found, and lets go of those that are not to be used. Retired members that
// were found keep their paths, so that status can name them.
func (s *Set) Adopt(roster format.Roster) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var list []*Member
	for _, entry := range roster.Members {
		m := s.Get(entry.ID)
		if m == nil {
			m = &Member{ID: entry.ID, set: s, since: s.Clock.Now()}
		}
		if m.link.Load() == nil { // it was not found
			entry.Astray = (entry.Astray || !s.follow) && !slices.Contains(s.given, entry.Path)
		}
		m.entry = entry
		list = append(list, m)
	}
	for _, m := range s.All() {
		if !slices.Contains(list, m) {
			m.detach(nil)
		}
	}
	s.members.Store(&list)
	for _, m := range list {
		if m.attached {
			s.describe(m)
		}
		if m.entry.Role == format.Retired || m.entry.Offline {
			m.detach(nil)
		}
	}
	s.unsaved = true
	s.changed()
}

// describe records where an attached member is, and on what.
func (s *Set) describe(m *Member) {
	was := m.entry
	m.entry.Path, m.entry.Astray = m.link.Load().path, false
	m.entry.MountRoot, m.entry.Volatile, m.entry.Filesystem = m.place.MountRoot, m.place.Volatile, m.place.Filesystem
	m.entry.Size = m.place.Size / s.sharers(m)
	s.unsaved = s.unsaved || m.entry != was
}

// Update changes a member's entry in the roster. The caller holds the commit
// lock, and commits the roster next.
func (m *Member) Update(change func(*format.Member)) {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	change(&m.entry)
	if m.entry.Role == format.Retired || m.entry.Offline {
		m.detach(nil)
	}
	if !m.entry.Role.Serves() {
		m.stand(Out)
	}
	m.set.unsaved = true
	m.set.changed()
}

// Forget drops a member from the roster. If it is attached, it stays so until
// Erase or Refuse is called.
func (s *Set) Forget(m *Member) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := slices.DeleteFunc(slices.Clone(s.All()), func(other *Member) bool { return other == m })
	s.members.Store(&list)
	m.stand(Out)
	s.unsaved = true
}

// Unsaved gives the roster if it has changed since the last call.
func (s *Set) Unsaved() (format.Roster, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var roster format.Roster
	if !s.unsaved {
		return roster, false
	}
	for _, m := range s.All() {
		if m.attached {
			s.describe(m)
		}
		roster.Members = append(roster.Members, m.entry)
	}
	s.unsaved = false
	return roster, true
}
