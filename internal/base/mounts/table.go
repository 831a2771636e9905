// Package mounts finds pools in the kernel's mount table, and takes them out of it.
//
// A mount may hang, so finding one never touches it: paths are resolved one
// name at a time, and the table answers for every name that it knows.
package mounts

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
)

// PoolType is the filesystem type of a mounted pool.
const PoolType = "fuse.ecfs"

// ErrNoPool means that a path is not in a mounted pool.
var ErrNoPool = errors.New("no pool is mounted there")

// Device is a filesystem's device number, as MAJOR:MINOR. Unlike a path, it
// means the same in every mount namespace.
type Device string

// Entry is one mount.
type Entry struct {
	Point, Type string
	Device      Device
	// Owner is the user who made a FUSE mount.
	Owner uint32
}

// Table is the mounts of this process's namespace.
type Table []Entry

// Read returns the table as it is now.
func Read() (Table, error) {
	infos, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil, fmt.Errorf("cannot read the mount table; is /proc mounted? %w", err)
	}
	table := make(Table, len(infos))
	for i, info := range infos {
		table[i] = Entry{
			Point:  info.Mountpoint,
			Type:   info.FSType,
			Device: Device(fmt.Sprintf("%d:%d", info.Major, info.Minor)),
			Owner:  owner(info.VFSOptions),
		}
	}
	return table, nil
}

func owner(options string) uint32 {
	for option := range strings.SplitSeq(options, ",") {
		if text, ok := strings.CutPrefix(option, "user_id="); ok {
			uid, _ := strconv.ParseUint(text, 10, 32) // the kernel wrote it
			return uint32(uid)
		}
	}
	return 0
}

// At returns the topmost mount on exactly this resolved path.
func (t Table) At(point string) (Entry, bool) {
	for _, e := range slices.Backward(t) {
		if e.Point == point {
			return e, true
		}
	}
	return Entry{}, false
}

// holding returns the mount in which a resolved path lies.
func (t Table) holding(path string) Entry {
	var best Entry
	for _, e := range t {
		if Within(path, e.Point) && len(e.Point) >= len(best.Point) {
			best = e
		}
	}
	return best
}

// Within reports whether path is dir or lies under it. Both must be resolved.
func Within(path, dir string) bool {
	return path == dir || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// Find returns the pool that is mounted at or above path, which may be relative.
func Find(path string) (Entry, error) {
	table, err := Read()
	if err != nil {
		return Entry{}, err
	}
	inPool := func(p string) bool { return table.holding(p).Type == PoolType }
	resolved, err := table.resolve(path, inPool)
	if err != nil {
		return Entry{}, err
	}
	if !inPool(resolved) {
		return Entry{}, fmt.Errorf(`%s: %w; "findmnt -t %s" lists the mounted pools`, resolved, ErrNoPool, PoolType)
	}
	return table.holding(resolved), nil
}
