package members

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

const findPause = 50 * time.Millisecond

// Find opens the members at the given paths, and the others at their last known
// paths. It writes nothing. It waits up to waitLock for another process to let
// go of them, and up to waitMembers for those that are missing.
func Find(c Config, paths []string, waitLock, waitMembers time.Duration) (*Set, error) {
	start := c.Clock.Now()
	for {
		s, complete, err := find(c, paths)
		waited := c.Clock.Now().Sub(start)
		switch {
		case errors.Is(err, disk.ErrLocked) && waited < waitLock:
		case errors.Is(err, errNoMember) && waited < waitMembers:
		case err != nil || complete || waited >= waitMembers:
			return s, err
		default:
			s.Close()
		}
		c.Clock.Sleep(findPause)
	}
}

var errNoMember = errors.New("no member of a pool")

type found struct {
	*link
	at disk.Place
}

func find(c Config, paths []string) (s *Set, complete bool, err error) {
	var all []found
	defer func() {
		if err != nil {
			for _, f := range all {
				f.close()
			}
		}
	}()
	var skipped error
	for _, path := range paths {
		f, err := c.visit(path, all)
		if f.link != nil {
			all = append(all, f)
		} else if fatal := new(refusal); errors.As(err, &fatal) {
			return nil, false, err
		} else if err != nil {
			skipped = fmt.Errorf("; %s: %w", path, err)
		}
	}
	if len(all) == 0 {
		return nil, false, noMember(paths, skipped)
	}
	if err := checkKin(all); err != nil {
		return nil, false, err
	}
	s = New(c, all[0].labels.Pool)
	s.given, s.follow = paths, !slices.ContainsFunc(all, moved)
	if s.follow {
		if all, err = c.followPaths(all); err != nil {
			return nil, false, err
		}
	}
	var list []*Member
	for _, f := range all {
		m := &Member{ID: f.labels.Member, set: s, entry: format.Member{ID: f.labels.Member, Path: f.path}}
		m.attach(f.link, f.at)
		list = append(list, m)
	}
	s.members.Store(&list)
	return s, !slices.ContainsFunc(newest(all).Paths, func(p format.KnownPath) bool { return s.Get(p.Member) == nil }), nil
}

func noMember(paths []string, skipped error) error {
	why := ""
	if skipped != nil {
		why = skipped.Error()
	}
	return fmt.Errorf(`%w was found at %s%s; mount the disks first, or make a pool with "ecfs create"`,
		errNoMember, strings.Join(paths, ", "), why)
}

// refusal is a reason not to open the pool at all, rather than to do without one member.
type refusal struct{ error }

func (r *refusal) Unwrap() error { return r.error }

// visit opens the member at a path, if there is one.
func (c *Config) visit(path string, known []found) (found, error) {
	at, err := c.Host.Look(path)
	if err != nil || !at.Labelled {
		return found{}, err
	}
	for _, f := range known {
		if f.identity.Device == at.Device && f.identity.Inode == at.Inode {
			return found{}, &refusal{fmt.Errorf("%s and %s are the same directory; name each member once", f.path, path)}
		}
	}
	l, err := c.openMember(path, at)
	switch {
	case errors.Is(err, disk.ErrLocked):
		err = &refusal{fmt.Errorf(`%s is %w; use the pool where it is mounted, or "ecfs unmount" it first`, path, err)}
	case errors.Is(err, format.ErrFuture):
		err = &refusal{fmt.Errorf("%s was left untouched: %w", path, err)}
	case errors.Is(err, fs.ErrPermission):
		err = &refusal{fmt.Errorf("%s: %w; run ecfs as the user who made the pool, or as root", path, err)}
	}
	return found{l, at}, err
}

// checkKin refuses members of two pools, and one member twice.
func checkKin(all []found) error {
	votes := map[format.PoolID]int{}
	pool := all[0].labels.Pool
	for _, f := range all {
		if votes[f.labels.Pool]++; votes[f.labels.Pool] > votes[pool] {
			pool = f.labels.Pool
		}
	}
	ours := all[slices.IndexFunc(all, func(f found) bool { return f.labels.Pool == pool })]
	for i, f := range all {
		if f.labels.Pool != pool {
			return fmt.Errorf("%s belongs to another pool than %s and was left untouched; mount the right disk there, or leave it out", f.path, ours.path)
		}
		for _, earlier := range all[:i] {
			if earlier.labels.Member == f.labels.Member {
				return fmt.Errorf("%s and %s are copies of one member; name only one of them", earlier.path, f.path)
			}
		}
	}
	return nil
}

// moved is whether a member is not where its own label says. It may then be a
// copy, and the paths that it knows may lead to the original.
func moved(f found) bool {
	return !slices.Contains(f.labels.Paths, format.KnownPath{Member: f.labels.Member, Path: f.path})
}

func newest(all []found) format.Label {
	return slices.MaxFunc(all, func(a, b found) int { return cmp.Compare(a.labels.Serial, b.labels.Serial) }).labels.Label
}

// followPaths adds the members that are where the newest label says.
func (c *Config) followPaths(all []found) ([]found, error) {
	tried := map[string]bool{}
	for _, f := range all {
		tried[f.path] = true
	}
	for more := true; more; {
		more = false
		for _, known := range newest(all).Paths {
			has := func(id format.MemberID) bool {
				return slices.ContainsFunc(all, func(f found) bool { return f.labels.Member == id })
			}
			if tried[known.Path] || has(known.Member) {
				continue
			}
			tried[known.Path] = true
			f, err := c.visit(known.Path, all)
			switch {
			case errors.Is(err, disk.ErrLocked):
				return all, err
			case f.link == nil:
			case f.labels.Pool != all[0].labels.Pool || has(f.labels.Member):
				f.close()
			default:
				all, more = append(all, f), true
			}
		}
	}
	return all, nil
}

// Given is whether the user named this member's path.
func (m *Member) Given() bool { return slices.Contains(m.set.given, m.link.Load().path) }
