package simdisk

import (
	"maps"
	"math/rand/v2"
	"slices"

	"ecfs/internal/base/disk"
)

const (
	blockSize  = 4096
	sectorSize = 512
)

// A block is never changed once stored, so clones share it.
type block [blockSize]byte

// Both read as zeros, but only the first takes space on the simulated disk.
var zeros, hole = new(block), new(block)

// A node is a file or a directory.
type node struct {
	isDir bool
	// blocks is what reads see. One that is absent is zeros below reserved, else a hole.
	blocks map[int64]*block
	// unsynced has the blocks of which the disk holds something else.
	unsynced map[int64]past
	shared   bool // the maps belong to a clone too

	size, durableSize int64
	reserved, used    int64 // in blocks
}

// A past is what a power cut may leave of a block, other than its newest contents.
type past struct {
	durable *block
	between [2]*block // the latest writes before the newest
	lost    bool      // a Sync failed, so the newest contents will never be written
}

func blocksFor(size int64) int64 { return (size + blockSize - 1) / blockSize }

func (n *node) clone() *node {
	n.shared = true
	c := *n
	return &c
}

func (n *node) own() {
	if n.shared {
		n.blocks, n.unsynced, n.shared = maps.Clone(n.blocks), maps.Clone(n.unsynced), false
	}
	if n.blocks == nil {
		n.blocks, n.unsynced = map[int64]*block{}, map[int64]past{}
	}
}

func (n *node) get(i int64) *block {
	if b := n.blocks[i]; b != nil {
		return b
	} else if i < n.reserved {
		return zeros
	}
	return hole
}

// show changes what reads see.
func (n *node) show(i int64, b *block) {
	n.own()
	if n.get(i) != hole {
		n.used--
	}
	if b != hole {
		n.used++
	}
	if b == hole && i >= n.reserved {
		delete(n.blocks, i)
	} else {
		n.blocks[i] = b
	}
}

// store changes a block in the page cache.
func (n *node) store(i int64, b *block) {
	n.own()
	p, ok := n.unsynced[i]
	switch {
	case !ok:
		p.durable = n.get(i)
	case !p.lost:
		p.between = [2]*block{n.get(i), p.between[0]}
	}
	p.lost = false
	n.unsynced[i] = p
	n.show(i, b)
}

// read fills to. Past the cache, it does not see what a failed Sync left there.
func (n *node) read(offset int64, to []byte, pastCache bool) {
	for len(to) > 0 {
		i := offset / blockSize
		b := n.get(i)
		if pastCache && n.unsynced[i].lost {
			b = n.unsynced[i].durable
		}
		done := copy(to, b[offset%blockSize:])
		offset, to = offset+int64(done), to[done:]
	}
}

// write stores data until it would grow the file past limit blocks.
func (n *node) write(offset int64, data []byte, limit int64) (fits bool) {
	for len(data) > 0 {
		i, within := offset/blockSize, int(offset%blockSize)
		length := min(len(data), blockSize-within)
		old := n.get(i)
		if old == hole && n.used >= limit {
			return false
		}
		n.store(i, patched(old, within, data[:length]))
		offset, data = offset+int64(length), data[length:]
		n.size = max(n.size, offset)
	}
	return true
}

func patched(old *block, at int, data []byte) *block {
	if (old == hole || old == zeros || len(data) == blockSize) && string(data) == string(zeros[:len(data)]) {
		return zeros
	}
	if len(data) == blockSize {
		return (*block)(slices.Clone(data))
	}
	b := *old
	copy(b[at:], data)
	return &b
}

// allocate fills the holes in the first size bytes, unless that would grow the file past limit blocks.
func (n *node) allocate(size, limit int64) (fits bool) {
	count := blocksFor(size)
	missing := max(count-n.reserved, 0)
	var punched []int64
	for i, b := range n.blocks {
		if i < count && b == hole {
			punched = append(punched, i)
		} else if i < count && i >= n.reserved {
			missing--
		}
	}
	if n.used+missing+int64(len(punched)) > limit {
		return false
	}
	for _, i := range punched {
		n.show(i, zeros)
	}
	n.reserved, n.used, n.size = max(n.reserved, count), n.used+missing, max(n.size, size)
	return true
}

// preallocate fills the holes in a run, until that would grow the file past limit blocks.
func (n *node) preallocate(run disk.Run, limit int64) (fits bool) {
	for i := run.Offset / blockSize; i < blocksFor(run.Offset+run.Length); i++ {
		if n.get(i) != hole {
			continue
		}
		if n.used >= limit {
			return false
		}
		n.store(i, zeros)
	}
	n.size = max(n.size, run.Offset+run.Length)
	return true
}

func (n *node) punch(offset, length int64) {
	for end := min(offset+length, blocksFor(n.size)*blockSize); offset < end; {
		i, within := offset/blockSize, offset%blockSize
		part := min(end-offset, blockSize-within)
		switch old := n.get(i); {
		case old == hole:
		case part == blockSize:
			n.store(i, hole)
		default:
			n.store(i, patched(old, int(within), zeros[:part]))
		}
		offset += part
	}
}

func (n *node) sync() {
	n.durableSize = n.size
	if len(n.unsynced) > 0 {
		n.own()
		maps.DeleteFunc(n.unsynced, func(_ int64, p past) bool { return !p.lost })
	}
}

func (n *node) failSync() {
	n.own()
	for i, p := range n.unsynced {
		n.unsynced[i] = past{durable: p.durable, lost: true}
	}
}

func (n *node) dropCache() {
	if len(n.unsynced) == 0 {
		return
	}
	n.own()
	for i, p := range n.unsynced {
		if p.lost {
			n.show(i, p.durable)
			delete(n.unsynced, i)
		}
	}
}

// rot changes every durable byte of a range.
func (n *node) rot(offset, length int64, random *rand.Rand) {
	n.own()
	for end := min(offset+length, n.size); offset < end; {
		i := offset / blockSize
		p, cached := n.unsynced[i]
		b := *n.get(i)
		if cached {
			b = *p.durable
		}
		for ; offset < min(end, (i+1)*blockSize); offset++ {
			b[offset%blockSize] ^= byte(1 + random.IntN(255))
		}
		if cached {
			p.durable = &b
			n.unsynced[i] = p
		} else {
			n.show(i, &b)
		}
	}
}
