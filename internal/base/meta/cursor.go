package meta

import (
	"bytes"
	"fmt"

	"ecfs/internal/base/format"
)

func malformed(t format.Table, how string) error {
	return fmt.Errorf("%w: metadata table %016x %s", format.ErrCorrupt, t.ID, how)
}

// pointer is a block, by its first key.
type pointer struct {
	first  []byte
	offset int64
}

// directory lists a table's index blocks. It takes a key for each 4 MiB of the table.
func (f fetcher) directory(t *table) ([]pointer, error) {
	if known := t.directory.Load(); known != nil {
		return *known, nil
	}
	end := t.Size - format.TableFooterSize
	footer, err := f.block(t, end, format.TableFooter)
	if err != nil {
		return nil, err
	}
	offset, err := format.TableBlock(footer.raw).DataEnd()
	if err != nil {
		return nil, err
	}
	var all []pointer
	for offset != end {
		b, err := f.block(t, offset, format.TableIndex)
		if err != nil {
			return nil, err
		}
		if b.len() > 0 {
			all = append(all, pointer{bytes.Clone(b.key(0)), offset})
		}
		offset += int64(len(b.raw))
	}
	t.directory.Store(&all)
	return all, nil
}

// cursor walks over a range of one table. It fetches no block that lies outside the range.
type cursor struct {
	fetcher
	table *table
	to    []byte

	directory []pointer // the index blocks that follow pointers
	pointers  *block    // an index block
	next      int       // in pointers: the data block that follows data
	data      *block    // nil at the end
	at        int       // in data
}

// seek starts at the first entry of from <= key < to. If all keys there share a
// term, a filter may spare it the block where they would begin. The term may be nil.
func (f fetcher) seek(t *table, from, to, term []byte) (c cursor, err error) {
	c = cursor{fetcher: f, table: t, to: to}
	c.directory, err = f.directory(t)
	if err != nil || len(c.directory) == 0 {
		return c, err
	}
	c.directory = c.directory[floor(len(c.directory), func(i int) []byte { return c.directory[i].first }, from):]
	if !before(c.directory[0].first, to) {
		return c, nil
	}
	if err := c.nextPointers(); err != nil {
		return c, err
	}
	c.next = floor(c.pointers.len(), c.pointers.key, from)
	if term != nil && bytes.Compare(c.pointers.key(c.next), from) < 0 {
		if err := c.skipUnless(format.TermOf(term)); err != nil {
			return c, err
		}
	}
	// The first block may end before from, and then the second starts after it.
	for range 2 {
		if err := c.nextData(); err != nil || c.data == nil {
			return c, err
		}
		c.at = c.data.search(from)
		if c.at < c.data.len() {
			return c, nil
		}
	}
	return c, malformed(t.Table, "is out of order")
}

// skipUnless passes over the next data block if it cannot have a term.
func (c *cursor) skipUnless(term format.Term) error {
	offset, err := format.BlockOffset(c.pointers.entry(c.next).Value)
	if err != nil {
		return err
	}
	may, err := c.mayHave(c.table, offset, term)
	if err == nil && !may {
		c.next++
	}
	return err
}

func (c *cursor) nextPointers() (err error) {
	c.pointers, err = c.block(c.table, c.directory[0].offset, format.TableIndex)
	c.directory, c.next = c.directory[1:], 0
	if err == nil && c.pointers.len() == 0 {
		return malformed(c.table.Table, "has an empty index block")
	}
	return err
}

// nextData moves to the start of the next data block, unless that is beyond the range.
func (c *cursor) nextData() error {
	last := c.data
	c.data, c.at = nil, 0
	if c.next == c.pointers.len() {
		if len(c.directory) == 0 || !before(c.directory[0].first, c.to) {
			return nil
		}
		if err := c.nextPointers(); err != nil {
			return err
		}
	}
	p := c.pointers.entry(c.next)
	if !before(p.Key, c.to) {
		return nil
	}
	offset, err := format.BlockOffset(p.Value)
	if err != nil {
		return err
	}
	b, err := c.block(c.table, offset, format.TableData, format.TableLastData)
	if err != nil {
		return err
	}
	if b.len() == 0 || !bytes.Equal(b.key(0), p.Key) || last != nil && bytes.Compare(last.key(last.len()-1), p.Key) >= 0 {
		return malformed(c.table.Table, "is not as its index says")
	}
	c.data = b
	c.next++
	return nil
}

// head is the key at the cursor, or false at the end of the range.
func (c *cursor) head() ([]byte, bool) {
	if c.data == nil {
		return nil, false
	}
	key := c.data.key(c.at)
	return key, before(key, c.to)
}

func (c *cursor) advance() error {
	c.at++
	if c.at < c.data.len() {
		return nil
	}
	return c.nextData()
}
