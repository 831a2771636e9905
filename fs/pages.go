package fs

import (
	"bytes"
	"slices"
	"sync"

	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
)

const (
	pageSize  = format.ElementSize
	slabPages = mem.SlabSize / pageSize
)

// pageOf is the element that holds a byte.
func pageOf(offset int64) format.Elements { return format.Elements(offset / pageSize) }

// pagesFor is the first element that starts at or after a byte.
func pagesFor(offset int64) format.Elements { return pageOf(offset + pageSize - 1) }

// slab is aligned memory for the pages of any files.
type slab struct {
	memory *mem.Slab
	taken  [slabPages]byte // 1 for a page in use
	inUse  format.Elements
}

// buffer is the first of some adjacent pages. Whoever has it knows their number.
type buffer struct {
	slab  *slab
	first format.Elements
}

func (b buffer) bytes(count format.Elements) []byte {
	end := (b.first + count).Bytes()
	return b.slab.memory[b.first.Bytes():end:end]
}

// pagePool fills the gaps in its slabs before it takes another, so that a page
// which is rewritten again and again does not pin one slab after another.
type pagePool struct {
	mu      sync.Mutex
	partial []*slab // neither full nor empty
}

// take gives at least one and at most want adjacent pages, of any content.
func (p *pagePool) take(want format.Elements) (buffer, format.Elements) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.partial) == 0 {
		p.partial = append(p.partial, &slab{memory: mem.TakeSlab()})
	}
	last := len(p.partial) - 1
	s := p.partial[last]
	first := format.Elements(bytes.IndexByte(s.taken[:], 0))
	var count format.Elements
	for ; count < want && first+count < slabPages && s.taken[first+count] == 0; count++ {
		s.taken[first+count] = 1
	}
	s.inUse += count
	if s.inUse == slabPages {
		p.partial = slices.Delete(p.partial, last, last+1)
	}
	return buffer{s, first}, count
}

func (p *pagePool) give(b buffer, count format.Elements) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := b.slab
	if s.inUse == slabPages {
		p.partial = append(p.partial, s)
	}
	clear(s.taken[b.first : b.first+count])
	s.inUse -= count
	if s.inUse == 0 {
		i := slices.Index(p.partial, s)
		p.partial = slices.Delete(p.partial, i, i+1)
		s.memory.Release()
	}
}
