package stripe

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"

	"ecfs/internal/disk"
	"ecfs/internal/format"
	"ecfs/internal/members"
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
			return s.sweep(m)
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

// tidyEach runs work that only returns space, so that nothing depends on it.
func (s *Store) tidyEach(all []*members.Member, work func(*members.Member) error) {
	s.set.Parallel(len(all), func(i int) {
		if err := work(all[i]); err != nil && !errors.Is(err, disk.ErrFull) {
			all[i].Fail(err)
		}
	})
}

// giveBack syncs what it frees, since the space is about to be promised again.
func (s *Store) giveBack(m *members.Member) error {
	var changed []string
	for _, l := range s.dropped {
		if column := slices.Index(l.holders, m); column >= 0 {
			if err := errors.Join(m.Disk().Remove(l.file(column, false)), m.Disk().Remove(l.file(column, true))); err != nil {
				return err
			}
			changed = append(changed, path.Dir(l.file(column, false)))
		}
	}
	for _, l := range s.unplaced {
		var runs []disk.Run
		for _, number := range slices.Sorted(maps.Keys(l.freed)) {
			for from, to := range l.freed[number].Runs {
				runs = l.appendStripes(runs, number*l.regionStripes()+int64(from), int64(to-from))
			}
		}
		if err := l.punch(m, runs); err != nil {
			return err
		}
		if column := slices.Index(l.holders, m); column >= 0 && len(runs) > 0 && !l.gone {
			changed = append(changed, l.file(column, false))
		}
	}
	slices.Sort(changed)
	for _, name := range slices.Compact(changed) {
		// A member that was rebuilt may never have had the file.
		if err := m.Disk().Sync(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (l *layout) appendStripes(runs []disk.Run, first, count int64) []disk.Run {
	run := disk.Run{Offset: first * l.stripeColumn().Bytes(), Length: count * l.stripeColumn().Bytes()}
	if n := len(runs) - 1; n >= 0 && runs[n].Offset+runs[n].Length == run.Offset {
		runs[n].Length += run.Length
		return runs
	}
	return append(runs, run)
}

func (l *layout) punch(m *members.Member, runs []disk.Run) error {
	column := slices.Index(l.holders, m)
	if column < 0 || l.gone || len(runs) == 0 {
		return nil
	}
	if err := m.Disk().Punch(l.file(column, false), runs); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Sweep gives back the space that a crash, or a member's absence, left behind:
// files of no layout, and dead stripes. What freed them must be durable.
func (s *Store) Sweep(all []*members.Member) {
	s.tidyEach(slices.DeleteFunc(all, func(m *members.Member) bool { return !m.In() }), s.sweep)
}

func (s *Store) sweep(m *members.Member) error {
	wanted := map[string]bool{}
	for l := range s.layouts {
		if column := slices.Index(l.holders, m); column >= 0 {
			names := fileNames(l.columnID(column))
			wanted[names[0]], wanted[names[1]] = true, true
			if err := l.punch(m, l.deadRuns()); err != nil {
				return err
			}
		}
	}
	return removeStrays(m.Disk(), wanted)
}

// deadRuns lists the dead stripes, or none if the metadata cannot be read.
func (l *layout) deadRuns() (runs []disk.Run) {
	stripes := l.stripes(l.group.record.Capacity)
	for stripe := int64(0); stripe < stripes && l.record.LiveStripes < stripes; stripe++ {
		r, err := l.region(stripe / l.regionStripes())
		if err != nil {
			return nil
		}
		if l.liveIn(r.Live, stripe) == 0 {
			runs = l.appendStripes(runs, stripe, 1)
		}
	}
	return runs
}

func removeStrays(d disk.Disk, wanted map[string]bool) error {
	dirs, _ := d.List(columnsDir) // what cannot be listed keeps its space, and no more
	for _, dir := range dirs {
		names, _ := d.List(path.Join(columnsDir, dir))
		for _, name := range names {
			name = path.Join(columnsDir, dir, name)
			if ext := path.Ext(name); wanted[name] || ext != ".col" && ext != ".sum" {
				continue
			}
			if err := d.Remove(name); err != nil {
				return err
			}
		}
	}
	return nil
}
