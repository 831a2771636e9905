package stripe

import (
	"sync"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

const slabSize = 1 << 20

var slabs = sync.Pool{New: func() any { return (*[slabSize]byte)(disk.Slab(slabSize)) }}

// zeros is one element. It is never written to.
var zeros = disk.Aligned(format.ElementSize)

// arena lends aligned elements, adjacent in memory, and takes them all back at once.
type arena struct {
	taken []*[slabSize]byte
	rest  []byte
}

// element holds anything.
func (a *arena) element() []byte {
	if len(a.rest) == 0 {
		slab := slabs.Get().(*[slabSize]byte)
		a.taken, a.rest = append(a.taken, slab), slab[:]
	}
	b := a.rest[:format.ElementSize]
	a.rest = a.rest[format.ElementSize:]
	return b
}

func (a *arena) elements(n int) [][]byte {
	all := make([][]byte, n)
	for i := range all {
		all[i] = a.element()
	}
	return all
}

func (a *arena) release() {
	for _, slab := range a.taken {
		slabs.Put(slab)
	}
	*a = arena{}
}

// keep copies an element out of any arena.
func keep(element []byte) []byte {
	b := disk.Aligned(format.ElementSize)
	copy(b, element)
	return b
}
