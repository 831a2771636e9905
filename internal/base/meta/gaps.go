package meta

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"sync/atomic"

	"ecfs/internal/base/format"
)

const (
	shortestGap = 8 // deletions
	mostGaps    = 256
	fillHistory = 512
)

// afterAllKeys is longer than any key, and sorts after it.
var afterAllKeys = bytes.Repeat([]byte{0xff}, format.MaxKeySize+1)

// gaps remembers ranges in which scans met many deletions and no live key, so
// that later scans jump over them. Without it, emptying a directory from its
// start would walk over all earlier deletions each time, in memory and in the tables.
//
// A gap is a fact about the map as a whole, so it holds while changes move from
// layer to layer, and only a put can end it. DB.mu guards all of this.
type gaps struct {
	list  []*gap // ascending; no two touch
	clock atomic.Uint64

	// A scan looks at the tables without the lock, so what it found must be
	// checked against the keys that were put meanwhile.
	fills  version
	filled [fillHistory][]byte
}

// gap is the keys start <= key < end, where a nil end is no end.
type gap struct {
	start, end []byte
	used       atomic.Uint64
}

func newGap(start, end []byte, used uint64) *gap {
	g := &gap{start: start, end: end}
	g.used.Store(used)
	return g
}

// version is a moment in the life of a map: the number of puts before it.
type version uint64

// find gives the position of the first gap that ends after key.
func (gs *gaps) find(key []byte) int {
	return sort.Search(len(gs.list), func(i int) bool { return before(key, gs.list[i].end) })
}

func (g *gap) holds(key []byte) bool { return bytes.Compare(g.start, key) <= 0 && before(key, g.end) }

// skip gives the first stretch of a range that is in no gap, and tells whether
// it jumped over one. If there is none, the stretch ends at to and holds no key.
// A shared lock is enough.
func (gs *gaps) skip(from, to []byte) (start, end []byte, skipped bool) {
	i := gs.find(from)
	if i < len(gs.list) && gs.list[i].holds(from) {
		g := gs.list[i]
		g.used.Store(gs.clock.Add(1))
		from, skipped = g.end, true
		if from == nil {
			from = afterAllKeys
		}
		i++
	}
	if i < len(gs.list) && before(gs.list[i].start, to) {
		to = gs.list[i].start
	}
	return from, to, skipped
}

// fill notes that key was put.
func (gs *gaps) fill(key []byte) {
	gs.filled[gs.fills%fillHistory] = key
	gs.fills++
	i := gs.find(key)
	if i == len(gs.list) || !gs.list[i].holds(key) {
		return
	}
	g := gs.list[i]
	var parts []*gap
	if !bytes.Equal(g.start, key) {
		parts = append(parts, newGap(g.start, key, g.used.Load()))
	}
	if next := successor(key); before(next, g.end) {
		parts = append(parts, newGap(next, g.end, g.used.Load()))
	}
	gs.replace(i, i+1, parts...)
}

// add records a range that was found dead at some time since a version, unless
// a put may have come between.
func (gs *gaps) add(start, end []byte, since version) {
	if gs.fills-since > fillHistory {
		return
	}
	g := newGap(start, end, gs.clock.Add(1))
	for n := since; n < gs.fills; n++ {
		if g.holds(gs.filled[n%fillHistory]) {
			return
		}
	}
	first := gs.find(start)
	if first > 0 && bytes.Equal(gs.list[first-1].end, start) {
		first--
	}
	last := first
	for ; last < len(gs.list) && (end == nil || bytes.Compare(gs.list[last].start, end) <= 0); last++ {
		old := gs.list[last]
		if bytes.Compare(old.start, g.start) < 0 {
			g.start = old.start
		}
		if g.end != nil && before(g.end, old.end) {
			g.end = old.end
		}
	}
	gs.replace(first, last, g)
}

// replace puts gaps in the place of list[i:j], and drops the one that was used
// longest ago if they become too many.
func (gs *gaps) replace(i, j int, with ...*gap) {
	gs.list = slices.Replace(gs.list, i, j, with...)
	if len(gs.list) > mostGaps {
		oldest := slices.MinFunc(gs.list, func(a, b *gap) int { return cmp.Compare(a.used.Load(), b.used.Load()) })
		gs.list = slices.DeleteFunc(gs.list, func(g *gap) bool { return g == oldest })
	}
}

// forget drops all gaps, and those that running scans are about to add.
func (gs *gaps) forget() {
	gs.list = nil
	gs.fills += fillHistory + 1
}
