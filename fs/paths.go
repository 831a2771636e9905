package fs

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"ecfs/internal/base/format"
)

// linkCache remembers the entries of damaged files that have several, since it
// takes a scan of all directories to find them.
type linkCache struct {
	mu      sync.Mutex
	entries map[Ino][]format.Entry
}

// DamagedFiles gives the paths of the files that have lost data, from the root,
// escaped and sorted. A file with several names is there under each.
func (f *FS) DamagedFiles() ([]string, error) {
	inos, err := f.damagedInodes()
	if err != nil || len(inos) == 0 {
		return nil, err
	}
	cache := &f.damagedLinks
	cache.mu.Lock()
	defer cache.mu.Unlock()

	var paths []string
	var unknown []Ino
	for _, ino := range inos {
		known, complete, err := f.paths(ino, cache.entries[ino])
		switch {
		case err != nil:
			return nil, err
		case complete:
			paths = append(paths, known...)
		default:
			unknown = append(unknown, ino)
		}
	}
	if len(unknown) > 0 {
		if cache.entries, err = f.findLinks(inos); err != nil {
			return nil, err
		}
	}
	for _, ino := range unknown {
		found, _, err := f.paths(ino, cache.entries[ino])
		if err != nil {
			return nil, err
		}
		paths = append(paths, found...)
	}
	slices.Sort(paths)
	return paths, nil
}

// findLinks finds all entries of some inodes, which are in ascending order.
func (f *FS) findLinks(inos []Ino) (map[Ino][]format.Entry, error) {
	entries := map[Ino][]format.Entry{}
	err := scanTree(f.tree, format.BucketPart, func(r *format.FileRecord) error {
		for _, d := range r.Bucket.Entries {
			if _, wanted := slices.BinarySearch(inos, d.Ino); wanted {
				entries[d.Ino] = append(entries[d.Ino], format.Entry{Dir: r.Ino, Slot: r.Hash + d.Minor})
			}
		}
		return nil
	})
	return entries, err
}

// paths names a file by its home and by those of the entries that are still its
// own, and tells whether it has no other names.
func (f *FS) paths(ino Ino, entries []format.Entry) (paths []string, complete bool, err error) {
	err = f.locked(func() (err error) {
		paths, complete, err = f.lockedPaths(ino, entries)
		return err
	})
	return paths, complete, err
}

func (f *FS) lockedPaths(ino Ino, entries []format.Entry) (paths []string, complete bool, err error) {
	var n format.Inode
	if _, err := get(f.attempt, format.InodeKey(ino), &n); err != nil {
		return nil, false, err
	}
	if !slices.Contains(entries, n.Home) {
		entries = append(slices.Clip(entries), n.Home)
	}
	for _, at := range entries {
		d, found, err := dirent(f.attempt, at)
		if err != nil {
			return nil, false, err
		}
		if found && d.Ino == ino {
			path, err := f.pathIn(at.Dir, d.Name)
			if err != nil {
				return nil, false, err
			}
			paths = append(paths, path)
		}
	}
	return paths, len(paths) == int(n.Links), nil
}

func (f *FS) pathIn(dir Ino, name string) (string, error) {
	names := []string{name}
	for dir != Root {
		n, err := inode(f.attempt, dir)
		if err != nil {
			return "", err
		}
		d, found, err := dirent(f.attempt, n.Home)
		if err != nil {
			return "", err
		}
		if !found || int64(len(names)) > f.volume.Inodes {
			return "", corruption("directory %d does not lead to the root", dir)
		}
		names, dir = append(names, d.Name), n.Home.Dir
	}
	slices.Reverse(names)
	return Escape(strings.Join(names, "/")), nil
}

// Escape makes a path valid UTF-8, by writing % and each stray byte as %XX.
func Escape(path string) string {
	var b strings.Builder
	for len(path) > 0 {
		r, size := utf8.DecodeRuneInString(path)
		if r == '%' || r == utf8.RuneError && size == 1 {
			fmt.Fprintf(&b, "%%%02X", path[0])
		} else {
			b.WriteString(path[:size])
		}
		path = path[size:]
	}
	return b.String()
}
