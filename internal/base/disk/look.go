package disk

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// lookTries bounds how often a path is described again because it changed meanwhile.
const lookTries = 4

var errUnsteady = errors.New("the directory keeps changing")

func look(path string) (Place, error) {
	for range lookTries {
		place, err := describe(path)
		if errors.Is(err, unix.ENOENT) {
			place, err = describe(filepath.Dir(filepath.Clean(path)))
			place.Exists, place.Labelled, place.MountRoot = false, false, false
			if errors.Is(err, unix.ENOENT) {
				err = fmt.Errorf("its parent directory is missing: %w", err)
			}
		}
		if !errors.Is(err, errUnsteady) {
			return place, err
		}
	}
	return Place{}, errUnsteady
}

// describe goes by path alone, since any descriptor would make umount fail. So
// it must look twice to know that all it saw was of one directory.
func describe(dir string) (Place, error) {
	info, err := statx(unix.AT_FDCWD, dir)
	if err != nil {
		return Place{}, err
	}
	if info.Mode&unix.S_IFMT != unix.S_IFDIR {
		return Place{}, unix.ENOTDIR
	}
	var stats unix.Statfs_t
	if err := retry(func() error { return unix.Statfs(dir, &stats) }); err != nil {
		return Place{}, err
	}
	kind, unit := uint32(stats.Type), uint64(cmp.Or(stats.Frsize, stats.Bsize))
	place := Place{
		Identity: identity(&info),
		Exists:   true,
		Volatile: kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC,
		Size:     int64(stats.Blocks * unit),
		Free:     int64(stats.Bavail * unit),
	}
	if place.MountRoot, err = isMountRoot(dir, &info); err != nil {
		return Place{}, err
	}
	if place.Filesystem, err = nameFilesystem(dir, kind, stats.Fsid); err != nil {
		return Place{}, err
	}
	if place.Labelled, err = hasLabel(unix.AT_FDCWD, dir); err != nil {
		return Place{}, err
	}
	if info, err = statx(unix.AT_FDCWD, dir); err != nil {
		return Place{}, err
	} else if identity(&info) != place.Identity {
		return Place{}, errUnsteady
	}
	return place, nil
}

// nameFilesystem adds the mount point where the filesystem has no id of its own.
func nameFilesystem(dir string, kind uint32, id unix.Fsid) (string, error) {
	if id != (unix.Fsid{}) && kind != unix.FUSE_SUPER_MAGIC {
		return fmt.Sprintf("%x:%08x%08x", kind, uint32(id.Val[0]), uint32(id.Val[1])), nil
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		info, err := statx(unix.AT_FDCWD, dir)
		if err != nil {
			return "", err
		}
		if top, err := isMountRoot(dir, &info); err != nil {
			return "", err
		} else if top {
			break
		}
	}
	return fmt.Sprintf("%x:%s", kind, dir), nil
}

func isMountRoot(dir string, info *unix.Statx_t) (bool, error) {
	if info.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return info.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0, nil
	}
	// Before Linux 5.8, only a change of device shows it.
	parent, err := statx(unix.AT_FDCWD, dir+"/..")
	return identity(&parent).Device != identity(info).Device || parent.Ino == info.Ino, err
}

// statx describes a path, or dir itself if that is empty.
func statx(dir int, path string) (info unix.Statx_t, err error) {
	const wanted = unix.STATX_TYPE | unix.STATX_INO | unix.STATX_MNT_ID | unix.STATX_MNT_ID_UNIQUE
	err = retry(func() error { return unix.Statx(dir, path, unix.AT_EMPTY_PATH, wanted, &info) })
	return info, err
}

// identity has a mount id that is never reused since Linux 6.8. Before that, only the label tells.
func identity(info *unix.Statx_t) Identity {
	return Identity{Device: unix.Mkdev(info.Dev_major, info.Dev_minor), Inode: info.Ino, Mount: info.Mnt_id}
}
