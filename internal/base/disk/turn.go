package disk

import (
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// turnPause is the time between attempts to get a member back from another process.
const turnPause = 2 * time.Millisecond

// A turn keeps all other processes off a member, in any namespace, by flock on
// its labels. A descriptor would keep the disk from being unmounted, so the turn
// lasts only while the member is in use. Whoever takes it again must therefore
// look whether the labels have been claimed meanwhile.
type turn struct {
	mu      sync.Mutex
	holders int // a released root may still have calls running beside a new one
	locked  []int
}

// take gives ErrLocked at once. A label that is missing or cannot be locked counts for nothing.
func (t *turn) take(dir int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 0; i < len(labelNames) && t.holders == 0; i++ {
		fd, _, err := openRegular(dir, labelNames[i], unix.O_RDWR) // NFS locks nothing else
		if err != nil && !isShortage(err) {
			fd, _, err = openRegular(dir, labelNames[i], unix.O_RDONLY)
		}
		if isShortage(err) {
			t.unlock()
			return err
		} else if err != nil {
			continue
		}
		t.locked = append(t.locked, fd)
		if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			t.unlock()
			return ErrLocked
		}
	}
	t.holders++
	return nil
}

func (t *turn) give() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.holders--
	if t.holders == 0 {
		t.unlock()
	}
}

// unlock does not leave it to closing, as a child that is being started has a copy of the descriptors.
func (t *turn) unlock() {
	for _, fd := range t.locked {
		_ = unix.Flock(fd, unix.LOCK_UN) // closing does it too, in the end
		closeFD(fd)
	}
	t.locked = t.locked[:0]
}

// reclaim takes the turn on a reopened directory, provided that it is still this
// process's member. It waits for a process that only has a look.
func (d *osDisk) reclaim(dir int) error {
	for {
		taking := d.turn.take(dir)
		if taking != nil && !errors.Is(taking, ErrLocked) {
			return taking
		}
		err := d.checkLabels(dir)
		switch {
		case err != nil && taking == nil:
			d.turn.give()
			return err
		case err != nil || taking == nil:
			return err
		case d.isClosed():
			return ErrGone
		}
		time.Sleep(turnPause)
	}
}

func (d *osDisk) isClosed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.closed
}
