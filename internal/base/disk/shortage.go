package disk

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// otherDescriptors is for all that is not a member's: FUSE, the index, sockets and hooks.
	otherDescriptors = 48
	// A member takes baseDescriptors for its directory and its locks, and two for each open file.
	baseDescriptors = 8
	leastFiles      = 4
	mostFiles       = 128

	shortagePause = 20 * time.Millisecond
)

func isShortage(err error) bool {
	return errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM) ||
		errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENOLCK) || errors.Is(err, ErrShortage)
}

func descriptorLimit() int {
	limit := unix.Rlimit{Cur: unix.RLIM_INFINITY}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // it cannot fail
	return int(min(limit.Cur, 1<<30))
}

// Afford implements Host.
func (*OSHost) Afford(members int) error {
	need, limit := otherDescriptors+members*(baseDescriptors+2*leastFiles), descriptorLimit()
	if limit >= need {
		return nil
	}
	return fmt.Errorf(`%w: %d members need %d open files, and the limit is %d; raise it with "ulimit -n", or LimitNOFILE in a systemd unit`,
		ErrShortage, members, need, limit)
}

// fileShare is how many idle files each member may keep open. The limit may change at any time.
func (h *OSHost) fileShare() int {
	h.mu.Lock()
	members := max(1, len(h.disks))
	h.mu.Unlock()
	return min(max(((descriptorLimit()-otherDescriptors)/members-baseDescriptors)/2, 1), mostFiles)
}

// outwait repeats a call for as long as the machine is short of what it needs,
// up to the deadline, and makes what room it can meanwhile.
func (h *OSHost) outwait(try func() error) error {
	for waited := time.Duration(0); ; waited += shortagePause {
		err := try()
		if !isShortage(err) || waited >= h.deadline() {
			return err
		}
		h.mu.Lock()
		disks := slices.Clone(h.disks)
		h.mu.Unlock()
		for _, d := range disks {
			d.closeCleanFiles()
		}
		time.Sleep(shortagePause)
	}
}

// closeCleanFiles closes the idle files that need no flush. It does not wait for that.
func (d *osDisk) closeCleanFiles() {
	d.mu.Lock()
	var idle []*file
	for name, f := range d.files {
		if f.users == 0 && !f.dirty.Load() {
			idle = append(idle, f)
			delete(d.files, name)
		}
	}
	d.mu.Unlock()
	if len(idle) > 0 {
		d.gate.force(func() {
			for _, f := range idle {
				f.close()
			}
		})
	}
}
