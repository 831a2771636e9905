package fs

import (
	"errors"
	"syscall"

	"ecfs/internal/base/format"
)

// growth says whether an operation adds metadata. One that does not, works on a
// full pool.
type growth bool

const (
	grows    growth = true
	noGrowth growth = false
)

// extentCost is about the bytes that a commit spends on one extent that it changes.
const extentCost = 48

// load is the size of a commit, or a limit on it.
type load struct {
	pages, overwrites format.Elements
	metadata          int64
}

func (l *load) add(more load) {
	l.pages += more.pages
	l.overwrites += more.overwrites
	l.metadata += more.metadata
}

func (f *FS) limits() (l load) {
	l.pages, l.overwrites, l.metadata = f.store.Limits()
	return l
}

// full is whether the next commit has reached a limit on any of the things that
// more would add to it. The caller holds f.mu.
func (f *FS) full(limit, more load) bool {
	reached := func(have, most int64) bool { return have > 0 && have >= most }
	return more.pages > 0 && reached(int64(f.open.pages), int64(limit.pages)) ||
		more.overwrites > 0 && reached(int64(f.open.overwrites), int64(limit.overwrites)) ||
		reached(f.open.metadata+f.db.OpenBytes(), limit.metadata)
}

// isFull is full for a caller who does not hold f.mu.
func (f *FS) isFull(more load) bool {
	limit := f.limits()
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.full(limit, more)
}

// admit waits until a change to metadata fits in the next commit and in the pool.
func (f *FS) admit(g growth) error {
	if f.readOnly {
		return syscall.EROFS
	}
	if g == grows {
		if err := f.withRoom(f.metadataRoom); err != nil {
			return err
		}
	}
	if f.isFull(load{}) {
		return failure(f.committer.Drain())
	}
	return nil
}

// errNoRoom is ENOSPC before freed space has been waited for.
var errNoRoom = errors.New("no room")

func (f *FS) metadataRoom() error {
	if !f.store.HasRoomForMetadata() {
		return errNoRoom
	}
	return nil
}

// withRoom repeats try while it gives errNoRoom and space may still come back.
func (f *FS) withRoom(try func() error) error {
	for first := true; ; first = false {
		if err := try(); !errors.Is(err, errNoRoom) {
			return err
		}
		f.mu.Lock()
		changes := f.changes
		hope := f.reaping || first && changes != f.reclaimedAt
		f.mu.Unlock()
		if !hope {
			return syscall.ENOSPC
		}
		if err := f.committer.Reclaim(); err != nil {
			return failure(err)
		}
		f.mu.Lock()
		f.reclaimedAt = max(f.reclaimedAt, changes)
		f.mu.Unlock()
	}
}
