package extract

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"ecfs/fs"
)

// linkFarm is a directory in the target, there only during the copy, that holds a
// link to each file with names still to come. So the first names need not be
// remembered, and may lie at any depth.
type linkFarm struct {
	root int
	name string
	fd   int             // -1 until it is needed
	lost map[fs.Ino]bool // files that were copied in part
}

func (l *linkFarm) open() (err error) {
	if l.fd >= 0 {
		return nil
	}
	if l.name == "" {
		name := ".ecfs-links-" + rand.Text()
		if err := unix.Mkdirat(l.root, name, 0o700); err != nil {
			return err
		}
		l.name = name
	}
	l.fd, err = openDir(l.root, l.name)
	return err
}

func (l *linkFarm) remove() error {
	if l.name == "" {
		return nil
	}
	_ = unix.Close(l.fd) // a directory has nothing to flush
	return os.RemoveAll(fmt.Sprintf("/proc/self/fd/%d/%s", l.root, l.name))
}

// copyLinked copies one name of a file that has several.
func (x *extractor) copyLinked(name string, a fs.Attr) error {
	farm := &x.links
	if err := farm.open(); err != nil {
		x.warn(name, "the hard links", err)
		_, err = x.copyFile(name, a)
		return err
	}
	key := strconv.FormatUint(uint64(a.Ino), 10)
	var st unix.Stat_t
	err := unix.Fstatat(farm.fd, key, &st, unix.AT_SYMLINK_NOFOLLOW)
	switch {
	case errors.Is(err, unix.ENOENT):
		result, err := x.copyFile(name, a)
		if result == absent || err != nil {
			return err
		}
		if result == partial {
			farm.lost[a.Ino] = true
		}
		// Where the target has no hard links, each name becomes a copy.
		x.warn(name, "the hard links", unix.Linkat(x.dir, name, farm.fd, key, 0))
		return nil
	case err != nil:
		return err
	case uint32(st.Nlink) == a.Links: // the last name takes the farm's, as there may be no room for one more
		err = unix.Renameat(farm.fd, key, x.dir, name)
	default:
		err = unix.Linkat(farm.fd, key, x.dir, name, 0)
		if errors.Is(err, unix.EMLINK) { // the names to come get a copy of their own
			x.warn(name, "all hard links as one file", err)
			err = unix.Renameat(farm.fd, key, x.dir, name)
		}
	}
	if err != nil {
		return err
	}
	if farm.lost[a.Ino] {
		x.lose(name)
	}
	x.report.Files++
	return nil
}
