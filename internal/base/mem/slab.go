package mem

import (
	"slices"
	"sync"

	"ecfs/internal/base/disk"
)

// SlabSize is the bytes of a Slab.
const SlabSize = 1 << 20

// Slab is a buffer that is aligned for direct I/O.
type Slab [SlabSize]byte

// idle is the slabs that wait, the one that was used last at the end. A sync.Pool would strand
// one on each processor, and drop them at collections, which making them anew brings about sooner.
var idle struct {
	sync.Mutex
	slabs []*Slab
	// untouched is how many were not taken since the last Trim.
	untouched int
}

// TakeSlab gives a slab of any content.
func TakeSlab() *Slab {
	if s := takeIdle(); s != nil {
		return s
	}
	return (*Slab)(disk.Slab(SlabSize))
}

func takeIdle() (s *Slab) {
	idle.Lock()
	defer idle.Unlock()
	if last := len(idle.slabs) - 1; last >= 0 {
		s, idle.untouched = idle.slabs[last], min(idle.untouched, last)
		idle.slabs = slices.Delete(idle.slabs, last, last+1)
	}
	return s
}

// Release lets others take the slab. One that a late call may still write to is
// not released, but left to the garbage collector.
func (s *Slab) Release() {
	idle.Lock()
	defer idle.Unlock()
	idle.slabs = append(idle.slabs, s)
}

// Trim leaves the slabs that nobody has needed since the last call to the garbage collector, and counts them.
func Trim() (dropped int) {
	idle.Lock()
	defer idle.Unlock()
	dropped = idle.untouched
	idle.slabs = slices.Delete(idle.slabs, 0, dropped)
	idle.untouched = len(idle.slabs)
	return dropped
}
