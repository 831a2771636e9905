package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A table is blocks, end to end. Integers are little-endian.
//
//	table:  data block ... | last data block | index block ... | footer block
//
//	block:  kind     1 byte: 1 data, 2 last data, 3 index, 4 footer
//	        length   4 bytes, of the payload
//	        payload
//	        sum      4 bytes: CRC-32C of the table's id (8 bytes), the block's
//	                 offset in the table (8 bytes), kind, length and payload
//
// The payload of a data block is a batch (see batch.go). Keys ascend through the
// table. There is always a last data block, which is empty only if the table is,
// so a reader that streams needs nothing beyond it. The payload of an index
// block is a batch too: for each data block with entries, its first key, with its
// offset as a varint for the value. The footer's payload is the offset at which
// the data blocks end, in 8 bytes, so the footer is the table's last 17 bytes.
// No kind is 0, so zeros never verify.

// TableBlockKind tells what a block of a table holds.
type TableBlockKind uint8

// The kinds of block, in the order in which a table has them.
const (
	TableData TableBlockKind = 1 + iota
	TableLastData
	TableIndex
	TableFooter
)

const (
	// TableHeaderSize is how much of a block tells its size.
	TableHeaderSize = 5
	// TableFooterSize is the whole size of the footer block.
	TableFooterSize = TableHeaderSize + 8 + tableSumSize

	tableSumSize    = 4
	tableMaxPayload = batchEntryOverhead + MaxKeySize + MaxValueSize
)

var tableCRC = crc32.MakeTable(crc32.Castagnoli)

func tableBlockSum(id TableID, offset int64, headerAndPayload []byte) uint32 {
	var salt [16]byte
	binary.LittleEndian.PutUint64(salt[:], uint64(id))
	binary.LittleEndian.PutUint64(salt[8:], uint64(offset))
	return crc32.Update(crc32.Checksum(salt[:], tableCRC), tableCRC, headerAndPayload)
}

// TableBlockSize gives the whole size of the block that starts with header. It
// is bounded, but not yet verified.
func TableBlockSize(header []byte) (int, error) {
	if len(header) >= TableHeaderSize {
		kind, n := TableBlockKind(header[0]), binary.LittleEndian.Uint32(header[1:])
		if kind >= TableData && kind <= TableFooter && n <= tableMaxPayload {
			return TableHeaderSize + int(n) + tableSumSize, nil
		}
	}
	return 0, fmt.Errorf("%w: malformed block header", ErrCorrupt)
}

// TableBlock is a whole block, from its kind to its sum.
type TableBlock []byte

// Verify checks that b is the block that was written at this offset of this
// table. The other methods need a block that passed.
func (b TableBlock) Verify(id TableID, offset int64) error {
	size, err := TableBlockSize(b)
	if err != nil {
		return err
	}
	end := size - tableSumSize
	if size != len(b) || binary.LittleEndian.Uint32(b[end:]) != tableBlockSum(id, offset, b[:end]) {
		return fmt.Errorf("%w: block fails its checksum", ErrCorrupt)
	}
	return nil
}

// Kind tells what the block holds.
func (b TableBlock) Kind() TableBlockKind { return TableBlockKind(b[0]) }

// Entries walks over a data block or an index block.
func (b TableBlock) Entries() BatchDecoder {
	return DecodeBatch(b[TableHeaderSize : len(b)-tableSumSize])
}

// DataEnd gives what a footer says: the offset of the first index block.
func (b TableBlock) DataEnd() (int64, error) {
	if b.Kind() != TableFooter || len(b) != TableFooterSize {
		return 0, fmt.Errorf("%w: a metadata table does not end with a footer", ErrCorrupt)
	}
	return int64(binary.LittleEndian.Uint64(b[TableHeaderSize:])), nil
}

// BlockOffset decodes the value of an index block's entry.
func BlockOffset(value []byte) (offset int64, err error) {
	c := codec{buf: value, reading: true}
	number(&c, &offset)
	if c.bad {
		return 0, fmt.Errorf("%w: malformed offset in an index block", ErrCorrupt)
	}
	return offset, nil
}

// TableEncoder builds a table. Its caller takes the bytes as they come.
type TableEncoder struct {
	id          TableID
	payload     int    // the most in a block of several entries
	size        int64  // of all finished blocks
	ready       []byte // finished blocks that were not yet taken
	data, index BatchEncoder
	fullIndexes [][]byte // payloads that wait for the end of the data
}

// NewTableEncoder starts an empty table, whose blocks hold at most so many
// bytes of entries, or else a single one.
func NewTableEncoder(id TableID, payload int) *TableEncoder {
	return &TableEncoder{id: id, payload: min(payload, tableMaxPayload)}
}

// Add appends an entry, or refuses one that is too large or out of order.
func (t *TableEncoder) Add(e BatchEntry) error {
	if err := e.CheckSize(); err != nil {
		return err
	}
	if len(t.data.buf) > 0 && bytes.Compare(e.Key, t.data.last) <= 0 {
		return fmt.Errorf("metadata key %x does not sort after %x", e.Key, t.data.last)
	}
	if t.data.overflows(e, t.payload) {
		t.finishBlock(TableData, t.data.buf)
		t.data = BatchEncoder{buf: t.data.buf[:0]}
	}
	if len(t.data.buf) == 0 {
		pointer := BatchEntry{Key: e.Key, Value: binary.AppendUvarint(nil, uint64(t.size))}
		if t.index.overflows(pointer, t.payload) {
			t.fullIndexes = append(t.fullIndexes, t.index.buf)
			t.index = BatchEncoder{}
		}
		t.index.Add(pointer)
	}
	t.data.Add(e)
	return nil
}

// overflows tells whether e belongs in the next block.
func (b *BatchEncoder) overflows(e BatchEntry, payload int) bool {
	return len(b.buf) > 0 && len(b.buf)+batchEntryOverhead+len(e.Key)+len(e.Value) > payload
}

// Finish ends the table. Its remaining bytes are then ready.
func (t *TableEncoder) Finish() Table {
	t.finishBlock(TableLastData, t.data.buf)
	dataEnd := t.size
	for _, payload := range append(t.fullIndexes, t.index.buf) {
		t.finishBlock(TableIndex, payload)
	}
	t.finishBlock(TableFooter, binary.LittleEndian.AppendUint64(nil, uint64(dataEnd)))
	return Table{ID: t.id, Size: t.size}
}

// Take gives the table's next bytes, which the caller then owns.
func (t *TableEncoder) Take() []byte {
	b := t.ready
	t.ready = nil
	return b
}

func (t *TableEncoder) finishBlock(kind TableBlockKind, payload []byte) {
	start := len(t.ready)
	b := append(t.ready, byte(kind)) //nolint:gocritic // assigned back below
	b = binary.LittleEndian.AppendUint32(b, uint32(len(payload)))
	b = append(b, payload...)
	t.ready = binary.LittleEndian.AppendUint32(b, tableBlockSum(t.id, t.size, b[start:]))
	t.size += int64(len(t.ready) - start)
}
