package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"ecfs/internal/app/control"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/mounts"
)

// checkMountPoint refuses a place where a mount would fail, stack, or hide files.
func (c *Config) checkMountPoint() error {
	point := c.MountPoint
	table, err := mounts.Read()
	if err != nil {
		return err
	}
	under, mounted := table.At(point)
	switch under.Type {
	case "autofs": // it waits for this very mount, and reading it would wait too
		return nil
	case mounts.PoolType:
		if _, err := (&control.Client{Mount: under}).Status(); errors.Is(err, control.ErrDead) {
			return err
		}
		return fmt.Errorf(`a pool is already mounted at %s; use "ecfs unmount" first, or another mount point`, point)
	}
	dir, err := os.OpenFile(point, os.O_RDONLY|unix.O_DIRECTORY, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the mount point %s does not exist; make it with mkdir", point)
	case errors.Is(err, unix.ENOTDIR):
		return fmt.Errorf("the mount point %s is not a directory; name an empty one", point)
	case err != nil:
		return fmt.Errorf("cannot use the mount point: %w", err)
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(1) // an error gives none, and mounting will meet it too
	switch {
	case IsMember(point):
		return fmt.Errorf("%s is a member of a pool; name the mount point last, after the members", point)
	case mounted:
		return fmt.Errorf("a filesystem (%s) is already mounted at %s; unmount it, or use another mount point", under.Type, point)
	case len(names) > 0 && !c.nonEmpty:
		return fmt.Errorf("the mount point %s is not empty, and the mount would hide its files; use an empty directory, or --nonempty", point)
	}
	return nil
}

// IsMember reports whether a directory looks like a member.
func IsMember(dir string) bool {
	return mounts.Exists(filepath.Join(dir, disk.LabelCopyName))
}

// MemberAround returns the member of any pool that a resolved path lies in, or "".
// It goes by the label, so it also knows one that was not named, or is seen through a bind mount.
func MemberAround(path string) string {
	for ; path != "/"; path = filepath.Dir(path) {
		if IsMember(path) {
			return path
		}
	}
	return ""
}
