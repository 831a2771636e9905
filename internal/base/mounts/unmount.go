package mounts

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Unmount takes a pool out of the table, with every bind mount of it. It
// fails while the pool is in use.
func Unmount(device Device) error { return unmountAll(device, false) }

// Detach is Unmount even while the pool is in use.
func Detach(device Device) error { return unmountAll(device, true) }

// Detach takes this one mount out of the table, even while it is in use. One
// that has gone already is no error.
func (e Entry) Detach() error {
	table, err := Read()
	top, mounted := table.At(e.Point)
	switch {
	case !mounted:
		return err
	case top.Device != e.Device:
		return covered(e.Point)
	}
	return unmount(e.Point, true)
}

func unmountAll(device Device, lazy bool) error {
	for {
		table, err := Read() // one unmount may propagate to other entries
		if err != nil {
			return err
		}
		slices.Reverse(table)
		i := slices.IndexFunc(table, func(e Entry) bool { return e.Device == device && e.Type == PoolType })
		if i < 0 {
			return nil
		}
		point := table[i].Point
		if slices.ContainsFunc(table[:i], func(e Entry) bool { return e.Point == point }) {
			return covered(point)
		}
		if err := unmount(point, lazy); err != nil {
			return err
		}
	}
}

func covered(point string) error {
	return fmt.Errorf("another filesystem is mounted over %s; unmount that first", point)
}

func unmount(point string, lazy bool) error {
	flags, helperFlags := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, helperFlags = flags|unix.MNT_DETACH, "-uz"
	}
	err := unix.Unmount(point, flags)
	if errors.Is(err, unix.EPERM) {
		err = runHelper(helperFlags, "--", point)
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf(`%s is in use and stays mounted; close its files and leave its directories ("fuser -vm" shows who has not), then try again`, point)
	case err != nil:
		return fmt.Errorf("cannot unmount %s: %w", point, err)
	}
	return nil
}

// Helper returns the path of fusermount3, through which users other than root
// mount and unmount.
func Helper() (string, error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("fusermount3 is missing; install the package fuse3")
}

func runHelper(args ...string) error {
	helper, err := Helper()
	if err != nil {
		return err
	}
	cmd := exec.Command(helper, args...)
	cmd.Env = []string{"LC_ALL=C"} // it reports the cause only in words
	out, err := cmd.CombinedOutput()
	said := strings.TrimSpace(string(out))
	switch {
	case err == nil || said == "":
		return err
	case strings.HasSuffix(said, "resource busy"):
		return unix.EBUSY
	}
	return errors.New(said)
}

// Dead reports whether the process behind a FUSE mount is gone, as far as this
// user can tell. It touches the mount, but does not hang on it.
func (e Entry) Dead() bool {
	dead, _ := promptly(func() bool {
		var facts unix.Statfs_t
		err := unix.Statfs(e.Point, &facts)
		// For another user's mount the kernel asks nobody, and gives zeros.
		return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED) || err == nil && facts.Bsize == 0
	})
	return dead
}
