package mem

import (
	"sync"

	"ecfs/internal/base/disk"
)

// SlabSize is the bytes of a Slab.
const SlabSize = 1 << 20

// Slab is a buffer that is aligned for direct I/O.
type Slab [SlabSize]byte

// idleSlabs gives its memory back as the garbage collector runs.
var idleSlabs = sync.Pool{New: func() any { return (*Slab)(disk.Slab(SlabSize)) }}

// TakeSlab gives a slab of any content.
func TakeSlab() *Slab { return idleSlabs.Get().(*Slab) }

// Release lets others take the slab. One that a late call may still write to is
// not released, but left to the garbage collector.
func (s *Slab) Release() { idleSlabs.Put(s) }
