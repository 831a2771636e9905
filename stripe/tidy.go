package stripe

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
)

// Everything in this file needs the commit lock.

// tidyEach runs work that only returns space, so that nothing depends on it.
// A member that misses it, and may resume without being admitted, is swept later.
func (s *Store) tidyEach(all []*members.Member, work func(*members.Member) error) {
	s.set.Parallel(len(all), func(i int) {
		if err := work(all[i]); err != nil && !errors.Is(err, disk.ErrFull) {
			all[i].Fail(err)
		}
	})
	for _, m := range s.set.Standing(members.Down) {
		m.Unswept.Store(true)
	}
}

func (s *Store) giveBack(m *members.Member) error {
	t := tidying{Member: m}
	for _, l := range s.dropped {
		if column := slices.Index(l.holders, m); column >= 0 {
			t.remove(l.file(column, false))
			t.remove(l.file(column, true))
		}
	}
	for _, l := range s.unplaced {
		var runs []disk.Run
		for _, number := range slices.Sorted(maps.Keys(l.freed)) {
			for from, to := range l.freed[number].Runs {
				runs = l.appendStripes(runs, number*l.regionStripes()+int64(from), int64(to-from))
			}
		}
		t.punch(l, runs)
	}
	return t.finish()
}

// tidying gives space back on one member. After an error it does no more.
type tidying struct {
	*members.Member
	changed []string // files and directories
	err     error
}

func (t *tidying) remove(name string) {
	if t.err == nil {
		t.changed, t.err = append(t.changed, path.Dir(name)), t.Disk().Remove(name)
	}
}

func (t *tidying) punch(l *layout, runs []disk.Run) {
	column := slices.Index(l.holders, t.Member)
	if t.err != nil || column < 0 || l.gone || len(runs) == 0 {
		return
	}
	name := l.file(column, false)
	if err := t.Disk().Punch(name, runs); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrNotExist) {
		t.changed, t.err = append(t.changed, name), err
	}
}

// finish syncs what was freed, since the space is about to be promised again.
func (t *tidying) finish() error {
	slices.Sort(t.changed)
	for _, name := range slices.Compact(t.changed) {
		if t.err != nil {
			break
		}
		// A member that was rebuilt may never have had the directory.
		if err := t.Disk().Sync(name); !errors.Is(err, fs.ErrNotExist) {
			t.err = err
		}
	}
	return t.err
}

func (l *layout) appendStripes(runs []disk.Run, first, count int64) []disk.Run {
	run := disk.Run{Offset: first * l.stripeColumn().Bytes(), Length: count * l.stripeColumn().Bytes()}
	if n := len(runs) - 1; n >= 0 && runs[n].Offset+runs[n].Length == run.Offset {
		runs[n].Length += run.Length
		return runs
	}
	return append(runs, run)
}

// sweepGroups is how many groups one step of a sweep takes, since commits wait for it.
const sweepGroups = 16

// Sweep gives back the space that a crash, or a member's absence, left behind: dead
// stripes in some groups from the given one on, and in the end files of no layout.
// What freed them must be durable. The next group is 0 once there is none.
func (s *Store) Sweep(all []*members.Member, from format.GroupID) (next format.GroupID) {
	first, _ := s.search(from)
	groups := s.groups[first:]
	if len(groups) > sweepGroups {
		groups, next = groups[:sweepGroups], groups[sweepGroups].id
	}
	s.tidyEach(all, func(m *members.Member) error { return s.sweep(m, groups, next == 0) })
	return next
}

// SweepCramped sweeps, all at once, the members that may be too full for a checkpoint.
func (s *Store) SweepCramped() {
	cramped := slices.DeleteFunc(s.set.Standing(members.In), func(m *members.Member) bool { return !m.Cramped() })
	s.tidyEach(cramped, func(m *members.Member) error { return s.sweep(m, s.groups, true) })
}

func (s *Store) sweep(m *members.Member, groups []*group, strays bool) error {
	t := tidying{Member: m}
	for _, g := range groups {
		for _, l := range g.layouts {
			if slices.Contains(l.holders, m) {
				t.punch(l, l.deadRuns())
			}
		}
	}
	if strays {
		s.removeStrays(&t)
	}
	return t.finish()
}

func (s *Store) removeStrays(t *tidying) {
	wanted := map[string]bool{}
	for l := range s.layouts {
		if column := slices.Index(l.holders, t.Member); column >= 0 {
			names := fileNames(l.columnID(column))
			wanted[names[0]], wanted[names[1]] = true, true
		}
	}
	dirs, _ := t.Disk().List(columnsDir) // what cannot be listed keeps its space, and no more
	for _, dir := range dirs {
		names, _ := t.Disk().List(path.Join(columnsDir, dir))
		for _, name := range names {
			name = path.Join(columnsDir, dir, name)
			if ext := path.Ext(name); !wanted[name] && (ext == ".col" || ext == ".sum") {
				t.remove(name)
			}
		}
	}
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
