package meta

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"ecfs/internal/base/format"
)

// tablePiece is about how many bytes of a table go into one write. No piece's
// buffer is used again, since a write that failed may still be reading it.
const tablePiece = 1 << 20

// WriteTable writes the entries of from, which may be nil, as a table.
func WriteTable(w io.Writer, id format.TableID, from Iterator) (format.Table, error) {
	if from == nil {
		from = Merge(nil, false)
	}
	out := format.NewTableEncoder(id)
	for e, ok := from.Next(); ok; e, ok = from.Next() {
		if err := out.Add(e); err != nil {
			return format.Table{}, err
		}
		if out.Ready() >= tablePiece {
			if _, err := w.Write(out.Take()); err != nil {
				return format.Table{}, err
			}
		}
	}
	if err := from.Err(); err != nil {
		return format.Table{}, err
	}
	t := out.Finish()
	if _, err := w.Write(out.Take()); err != nil {
		return format.Table{}, err
	}
	return t, nil
}

// ReadTable streams a table's entries. It takes each block from the first copy
// in which it reads and verifies, and calls bad, unless that is nil, each time a
// copy fails. Where all fail, it ends with format.ErrCorrupt.
func ReadTable(t format.Table, copies []io.ReaderAt, bad func(which int)) Iterator {
	return &tableIterator{blocks: blockReader{table: t, copies: copies, bad: bad}}
}

// CopyTable writes a table out byte for byte, from the blocks that verify in any
// of the copies. Given io.Discard and one copy, it verifies the whole of that copy.
func CopyTable(w io.Writer, t format.Table, copies []io.ReaderAt) error {
	blocks := blockReader{table: t, copies: copies}
	var piece []byte
	for done := false; !done; {
		block, err := blocks.next()
		if err != nil {
			return err
		}
		done = block.Kind() == format.TableFooter
		if done && blocks.offset != t.Size {
			return fmt.Errorf("%w: metadata table %016x has %d bytes, not %d", format.ErrCorrupt, t.ID, blocks.offset, t.Size)
		}
		if piece = append(piece, block...); done || len(piece) >= tablePiece {
			if _, err := w.Write(piece); err != nil {
				return err
			}
			piece = nil
		}
	}
	return nil
}

type tableIterator struct {
	blocks  blockReader
	entries format.BatchDecoder
	last    bool // entries is the last data block
	err     error
}

func (it *tableIterator) Next() (Entry, bool) {
	for it.err == nil {
		if e, ok := it.entries.Next(); ok {
			return e, true
		}
		if it.err = it.entries.Err(); it.err != nil || it.last {
			break
		}
		it.err = it.advance()
	}
	return Entry{}, false
}

func (it *tableIterator) advance() error {
	block, err := it.blocks.next()
	if err != nil {
		return err
	}
	it.last = block.Kind() == format.TableLastData
	if !it.last && block.Kind() != format.TableData {
		return fmt.Errorf("%w: metadata table %016x has no last data block", format.ErrCorrupt, it.blocks.table.ID)
	}
	it.entries = block.Entries()
	return nil
}

func (it *tableIterator) Err() error { return it.err }

// blockReader gives a table's blocks in order, each valid until the next.
type blockReader struct {
	table  format.Table
	copies []io.ReaderAt
	bad    func(which int)
	offset int64
	buf    []byte
}

func (r *blockReader) next() (format.TableBlock, error) {
	cause := errors.New("no copy is at hand")
	for i, c := range r.copies {
		if cause = r.read(c); cause == nil {
			r.offset += int64(len(r.buf))
			return r.buf, nil
		}
		r.buf = nil // a read that failed may still land in it
		if r.bad != nil {
			r.bad(i)
		}
	}
	// The cause is not wrapped: one copy's errno says nothing about the table.
	return nil, fmt.Errorf("%w: no copy of metadata table %016x is good at byte %d (%s)",
		format.ErrCorrupt, r.table.ID, r.offset, cause.Error())
}

// read takes the header first, and so touches no byte of the next block, which
// may be unreadable in the only copy where this one is good.
func (r *blockReader) read(from io.ReaderAt) error {
	r.buf = r.buf[:0]
	if err := r.extend(from, format.TableHeaderSize); err != nil {
		return err
	}
	size, err := format.TableBlockSize(r.buf)
	if err != nil {
		return err
	}
	if err := r.extend(from, size); err != nil {
		return err
	}
	return format.TableBlock(r.buf).Verify(r.table.ID, r.offset)
}

// extend reads on until buf has size bytes of the block.
func (r *blockReader) extend(from io.ReaderAt, size int) error {
	if r.offset+int64(size) > r.table.Size {
		return io.ErrUnexpectedEOF
	}
	have := len(r.buf)
	r.buf = slices.Grow(r.buf, size-have)[:size]
	n, err := from.ReadAt(r.buf[have:], r.offset+int64(have))
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case n < size-have:
		return io.ErrUnexpectedEOF
	}
	return nil
}
