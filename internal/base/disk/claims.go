package disk

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// What other processes must know of a directory is told by binding an abstract
// socket, which any user can do, and which holds nothing on the member. It
// reaches as far as the network namespace. It ends with the process's last
// thread, and so not before a call that hangs.

func claimAddress(kind string, id Identity) *unix.SockaddrUnix {
	return &unix.SockaddrUnix{Name: fmt.Sprintf("@ecfs/%s/%d/%d", kind, id.Device, id.Inode)}
}

func claimSocket() (int, error) {
	return unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
}

func claim(address *unix.SockaddrUnix) (io.Closer, error) {
	fd, err := claimSocket()
	if err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, address); err != nil {
		closeFD(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), address.Name), nil
}

// Lock implements Host.
func (h *OSHost) Lock(id Identity) (io.Closer, error) {
	var lock io.Closer
	err := h.outwait(func() (err error) {
		lock, err = claim(claimAddress("member", id))
		return err
	})
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, ErrLocked
	case err != nil:
		return nil, failure("lock", "a member", "", err)
	}
	return lock, nil
}

// announceLate tells all processes of a late call in a directory, until end is
// called. The lock will not do for that: the next mount must go on without this member.
func announceLate(id Identity) (end func()) {
	late, err := claim(claimAddress("late", id))
	return func() {
		if err == nil { // without a socket, only this process knows
			_ = late.Close()
		}
	}
}

// isLate is whether any process has a late call in a directory.
func isLate(id Identity) bool {
	fd, err := claimSocket()
	if err != nil {
		return false // nor can the directory be locked, then
	}
	defer closeFD(fd)
	return unix.Connect(fd, claimAddress("late", id)) == nil
}
