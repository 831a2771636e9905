package mounts

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// probeTime is how long a mount may take over a call that needs no disk.
const probeTime = 2 * time.Second

// Life is how a FUSE mount answers.
type Life int

// The signs of life.
const (
	Silent Life = iota // its process is stopped, hangs, or cannot finish dying
	Alive
	Dead // as far as this user can tell
)

// Probe touches the mount, but does not hang on it.
func (e Entry) Probe() Life {
	life := make(chan Life, 1)
	go func() {
		var facts unix.Statfs_t
		err := unix.Statfs(e.Point, &facts)
		// For another user's mount the kernel asks nobody, and gives zeros.
		if errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED) || err == nil && facts.Bsize == 0 {
			life <- Dead
		} else {
			life <- Alive
		}
	}()
	select {
	case answer := <-life:
		return answer
	case <-time.After(probeTime):
		return Silent
	}
}
