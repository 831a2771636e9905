package members

import (
	"slices"
	"time"

	"ecfs/internal/base/disk"
)

// formerLink is a link that a member has let go of. Its calls may outlive it,
// and the member too.
type formerLink struct {
	*link
	member *Member
	closed time.Time
}

// letGo closes a member's link, and remembers it while any of its calls may yet
// turn out late. The caller holds mu.
func (s *Set) letGo(m *Member) {
	l, now := m.link.Load(), s.Clock.Now()
	s.former = slices.DeleteFunc(s.former, func(f formerLink) bool { return now.Sub(f.closed) > 2*s.Deadline && !f.Busy() })
	s.former = append(s.former, formerLink{l, m, now})
	l.close()
}

// lateOn is whether a call on a member is late. The caller holds mu.
func (s *Set) lateOn(m *Member) bool {
	return slices.ContainsFunc(s.former, func(f formerLink) bool { return f.member == m && f.Busy() })
}

// lateIn is whether a call in a directory is late, whatever that holds by now.
func (s *Set) lateIn(id disk.Identity) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.former, func(f formerLink) bool {
		return f.identity.Device == id.Device && f.identity.Inode == id.Inode && f.Busy()
	})
}
