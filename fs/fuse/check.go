package fuse

import (
	"errors"
	"fmt"
	"os"
	"regexp"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/mounts"
)

var allowsOthers = regexp.MustCompile(`(?m)^\s*user_allow_other\b`)

// Check says what to install or enable, where this user cannot mount. It needs
// no tree, so it can come before the wait for one.
func Check(mountPoint string, allowOther bool) error {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	switch {
	case errors.Is(err, os.ErrPermission):
		return errors.New(`this user may not open /dev/fuse; mount as root, or have root run "chmod 666 /dev/fuse", which is its usual mode`)
	case err != nil:
		return errors.New(`/dev/fuse is missing; run "modprobe fuse" as root, or start the container with --device /dev/fuse --cap-add SYS_ADMIN`)
	}
	_ = device.Close() // it was never used
	if os.Geteuid() == 0 {
		return nil
	}
	if _, err := mounts.Helper(); err != nil {
		return err
	}
	if unix.Access(mountPoint, unix.W_OK) != nil {
		return fmt.Errorf("this user may not write to the mount point %s; use a directory of your own", mountPoint)
	}
	if settings, _ := os.ReadFile("/etc/fuse.conf"); allowOther && !allowsOthers.Match(settings) {
		return errors.New("--allow-other needs root, or the line user_allow_other in /etc/fuse.conf")
	}
	return nil
}
