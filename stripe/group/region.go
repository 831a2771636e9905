package group

import (
	"fmt"
	"sync/atomic"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
)

const regionCacheBytes = 16 << 20

// Region is a region as of one commit. One with no columns holds nothing.
type Region struct {
	format.Region
	Number int64
	// sums holds each column's once they were read: nil if they cannot be trusted.
	sums []atomic.Pointer[format.SumPage]
	// picks counts the reads at random.
	picks atomic.Int64
}

type regionKey struct {
	layout *Layout
	number int64
}

func (l *Layout) keepRegion(number int64, record format.Region) *Region {
	r := &Region{Region: record, Number: number, sums: make([]atomic.Pointer[format.SumPage], l.N)}
	l.store.regions.Put(regionKey{l, number}, r, int64(len(record.Columns))*l.PageBlocks().Bytes()+int64(len(record.Live))*8)
	return r
}

// Region loads a region. The caller holds the group's lock or the commit lock.
func (l *Layout) Region(number int64) (*Region, error) {
	if r, ok := l.store.regions.Get(regionKey{l, number}); ok {
		return r, nil
	}
	var record format.Region
	if err := l.store.load(l.RegionID(number).Key(), &record); err != nil {
		return nil, err
	}
	if len(record.Columns) != l.N && (len(record.Columns) != 0 || len(record.Live) != 0) {
		return nil, fmt.Errorf("%w: a region of group %d has the wrong width", format.ErrCorrupt, l.ID.Group)
	}
	return l.keepRegion(number, record), nil
}

// NextRegion finds the first region that holds anything, from the given one on.
func (s *Store) NextRegion(from format.RegionID) (id format.RegionID, ok bool, err error) {
	scanErr := s.DB.Scan(from.Key(), format.RegionKeysEnd(), func(key, _ []byte) bool {
		id, err = format.ParseRegionKey(key)
		ok = err == nil
		return false
	})
	if scanErr != nil {
		return id, false, scanErr
	}
	return id, ok, err
}

// part asks for nothing but a region's sums.
func (l *Layout) part(r *Region, c int) column.Part {
	return column.Part{Column: l.Column(c), Region: r.Number, Digest: r.Columns[c].Digest}
}

// PageBlocksOf cuts a page into the blocks that the journal takes.
func (l *Layout) PageBlocksOf(region int64, c int, page format.SumPage) (blocks []format.Block) {
	for i := range l.PageBlocks() {
		blocks = append(blocks, format.Block{ID: l.pageBlock(region, c, i), Data: page[i.Bytes():(i + 1).Bytes()]})
	}
	return blocks
}

func (l *Layout) pageBlock(region int64, c int, i format.Elements) format.BlockID {
	return format.BlockID{Column: format.ColumnID{LayoutID: l.ID, Column: c}, Sums: true, Index: format.Elements(region)*l.PageBlocks() + i}
}

// PagePending is whether a page is newer in the journal than on its member. All its blocks are journalled together.
func (l *Layout) PagePending(region int64, c int) bool {
	return l.pending[l.pageBlock(region, c, 0)] != nil
}

// StoredPage gives a page as it is stored, unverified, or nil.
func (l *Layout) StoredPage(r *Region, c int, how disk.Access) format.SumPage {
	if l.PagePending(r.Number, c) {
		page := l.Column(c).NewPage()
		for i := range l.PageBlocks() {
			copy(page[i.Bytes():], l.pending[l.pageBlock(r.Number, c, i)])
		}
		return page
	}
	parts := []column.Part{l.part(r, c)}
	l.Shelf(c).Peek(parts, how)
	return parts[0].Sums
}

// Matches is whether a page, which may be nil, is the one that the metadata vouches for.
func (l *Layout) Matches(r *Region, c int, page format.SumPage) bool {
	return page != nil && l.Column(c).Digest(r.Number, page) == r.Columns[c].Digest
}

// Verified has a region use a page that matches.
func (r *Region) Verified(c int, page format.SumPage) { r.sums[c].Store(&page) }

// knownSums gives a column's sums, or nil if there are none, unless they have to be read from its member.
func (l *Layout) knownSums(r *Region, c int) (page format.SumPage, known bool) {
	if kept := r.sums[c].Load(); kept != nil {
		return *kept, true
	}
	if len(r.Columns) == 0 || r.Columns[c].Digest == 0 {
		return nil, true
	}
	if !l.PagePending(r.Number, c) {
		return nil, false
	}
	page = l.StoredPage(r, c, disk.Cached)
	if !l.Matches(r, c, page) {
		page = nil
	}
	return l.learnSums(r, c, page), true
}

// Sums gives the verified sums of a usable column, or nil if there are none.
func (l *Layout) Sums(r *Region, c int) format.SumPage {
	if page, known := l.knownSums(r, c); known {
		return page
	}
	parts := []column.Part{l.part(r, c)}
	l.Shelf(c).Read(parts, disk.Cached)
	return l.learnSums(r, c, parts[0].Sums)
}

// learnSums takes a page that was verified, or nil for one that failed. Then it
// sums the live elements afresh, in case only their sums were damaged.
func (l *Layout) learnSums(r *Region, c int, page format.SumPage) format.SumPage {
	if page != nil {
		r.Verified(c, page)
		return page
	}
	if !l.Holders[c].In() {
		return nil
	}
	if !l.Lacking(r).Has(c) {
		l.Holders[c].ChecksumErrors.Add(1)
		l.store.Suspect(l.RegionID(r.Number))
	}
	page = l.StoredPage(r, c, disk.Cached)
	if page == nil {
		page = l.Column(c).NewPage()
	}
	clear(page[l.RegionColumn()*format.SumSize:])
	if !l.Matches(r, c, page) && !l.Resum(page, l.LivePlaces(r.Number, r.Live, c)) {
		return nil // the trouble may pass, so it is not remembered
	}
	if !l.Matches(r, c, page) {
		page = nil
	}
	r.Verified(c, page)
	return page
}

// Resum sets the sums of some elements of one column from whatever is stored there.
func (l *Layout) Resum(page format.SumPage, places []geometry.Place) bool {
	raw := l.NewReading(disk.Cached)
	defer raw.Release()
	for i, element := range raw.unverified(places) {
		if element == nil {
			return false
		}
		l.Column(places[i].Column).SetSum(page, places[i].Index, element)
	}
	return true
}
