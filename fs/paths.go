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
	mu     sync.Mutex
	places map[Ino][]format.Entry
}

// DamagedFiles gives the paths of the files that have lost data, from the root,
// escaped and sorted. A file with several names is there under each.
func (f *FS) DamagedFiles() ([]string, error) {
	inos, err := f.inodesOn(format.DamagedList)
	if err != nil || len(inos) == 0 {
		return nil, err
	}
	cache := &f.damagedLinks
	cache.mu.Lock()
	defer cache.mu.Unlock()

	var paths []string
	var unknown []Ino
	for _, ino := range inos {
		known, complete, err := f.paths(ino, cache.places[ino])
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
		if cache.places, err = f.findLinks(inos); err != nil {
			return nil, err
		}
	}
	for _, ino := range unknown {
		found, _, err := f.paths(ino, cache.places[ino])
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
	places := map[Ino][]format.Entry{}
	err := f.scanTree(format.BucketPart, func(r *format.FileRecord) {
		for _, d := range r.Bucket.Entries {
			if _, wanted := slices.BinarySearch(inos, d.Ino); wanted {
				places[d.Ino] = append(places[d.Ino], format.Entry{Dir: r.Ino, Slot: r.Hash + d.Minor})
			}
		}
	})
	return places, err
}

// paths names a file by its home and by those of the places that are still its
// own, and tells whether it has no other names.
func (f *FS) paths(ino Ino, places []format.Entry) (paths []string, complete bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var n format.Inode
	if _, err := f.get(format.InodeKey(ino), &n); err != nil {
		return nil, false, err
	}
	if !slices.Contains(places, n.Home) {
		places = append(slices.Clip(places), n.Home)
	}
	for _, p := range places {
		d, found, err := f.dirent(p)
		if err != nil {
			return nil, false, err
		}
		if found && d.Ino == ino {
			path, err := f.pathIn(p.Dir, d.Name)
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
		n, err := f.inode(dir)
		if err != nil {
			return "", err
		}
		d, found, err := f.dirent(n.Home)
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
