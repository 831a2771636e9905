package format

import "encoding/binary"

// MaxColumns bounds k + r, and the members of a pool.
const MaxColumns = 64

// maxGroupElements bounds a group, so that no offset in it can overflow.
const maxGroupElements = 1 << 36

// Generation counts the layouts that a group has had.
type Generation uint32

// LayoutID names one layout of a group.
type LayoutID struct {
	Group      GroupID
	Generation Generation
}

// ColumnID names one column of a layout.
type ColumnID struct {
	LayoutID
	Column int
}

// RegionID names one region of a layout.
type RegionID struct {
	LayoutID
	Number int64
}

func (id *ColumnID) fields(c *codec) {
	number(c, &id.Group)
	number(c, &id.Generation)
	number(c, &id.Column)
}

// Group is a range of logical elements and the way they are laid out.
type Group struct {
	Capacity Elements
	// Layouts has one item, or two while the group is being rewritten: then
	// the elements before Cursor are in the second, and the rest in the first.
	Layouts []Layout
	Cursor  Elements
}

func (g *Group) fields(c *codec) {
	number(c, &g.Capacity)
	list(c, &g.Layouts, nested)
	number(c, &g.Cursor)
	c.require(g.Capacity <= maxGroupElements && g.Cursor <= g.Capacity && (len(g.Layouts) == 1 || len(g.Layouts) == 2))
}

// Layout is one way to spread a group over members.
type Layout struct {
	Generation   Generation
	Code         string
	Data, Parity int
	// Symbol is the elements in one symbol.
	Symbol Elements
	// RegionRows is the symbols of one column that share a page of sums.
	RegionRows int64
	// LiveStripes hold at least one of the LiveElements. Other stripes count as zeros.
	LiveStripes  int64
	LiveElements Elements
	// Reach is the number of the stripe after the last that was ever written.
	Reach   int64
	Columns []Column
}

func (l *Layout) fields(c *codec) {
	number(c, &l.Generation)
	text(c, &l.Code)
	number(c, &l.Data)
	number(c, &l.Parity)
	number(c, &l.Symbol)
	number(c, &l.RegionRows)
	number(c, &l.LiveStripes)
	number(c, &l.LiveElements)
	number(c, &l.Reach)
	list(c, &l.Columns, nested)
	c.require(l.Data > 0 && l.Data < len(l.Columns) && l.Parity == len(l.Columns)-l.Data && len(l.Columns) <= MaxColumns)
	c.require(l.Symbol > 0 && l.Symbol <= MaxRegionElements && l.RegionRows > 0 && l.RegionRows <= MaxRegionElements)
	c.require(l.Symbol*Elements(l.RegionRows)*Elements(l.Data) <= MaxRegionElements)
}

// Column says where a column is, and whether all of it is there.
type Column struct {
	Member MemberID
	// Written is the last commit that wrote to any of its regions.
	Written Commit
	// Behind says that some regions must be rebuilt: those with no digest, and
	// those written after Since and no later than Until.
	Behind       bool
	Since, Until Commit

	// The rest is optional.

	// Former is the member that had the column before. It lacked nothing that
	// was written up to FormerSince, as far as its own anchor goes.
	Former      MemberID
	FormerSince Commit
}

func (col *Column) fields(c *codec) {
	fixed(c, &col.Member)
	number(c, &col.Written)
	flag(c, &col.Behind)
	number(c, &col.Since)
	number(c, &col.Until)
	if c.more(col.Former != 0) {
		fixed(c, &col.Former)
		number(c, &col.FormerSince)
	}
}

// MarkStale adds the regions written after since and no later than until to those that must be rebuilt.
func (col *Column) MarkStale(since, until Commit) {
	if col.Behind && col.Since < col.Until {
		since = min(since, col.Since)
	}
	col.Behind, col.Since, col.Until = true, since, until
}

// Lacks is whether a region of this column must be rebuilt before it is read.
func (col *Column) Lacks(r RegionColumn) bool {
	return r.Digest == 0 || col.Behind && col.Since < r.Written && r.Written <= col.Until
}

// Region describes a range of a layout that holds something.
type Region struct {
	// Live is the elements that files use.
	Live Bitmap
	// Lost is those of them that were beyond repair when the group was
	// rewritten. Zeros stand in for them, and must never be served.
	Lost    Bitmap
	Columns []RegionColumn

	// The rest is optional.

	// Exact has a bit for each column whose page has a sum for every element of
	// the live stripes and zeros elsewhere, so that its digest follows from those elements.
	Exact uint64
	// Earlier has the digests that columns had before a rebuild which could not
	// restore all of them. They verify what a former holder has of the rest.
	Earlier []EarlierDigest
}

// EarlierDigest is the digest that a column of a region once had.
type EarlierDigest struct {
	Column int
	Digest uint64
	// Doubted says that the column's Lost elements are so only because what was rebuilt did not match it.
	Doubted bool
	// Changed says that some of its elements may have got other contents since: those that have sums now.
	Changed bool
}

// RegionColumn describes one column of a region.
type RegionColumn struct {
	// Digest is that of the page of sums, or 0 if a commit had to do without this column.
	Digest  uint64
	Written Commit
}

func (r *Region) fields(c *codec) {
	bitmap(c, &r.Live)
	bitmap(c, &r.Lost)
	list(c, &r.Columns, func(c *codec, col *RegionColumn) {
		fixed(c, &col.Digest)
		number(c, &col.Written)
	})
	if c.more(r.Exact != 0 || len(r.Earlier) > 0) {
		number(c, &r.Exact)
		list(c, &r.Earlier, func(c *codec, e *EarlierDigest) {
			number(c, &e.Column)
			fixed(c, &e.Digest)
			flag(c, &e.Doubted)
			flag(c, &e.Changed)
		})
	}
}

// Counter is a record of one number.
type Counter uint64

func (n *Counter) fields(c *codec) { number(c, n) }

// NextGroupKey holds a Counter: the id of the next group.
func NextGroupKey() []byte { return []byte{'N'} }

// GroupKey holds a Group.
func GroupKey(id GroupID) []byte { return binary.BigEndian.AppendUint64([]byte{'G'}, uint64(id)) }

// GroupKeys bounds all keys of groups.
func GroupKeys() (from, to []byte) { return []byte{'G'}, []byte{'G' + 1} }

// ParseGroupKey undoes GroupKey.
func ParseGroupKey(key []byte) (GroupID, error) {
	if len(key) != len(GroupKey(0)) {
		return 0, ErrCorrupt
	}
	return GroupID(binary.BigEndian.Uint64(key[1:])), nil
}

// Key holds a Region, if any of its elements is live.
func (id RegionID) Key() []byte {
	key := binary.BigEndian.AppendUint64(append(make([]byte, 0, regionKeySize), 'R'), uint64(id.Group))
	key = binary.BigEndian.AppendUint32(key, uint32(id.Generation))
	return binary.BigEndian.AppendUint64(key, uint64(id.Number))
}

const regionKeySize = 1 + 8 + 4 + 8

// RegionKeysEnd is the first key after those of regions.
func RegionKeysEnd() []byte { return []byte{'R' + 1} }

// ParseRegionKey undoes RegionID.Key and RegionID.WoundKey.
func ParseRegionKey(key []byte) (RegionID, error) {
	if len(key) != regionKeySize || binary.BigEndian.Uint64(key[13:]) > maxGroupElements {
		return RegionID{}, ErrCorrupt
	}
	layout := LayoutID{GroupID(binary.BigEndian.Uint64(key[1:])), Generation(binary.BigEndian.Uint32(key[9:]))}
	return RegionID{layout, int64(binary.BigEndian.Uint64(key[13:]))}, nil
}

// Wound says that some elements of a region could be neither read nor decoded.
type Wound struct {
	// Lost covers those that files use, and Count is how many they are.
	Lost  []Span
	Count Elements
	// Named says that the files which use them have been marked as damaged.
	Named bool
}

func (w *Wound) fields(c *codec) {
	list(c, &w.Lost, func(c *codec, s *Span) { s.fields(c) })
	number(c, &w.Count)
	flag(c, &w.Named)
}

// WoundKey holds a Wound. It is a reminder, which may be out of date.
func (id RegionID) WoundKey() []byte {
	key := id.Key()
	key[0] = 'L'
	return key
}

// WoundKeysEnd is the first key after those of wounds.
func WoundKeysEnd() []byte { return []byte{'L' + 1} }
