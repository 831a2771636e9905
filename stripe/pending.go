package stripe

import (
	"cmp"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// Everything in this file needs the commit lock.

func (s *Store) noteUnplaced(l *layout) {
	if !l.unplaced {
		l.unplaced, s.unplaced = true, append(s.unplaced, l)
	}
}

func (l *layout) addPending(blocks []format.Block) {
	if len(blocks) > 0 && l.pending == nil {
		l.pending = map[format.BlockID][]byte{}
		l.store.noteUnplaced(l)
	}
	for _, b := range blocks {
		l.pending[b.ID] = b.Data
	}
}

// Replay takes blocks from a member's journal, oldest first, before the store is used.
func (s *Store) Replay(member format.MemberID, blocks []format.Block) {
	for i, b := range blocks {
		l, column := s.layout(b.ID.Column.LayoutID), b.ID.Column.Column
		if l != nil && column < l.n && l.holders[column].ID == member {
			l.addPending(blocks[i : i+1])
		}
	}
}

// Freeing is whether space is waiting for a checkpoint.
func (s *Store) Freeing() bool {
	return len(s.dropped) > 0 || slices.ContainsFunc(s.unplaced, func(l *layout) bool { return len(l.freed) > 0 })
}

// Place writes a member's pending blocks to their places, and syncs them.
// Readers go on using the pending blocks meanwhile. A member that is Joining has
// none, but may be too full to join until it drops what was freed without it.
func (s *Store) Place(m *members.Member) error {
	if m.Standing() == members.Joining {
		if m.Cramped() {
			return s.sweep(m, s.groups, true)
		}
		return nil
	}
	var names []string
	for _, l := range s.unplaced {
		column := slices.Index(l.holders, m)
		if column < 0 || l.gone {
			continue
		}
		for _, sums := range []bool{false, true} {
			wrote, err := l.placeFile(column, sums)
			if err != nil {
				return err
			}
			if wrote {
				names = append(names, l.file(column, sums))
			}
		}
	}
	if len(names) == 0 {
		return nil
	}
	return m.Disk().Sync(names...)
}

func (l *layout) placeFile(column int, sums bool) (wrote bool, err error) {
	var ids []format.BlockID
	for id := range l.pending {
		if id.Column.Column == column && id.Sums == sums {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b format.BlockID) int { return cmp.Compare(a.Index, b.Index) })
	var run [][]byte
	for i, id := range ids {
		run = append(run, l.pending[id])
		if i+1 < len(ids) && ids[i+1].Index == id.Index+1 {
			continue
		}
		start := id.Index + 1 - format.Elements(len(run))
		if err := l.holders[column].Disk().Write(l.file(column, sums), start.Bytes(), run, disk.Cached); err != nil {
			return false, err
		}
		run = nil
	}
	return len(ids) > 0, nil
}

// Placed follows a checkpoint. No journal can replay into freed space any more,
// so it goes back to the members' filesystems and may be used again.
func (s *Store) Placed() {
	if s.Freeing() {
		s.tidyEach(s.set.Standing(members.In), s.giveBack)
	}
	for _, l := range s.unplaced {
		l.group.mu.Lock()
		l.pending = nil
		l.group.mu.Unlock()
		if len(l.freed) > 0 {
			s.allocator.reconsider()
		}
		l.freed, l.unplaced = nil, false
	}
	s.unplaced, s.dropped = nil, nil
	s.space.placed()
}
