package export

import (
	"math"
	"slices"
	"sync"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/wire"
	"ecfs/stripe/column"
)

const (
	// maxIndex keeps every offset in a column's files within 63 bits.
	maxIndex = 1 << 46
	// toldErrors is how many failed reads of one call are passed on.
	toldErrors = 16
)

// holder is the member under a column.Local, for one call.
type holder struct {
	disk  disk.Disk
	mu    sync.Mutex
	reply *wire.Reply
}

func (h *holder) Disk() disk.Disk { return h.disk }

func (h *holder) ReadFailed(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	// The last is kept in any case, as it may say that the member has gone.
	kept := min(len(h.reply.ReadErrors), toldErrors-1)
	h.reply.ReadErrors = append(h.reply.ReadErrors[:kept], wire.ErrorOf(err))
}

func (r *request) onShelf(h *handle, changes bool, call func(column.Shelf) (column.Tally, error)) error {
	return r.lend(h, changes, func(d disk.Disk) error {
		tally, err := call(column.Local{Holder: &holder{disk: d, reply: r.reply}})
		r.reply.Read, r.reply.Wrong, r.spoiled = int64(tally.Read), int64(tally.Wrong), tally.Spoiled
		return err
	})
}

// answer adds a page or an element to the reply's data. One that is nil is sent as so many zeros.
func (r *request) answer(count *uint32, b []byte, blocks format.Elements) {
	if b != nil {
		r.data = append(r.data, b)
	} else {
		r.reply.Failed = append(r.reply.Failed, *count)
		r.data = append(r.data, slices.Repeat([][]byte{column.Zeros}, int(blocks))...)
	}
	*count++
}

// columns makes each column of a call once, since a shelf tells them by their addresses.
type columns map[columnKey]*column.Column

type columnKey struct {
	pool   format.PoolID
	id     format.ColumnID
	height format.Elements
}

func (known columns) of(c *wire.Column) (*column.Column, error) {
	if c.GetHeight() < 1 || c.GetHeight() > wire.MaxHeight || c.GetColumn() >= format.MaxColumns || c.GetGeneration() > math.MaxUint32 {
		return nil, invalid("there can be no column %v", c)
	}
	layout := format.LayoutID{Group: format.GroupID(c.GetGroup()), Generation: format.Generation(c.GetGeneration())}
	key := columnKey{format.PoolID(c.GetPool()), format.ColumnID{LayoutID: layout, Column: int(c.GetColumn())}, format.Elements(c.GetHeight())}
	if known[key] == nil {
		known[key] = new(column.New(key.pool, key.id, key.height))
	}
	return known[key], nil
}

func isIndex(n int64) bool { return n >= 0 && n < maxIndex }

// partOf checks a part, and gives it no buffers yet.
func partOf(c *column.Column, p *wire.Part) (column.Part, error) {
	part := column.Part{Column: c, Region: p.GetRegion(), Digest: p.GetDigest()}
	if !isIndex(part.Region) || len(p.GetIndexes()) > wire.MaxElements {
		return part, invalid("a part is out of range")
	}
	for _, index := range p.GetIndexes() {
		if !isIndex(index) {
			return part, invalid("there can be no element %d", index)
		}
		part.Indexes = append(part.Indexes, format.Elements(index))
	}
	return part, nil
}

// vetFetch gives the parts, and the bytes that they take.
func vetFetch(f *wire.Fetch) (parts []column.Part, bytes int64, err error) {
	if len(f.GetParts()) > wire.MaxItems || f.GetHow() > uint32(disk.Direct) && f.GetHow() != uint32(disk.Once) {
		return nil, 0, invalid("a call may have %d parts, read in one of three ways", wire.MaxItems)
	}
	known, elements := columns{}, 0
	for _, p := range f.GetParts() {
		c, err := known.of(p.GetColumn())
		if err != nil {
			return nil, 0, err
		}
		part, err := partOf(c, p)
		if err != nil {
			return nil, 0, err
		}
		if p.GetHasSums() {
			part.Sums = format.SumPage{}
		} else {
			bytes += c.PageBlocks().Bytes()
		}
		parts, elements = append(parts, part), elements+len(part.Indexes)
	}
	if elements > wire.MaxElements {
		return nil, 0, invalid("a call may read %d elements, not %d", wire.MaxElements, elements)
	}
	return parts, bytes + format.Elements(elements).Bytes(), nil
}

// fetch leaves it to the caller to verify the parts whose sums it has, which spares sending those.
func (r *request) fetch(h *handle, f *wire.Fetch) error {
	parts, bytes, err := vetFetch(f)
	if err != nil {
		return err
	}
	if err := r.reserve(bytes); err != nil {
		return err
	}
	for i := range parts {
		parts[i].Elements = r.elements(len(parts[i].Indexes))
	}
	how := disk.Access(f.GetHow())
	err = r.onShelf(h, false, func(shelf column.Shelf) (sum column.Tally, _ error) {
		for rest := parts; len(rest) > 0; {
			verify := f.GetVerify() && rest[0].Sums == nil
			count := slices.IndexFunc(rest, func(p column.Part) bool { return (f.GetVerify() && p.Sums == nil) != verify })
			if count < 0 {
				count = len(rest)
			}
			read := shelf.Peek
			if verify {
				read = shelf.Read
			}
			sum, rest = sum.Add(read(rest[:count], how)), rest[count:]
		}
		return sum, nil
	})
	var count uint32
	for i, p := range parts {
		if !f.GetParts()[i].GetHasSums() {
			r.answer(&count, p.Sums, p.Column.PageBlocks())
		}
		for _, element := range p.Elements {
			r.answer(&count, element, 1)
		}
	}
	return err
}

func (r *request) put(h *handle, p *wire.Put) error {
	if len(p.GetRuns()) > wire.MaxItems || p.GetHow() > uint32(disk.Durable) {
		return invalid("a call may have %d runs, written in one of three ways", wire.MaxItems)
	}
	var runs []column.Run
	var total int64
	known := columns{}
	for _, run := range p.GetRuns() {
		c, err := known.of(run.GetColumn())
		if err != nil {
			return err
		}
		if !isIndex(run.GetStart()) || run.GetCount() < 1 || run.GetCount() > wire.MaxElements-total {
			return invalid("a call may write %d elements", wire.MaxElements)
		}
		runs, total = append(runs, column.Run{Column: c, Sums: run.GetSums(), Start: format.Elements(run.GetStart())}), total+run.GetCount()
	}
	if err := r.reserve(format.Elements(total).Bytes()); err != nil {
		return err
	}
	blocks := r.elements(int(total))
	if err := r.receive(blocks); err != nil {
		return err
	}
	for i, run := range p.GetRuns() {
		runs[i].Blocks, blocks = blocks[:run.GetCount()], blocks[run.GetCount():]
	}
	return r.onShelf(h, true, func(shelf column.Shelf) (column.Tally, error) {
		return column.Tally{}, shelf.Write(runs, disk.Access(p.GetHow()))
	})
}
