package stripe

import (
	"fmt"
	"sync"
	"sync/atomic"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

// regionCacheBytes bounds each of the cache's two generations.
const regionCacheBytes = 8 << 20

// region is a region as of one commit. One with no columns holds nothing.
type region struct {
	format.Region
	number int64
	// pages holds each column's sums once they were read: nil if they cannot be trusted.
	pages []atomic.Pointer[format.SumPage]
}

// regionCache keeps the regions that were used since its old generation was dropped.
type regionCache struct {
	mu         sync.Mutex
	young, old map[regionKey]*region
	bytes      int64
}

type regionKey struct {
	layout *layout
	number int64
}

func (c *regionCache) get(l *layout, number int64) *region {
	id := regionKey{l, number}
	c.mu.Lock()
	r, young := c.young[id]
	if !young {
		r = c.old[id]
	}
	c.mu.Unlock()
	if r != nil && !young {
		c.put(l, r)
	}
	return r
}

func (c *regionCache) put(l *layout, r *region) {
	id := regionKey{l, r.number}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || c.bytes > regionCacheBytes {
		c.old, c.young, c.bytes = c.young, map[regionKey]*region{}, 0
	}
	if c.young[id] == nil {
		c.bytes += int64(l.n) * l.pageBlocks().Bytes()
	}
	c.young[id] = r
}

func (l *layout) newRegion(number int64, record format.Region) *region {
	return &region{Region: record, number: number, pages: make([]atomic.Pointer[format.SumPage], l.n)}
}

// region loads a region. The caller holds the group's lock or the commit lock.
func (l *layout) region(number int64) (*region, error) {
	if r := l.store.regions.get(l, number); r != nil {
		return r, nil
	}
	var record format.Region
	if err := l.store.load(format.RegionID{LayoutID: l.id, Number: number}.Key(), &record); err != nil {
		return nil, err
	}
	if len(record.Columns) != l.n && (len(record.Columns) != 0 || len(record.Live) != 0) {
		return nil, fmt.Errorf("%w: a region of group %d has the wrong width", format.ErrCorrupt, l.id.Group)
	}
	r := l.newRegion(number, record)
	l.store.regions.put(l, r)
	return r, nil
}

func (l *layout) newPage() format.SumPage { return disk.Aligned(int(l.pageBlocks().Bytes())) }

// pageBlock is the i-th block of a region's page of sums.
func (l *layout) pageBlock(region int64, column int, i format.Elements) format.BlockID {
	return format.BlockID{Column: l.columnID(column), Sums: true, Index: format.Elements(region)*l.pageBlocks() + i}
}

// readPage gives a page as it is stored, unverified, or nil.
func (l *layout) readPage(region int64, column int, how disk.Access) format.SumPage {
	page := l.newPage()
	for i := range l.pageBlocks() {
		id, block := l.pageBlock(region, column, i), page[i.Bytes():(i+1).Bytes()]
		if pending := l.pending[id]; pending != nil {
			copy(block, pending)
		} else if l.readBlocks(id, [][]byte{block}, how) != nil {
			return nil
		}
	}
	return page
}

func (l *layout) matches(r *region, column int, page format.SumPage) bool {
	return page != nil && page.Digest(l.salt(column), r.number) == r.Columns[column].Digest
}

// sums gives the verified sums of a usable column, or nil if there are none.
func (l *layout) sums(r *region, column int) format.SumPage {
	if known := r.pages[column].Load(); known != nil {
		return *known
	}
	if len(r.Columns) == 0 {
		return nil
	}
	page := l.readPage(r.number, column, disk.Cached)
	if !l.matches(r, column, page) {
		m := l.holders[column]
		if !m.In() {
			return nil
		}
		m.ChecksumErrors.Add(1)
		l.store.suspect(format.RegionID{LayoutID: l.id, Number: r.number})
		var complete bool
		if page, complete = l.recomputePage(r, column, page); !complete {
			return nil // the trouble may pass, so it is not remembered
		}
	}
	r.pages[column].Store(&page)
	return page
}

// recomputePage sums the live elements afresh, in case only their sums were
// damaged. The page is nil if that was not all.
func (l *layout) recomputePage(r *region, column int, page format.SumPage) (_ format.SumPage, complete bool) {
	if page == nil {
		page = l.newPage()
	}
	clear(page[l.regionColumn()*format.SumSize:])
	if !l.resum(page, l.livePlaces(r, column)) {
		return nil, false
	}
	if !l.matches(r, column, page) {
		return nil, true
	}
	return page, true
}

// resum sets the sums of some elements of one column from whatever is stored there.
func (l *layout) resum(page format.SumPage, places []place) bool {
	raw := l.newReading(disk.Cached)
	defer raw.release()
	for i, element := range raw.unverified(places) {
		if element == nil {
			return false
		}
		l.setSum(page, places[i], element)
	}
	return true
}

func (l *layout) sumOf(p place, element []byte) uint32 {
	return format.ElementSum(l.salt(p.column), p.index, element)
}

func (l *layout) setSum(page format.SumPage, p place, element []byte) {
	page.Set(p.index%l.regionColumn(), l.sumOf(p, element))
}
