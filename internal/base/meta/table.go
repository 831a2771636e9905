package meta

import (
	"io"

	"ecfs/internal/base/format"
)

const (
	// tablePiece is about how many bytes of a table go into one step, and one write.
	// No piece's buffer is used again, since a write that failed may still be reading it.
	tablePiece = 1 << 20
	// StreamWindow is how many bytes are best read at a time by whoever reads a whole table.
	StreamWindow = 128 << 10
)

// TableWriter writes a table in steps.
type TableWriter struct {
	w           io.Writer
	from        Iterator
	dropDeleted bool
	encoder     *format.TableEncoder
	table       format.Table
}

// NewTableWriter is about to write the entries of from. Deletions can be dropped
// from a table that has none beneath it.
func (db *DB) NewTableWriter(w io.Writer, id format.TableID, from Iterator, dropDeleted bool) *TableWriter {
	return &TableWriter{w: w, from: from, dropDeleted: dropDeleted, encoder: format.NewTableEncoder(id, db.blockBytes)}
}

// Step takes a piece's worth of entries, and reports whether they were the last.
// After that, or an error, the writer must take no other step.
func (t *TableWriter) Step() (done bool, err error) {
	for taken := int64(0); taken < tablePiece && !done; {
		e, ok := t.from.Next()
		switch {
		case !ok:
			done, err = true, t.from.Err()
		case !e.Deleted || !t.dropDeleted:
			err = t.encoder.Add(e)
		}
		if err != nil {
			return false, err
		}
		taken += payloadOf(e) + encodedOverhead
	}
	if done {
		t.table = t.encoder.Finish()
	}
	if piece := t.encoder.Take(); len(piece) > 0 {
		_, err = t.w.Write(piece)
	}
	return done, err
}

// Table describes what was written, after the last step.
func (t *TableWriter) Table() format.Table { return t.table }

// Finish takes all steps.
func (t *TableWriter) Finish() (format.Table, error) {
	for {
		if done, err := t.Step(); done || err != nil {
			return t.table, err
		}
	}
}

// BlockReader gives a table's blocks in order, each from the first copy in which it verifies.
type BlockReader struct {
	Table  format.Table
	Copies []Copy
	offset int64
}

// Done is whether the last block was given.
func (r *BlockReader) Done() bool { return r.offset > 0 && r.offset >= r.Table.Size }

// next gives a block that is valid until the next.
func (r *BlockReader) next() (format.TableBlock, error) {
	b, err := readBlock(r.Table, r.offset, r.Copies...)
	if err != nil {
		return nil, err
	}
	end := r.offset + int64(len(b))
	if (b.Kind() == format.TableFooter) != (end == r.Table.Size) || end > r.Table.Size {
		return nil, malformed(r.Table, "is not as long as its anchor says")
	}
	r.offset = end
	return b, nil
}

// CopyPiece writes the next blocks out, byte for byte. Given io.Discard, it only verifies them.
func (r *BlockReader) CopyPiece(w io.Writer) error {
	var piece []byte
	if w != io.Discard {
		piece = make([]byte, 0, min(max(0, r.Table.Size-r.offset), tablePiece+StreamWindow))
	}
	for end := r.offset + tablePiece; !r.Done() && r.offset < end; {
		b, err := r.next()
		if err != nil {
			return err
		}
		if piece != nil {
			piece = append(piece, b...)
		}
	}
	_, err := w.Write(piece)
	return err
}

// CopyTable writes a table out byte for byte. Given io.Discard and one copy, it
// verifies the whole of that copy.
func CopyTable(w io.Writer, t format.Table, copies []Copy) error {
	for r := (BlockReader{Table: t, Copies: copies}); !r.Done(); {
		if err := r.CopyPiece(w); err != nil {
			return err
		}
	}
	return nil
}

// ReadTable streams a table's entries. Where a block is good in no copy, it ends with ErrNoCopy.
func ReadTable(t format.Table, copies []Copy) Iterator {
	return &tableIterator{blocks: BlockReader{Table: t, Copies: copies}}
}

type tableIterator struct {
	blocks  BlockReader
	entries format.BatchDecoder
	last    bool // entries is the last data block
	err     error
}

func (it *tableIterator) Next() (Entry, bool) {
	for it.err == nil {
		e, ok := it.entries.Next()
		if ok {
			return e, true
		}
		it.err = it.entries.Err()
		if it.err != nil || it.last {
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
		return malformed(it.blocks.Table, "has no last data block")
	}
	it.entries = block.Entries()
	return nil
}

func (it *tableIterator) Err() error { return it.err }
