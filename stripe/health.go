package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// Health is how much redundancy is left.
type Health struct {
	// Tolerates is how many more members could go with nothing lost. It is
	// negative when some data cannot be read.
	Tolerates int
	// Admitted is what Tolerates will be once the Joining members are In.
	Admitted int
	// Suspended says that no commit may be made until a member returns.
	Suspended bool
	// Behind lists the members that have regions to be rebuilt.
	Behind []*members.Member

	setVersion, version uint64
}

// Version changes whenever the groups, their members or the shape do.
func (s *Store) Version() uint64 { return s.version.Load() }

// Health is cheap unless something has changed.
func (s *Store) Health() Health {
	setVersion, version := s.set.Version(), s.version.Load()
	h := s.health.Load()
	if h == nil || h.setVersion != setVersion || h.version != version {
		h = s.examine()
		h.setVersion, h.version = setVersion, version
		s.health.Store(h)
	}
	return *h
}

// DurableHealth is Health without the gains of a commit that is still under way.
func (s *Store) DurableHealth() Health {
	before, h := s.floor.Load(), s.Health()
	for _, floor := range []*Health{before, s.floor.Load()} {
		if floor != nil {
			h.Tolerates = min(h.Tolerates, floor.Tolerates)
		}
	}
	return h
}

func (s *Store) examine() *Health {
	serving := s.set.With(func(v members.View) bool { return v.Role.Serves() })
	s.mu.RLock()
	defer s.mu.RUnlock()
	h, copies := &Health{Admitted: s.shape.Parity}, 0
	for _, m := range serving {
		h.Admitted, copies = h.Admitted-count(!present(m)), copies+count(m.In())
	}
	// A member that is Joining is no loss, but has no copy of the metadata yet.
	h.Tolerates, h.Suspended = min(h.Admitted, copies-1), h.Admitted < 0
	examine := func(l *layout, behindColumns coding.Columns) {
		now, admitted, waiting := l.parity(), l.parity(), false
		for column, m := range l.holders {
			behind := behindColumns.Has(column)
			now, admitted = now-count(behind || !m.In()), admitted-count(behind || !present(m))
			waiting = waiting || m.Standing() == members.Down
			if behind && !slices.Contains(h.Behind, m) {
				h.Behind = append(h.Behind, m)
			}
		}
		h.Tolerates, h.Admitted = min(h.Tolerates, now), min(h.Admitted, admitted)
		// A commit would make a member that is Down stale, and this layout needs it as it is.
		h.Suspended = h.Suspended || admitted < 0 && waiting
	}
	for l := range s.layouts {
		examine(l, l.behind())
	}
	for _, skip := range s.skips {
		examine(skip.layout, skip.layout.behind()|skip.columns)
	}
	return h
}

func present(m *members.Member) bool {
	standing := m.Standing()
	return standing == members.In || standing == members.Joining
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Layout describes one layout to whoever decides what to rebuild or move.
type Layout struct {
	ID format.LayoutID
	// Members holds its columns, in order. The slice is shared.
	Members []*members.Member
	// Rewriting says that its group has two layouts, and Target that this is the new one.
	Rewriting, Target bool
	// Fits is whether it has the pool's code and parity, and no more than its data columns.
	Fits bool
	// Tolerates is how many more of its members could go.
	Tolerates int
	// Behind lists the members that are In, and whose columns have regions to be rebuilt.
	Behind []*members.Member
	// ColumnBytes is what it takes on each member, and DataBytes on those of its data columns together.
	ColumnBytes, DataBytes int64
}

// Layouts describes all layouts.
func (s *Store) Layouts() []Layout {
	s.mu.RLock()
	defer s.mu.RUnlock()
	all := make([]Layout, 0, len(s.groups))
	for l := range s.layouts {
		absent, behind := l.absent(), l.behind()
		var rebuildable []*members.Member
		for column := range each(behind &^ absent) {
			rebuildable = append(rebuildable, l.holders[column])
		}
		all = append(all, Layout{
			ID: l.id, Members: l.holders, Rewriting: len(l.group.layouts) > 1, Target: l != l.group.layouts[0], Fits: l.fits(s.code),
			Tolerates: l.parity() - (absent | behind).Count(), Behind: rebuildable,
			ColumnBytes: l.columnBytes(), DataBytes: l.columnBytes() * int64(l.k),
		})
	}
	return all
}

// MarkStale records that a member has only what was written to it up to a commit.
func (tx *Tx) MarkStale(m *members.Member, synced format.Commit) {
	for l := range tx.store.layouts {
		if column := slices.Index(l.holders, m); column >= 0 && l.record.Columns[column].Written > synced {
			tx.editColumns(l)[column].MarkStale(synced, tx.commit)
		}
	}
}

// Reassign gives a member's column of a layout to another member, on which it
// must be rebuilt. A checkpoint must follow this commit.
func (tx *Tx) Reassign(id format.LayoutID, from, to *members.Member) {
	l := tx.store.layout(id)
	column := &tx.editColumns(l)[slices.Index(l.holders, from)]
	column.Member = to.ID
	column.MarkStale(0, tx.commit)
}
