package simdisk

import (
	"maps"
	"math/rand/v2"
	"path"
	"slices"
)

// One in this many blocks that reach the disk in a power cut is torn, and of those, holds garbage.
const tornOdds, garbageOdds = 8, 4

// A crash is the loss of one volume's page cache.
type crash struct {
	random *rand.Rand
	faults *Faults
	share  float64 // of the unsynced changes, how much reached the disk
}

func newCrash(random *rand.Rand, faults *Faults) crash {
	// All and nothing would hardly ever come up block by block.
	shares := [...]float64{0, 1, random.Float64(), random.Float64(), random.Float64()}
	return crash{random, faults, shares[random.IntN(len(shares))]}
}

func (c crash) keeps() bool { return c.random.Float64() < c.share }

func (c crash) tree(t *tree) {
	var stopped []string // names with a lost change, on which later ones would rest
	for _, e := range t.pending {
		if slices.Contains(stopped, e.name) || !c.keeps() {
			stopped = append(stopped, e.name)
			c.faults.LostEntries++
		} else {
			e.apply(t.durable)
		}
	}
	t.pending = nil
	for _, name := range slices.Sorted(maps.Keys(t.durable)) { // directories come before their contents
		if dir := path.Dir(name); dir != "." && (t.durable[dir] == nil || !t.durable[dir].isDir) {
			delete(t.durable, name)
		} else {
			c.file(t.durable[name])
		}
	}
	t.visible = maps.Clone(t.durable)
	t.recount()
}

func (c crash) file(n *node) {
	if len(n.unsynced) == 0 && n.size == n.durableSize {
		return
	}
	n.own()
	for _, i := range slices.Sorted(maps.Keys(n.unsynced)) {
		n.show(i, c.block(n.get(i), n.unsynced[i]))
	}
	clear(n.unsynced)
	if n.size > n.durableSize && !c.keeps() {
		c.faults.LostLengths++
		size := n.durableSize
		if c.keeps() {
			size = max(size, (size+c.random.Int64N(n.size-size))/sectorSize*sectorSize)
		}
		n.size = size
	}
	n.durableSize = n.size
	n.trim()
}

func (c crash) block(newest *block, p past) *block {
	if p.lost || !c.keeps() {
		c.faults.LostBlocks++
		return p.durable
	}
	if i := c.random.IntN(2 * len(p.between)); i < len(p.between) && p.between[i] != nil {
		newest = p.between[i]
	}
	if newest == hole || c.share == 1 || c.random.IntN(tornOdds) != 0 {
		return newest
	}
	c.faults.TornBlocks++
	garbage := c.random.IntN(garbageOdds) == 0
	torn := *newest
	for at := 0; at < blockSize; at += sectorSize {
		switch sector := torn[at : at+sectorSize]; {
		case c.random.IntN(2) == 0:
		case garbage:
			for i := range sector {
				sector[i] = byte(c.random.Uint32())
			}
		default:
			copy(sector, p.durable[at:])
		}
	}
	return &torn
}

// trim drops what lies beyond the file's length, and counts its space afresh.
func (n *node) trim() {
	count := blocksFor(n.size)
	n.reserved = min(n.reserved, count)
	n.used = n.reserved
	for i, b := range n.blocks {
		switch {
		case i >= count:
			delete(n.blocks, i)
		case b == hole:
			n.used--
		case i >= n.reserved:
			n.used++
		}
	}
	if last, end := n.get(count-1), n.size%blockSize; end != 0 && last != hole {
		n.show(count-1, patched(last, int(end), zeros[end:]))
	}
}
