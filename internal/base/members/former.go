package members

import (
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
	"slices"
)

// Former is a member that has held columns which are now another's.
type Former struct {
	ID format.MemberID
	disk.Disk
}

// Lingers is whether a labelled directory was at the path of a retired member when that was last looked at.
func (m *Member) Lingers() bool {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	g := m.set.sight(m.Path())
	holder := m.set.holder(m.Path())
	return g.err == nil && g.at.Labelled && (holder == nil || holder == m)
}

// Consult lends the retired members that are at their paths, and those of some
// others that are attached. They may hold what no other member has.
func (s *Set) Consult(others []format.MemberID, use func([]Former)) {
	wanted := s.With(func(m state.Member) bool {
		return m.Role == format.Retired && !m.Astray || m.Attached && slices.Contains(others, m.ID)
	})
	if len(wanted) == 0 {
		use(nil)
		return
	}
	s.finding.Lock()
	defer s.finding.Unlock()
	var all []Former
	for _, m := range slices.Backward(wanted) {
		if m.State().Attached {
			all = append(all, Former{m.ID, m.Disk()})
		} else if d := s.openFormer(m); d != nil {
			defer d.Close()
			all = append(all, Former{m.ID, d})
		}
	}
	use(all)
}

func (s *Set) openFormer(m *Member) disk.Disk {
	s.mu.Lock()
	taken := s.holder(m.Path()) != nil
	s.mu.Unlock()
	at, err := s.Host.Look(m.Path())
	if taken || err != nil || !at.Labelled {
		return nil
	}
	d, err := s.Host.Open(m.Path(), at.Identity, true)
	if err != nil {
		return nil
	}
	if found, err := readLabels(d); err != nil || found.Pool != s.Pool || found.Member != m.ID {
		d.Close()
		return nil
	}
	return d
}
