package stripe

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// prefetchRuns is how many separate runs on a member are worth announcing first.
const prefetchRuns = 4

// reading fetches elements of one layout. What it returns is read-only, and
// valid until release. Its user holds the group's lock or the commit lock.
type reading struct {
	*layout
	how     disk.Access
	memory  arena
	spoiled atomic.Bool // a call that failed may still write to the memory
	// avoid gives columns that must not be read although they seem usable. It may be nil.
	avoid func(region int64) coding.Columns
	// quiet leaves damage uncounted, since it was counted when it was first met.
	quiet bool
	// fetched counts the elements that were asked of members.
	fetched format.Elements
	err     error // of the metadata
}

func (l *layout) newReading(how disk.Access) *reading { return &reading{layout: l, how: how} }

func (r *reading) release() {
	if !r.spoiled.Load() {
		r.memory.release()
	}
	r.memory = arena{}
}

// wish is one element that a column is asked for.
type wish struct {
	index  format.Elements
	at     int // among the places
	region *region
}

// unusableIn is the columns to do without in a region, or all if that cannot be loaded.
func (r *reading) unusableIn(number int64) (*region, coding.Columns) {
	region, err := r.region(number)
	if err != nil {
		r.err = err
		return nil, r.allColumns()
	}
	if r.avoid != nil {
		return region, r.unusable(region) | r.avoid(number)
	}
	return region, r.unusable(region)
}

// load gives each element verified from its own column, or nil. It reads
// nothing else, and all members at once.
func (r *reading) load(places []place) [][]byte {
	var region *region
	var unusable coding.Columns
	wishes := make([][]wish, r.n)
	for at, p := range places {
		if number := r.regionOf(p); region == nil || region.number != number {
			region, unusable = r.unusableIn(number)
		}
		if unusable.Has(p.column) {
			continue
		}
		if wishes[p.column] == nil {
			wishes[p.column] = make([]wish, 0, len(places)/r.k+1)
		}
		wishes[p.column] = append(wishes[p.column], wish{p.index, at, region})
	}
	found := make([][]byte, len(places))
	var asked []int
	stored := make([][]wish, r.n)
	for column := range wishes {
		if len(wishes[column]) > 0 {
			asked, stored[column] = append(asked, column), r.lend(column, wishes[column], found)
		}
	}
	r.store.set.Parallel(len(asked), func(i int) {
		r.fill(asked[i], stored[asked[i]], found)
		r.verify(asked[i], wishes[asked[i]], found)
	})
	return found
}

// unverified gives elements of one column as they are stored, or nil.
func (r *reading) unverified(places []place) [][]byte {
	found, wishes := make([][]byte, len(places)), make([]wish, len(places))
	for at, p := range places {
		wishes[at] = wish{index: p.index, at: at}
	}
	if len(places) > 0 {
		r.fill(places[0].column, r.lend(places[0].column, wishes, found), found)
	}
	return found
}

// lend sorts the wishes, grants those that are pending, and gives the others a buffer.
func (r *reading) lend(column int, wishes []wish, found [][]byte) (stored []wish) {
	slices.SortFunc(wishes, func(a, b wish) int { return cmp.Compare(a.index, b.index) })
	stored = wishes
	if len(r.pending) > 0 {
		stored = slices.DeleteFunc(slices.Clone(wishes), func(w wish) bool {
			found[w.at] = r.pending[r.blockID(place{column, w.index})]
			return found[w.at] != nil
		})
	}
	for _, w := range stored {
		found[w.at] = r.memory.element()
	}
	r.fetched += format.Elements(len(stored))
	return stored
}

func (r *reading) fill(column int, wishes []wish, found [][]byte) {
	var runs [][]wish
	for start, i := 0, 1; i <= len(wishes); i++ {
		if i == len(wishes) || wishes[i].index != wishes[i-1].index+1 {
			runs, start = append(runs, wishes[start:i]), i
		}
	}
	if len(runs) >= prefetchRuns && r.how == disk.Cached {
		hints := make([]disk.Run, len(runs))
		for i, run := range runs {
			hints[i] = disk.Run{Offset: run[0].index.Bytes(), Length: format.Elements(len(run)).Bytes()}
		}
		r.holders[column].Disk().Prefetch(r.file(column, false), hints)
	}
	for _, run := range runs {
		r.fillRun(column, run, found)
	}
}

// fillRun narrows a read error down, so that a bad sector erases one element.
func (r *reading) fillRun(column int, run []wish, found [][]byte) {
	buffers := make([][]byte, len(run))
	for i, w := range run {
		buffers[i] = found[w.at]
	}
	err := r.readBlocks(r.blockID(place{column, run[0].index}), buffers, r.how)
	if err == nil {
		return
	}
	r.spoiled.Store(true)
	ended := !errors.Is(err, disk.ErrTimeout) && !errors.Is(err, disk.ErrGone) && !errors.Is(err, fs.ErrNotExist)
	if ended && len(run) > 1 {
		r.fillRun(column, run[:len(run)/2], found)
		r.fillRun(column, run[len(run)/2:], found)
		return
	}
	for _, w := range run {
		found[w.at] = nil
	}
}

func (r *reading) verify(column int, wishes []wish, found [][]byte) {
	var region *region
	var sums format.SumPage
	salt, m := r.salt(column), r.holders[column]
	for _, w := range wishes {
		if w.region != region {
			region, sums = w.region, r.sums(w.region, column)
		}
		switch element := found[w.at]; {
		case element == nil:
		case sums == nil:
			found[w.at] = nil
		case sums.At(w.index%r.regionColumn()) != format.ElementSum(salt, w.index, element):
			if found[w.at] = nil; !r.quiet {
				m.ChecksumErrors.Add(1)
			}
		}
	}
}

// fetch gives each element, from its column or decoded from the others, or nil if it is beyond repair.
func (r *reading) fetch(places []place) [][]byte {
	found := r.load(places)
	r.recover(places, found)
	return found
}
