package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// A batch is the metadata changes of one commit, or the payload of a table's
// block. It is entries in strictly ascending order of key, with nothing before,
// between or after them; whatever holds it gives its length and checksum.
//
//	shared  varint  bytes that the key takes from the start of the key before
//	n       varint  bytes of the key that follow
//	tag     varint  0 for a deletion, or else 1 + the length of the value
//	suffix  n bytes
//	value   tag-1 bytes, or none for a deletion

// The limits of a metadata entry, in bytes.
const (
	MaxKeySize   = 1 << 10
	MaxValueSize = 128 << 10
)

// batchEntryOverhead is the most that the three varints of an entry take.
const batchEntryOverhead = 2 + 2 + 3

// BatchEntry gives a key a value, or deletes it.
type BatchEntry struct {
	Key, Value []byte
	Deleted    bool
}

// CheckSize refuses an entry that could not be read back.
func (e BatchEntry) CheckSize() error {
	if len(e.Key) > MaxKeySize || len(e.Value) > MaxValueSize {
		return fmt.Errorf("a metadata key of %d bytes with a value of %d exceeds the limits of %d and %d",
			len(e.Key), len(e.Value), MaxKeySize, MaxValueSize)
	}
	return nil
}

// BatchEncoder builds a batch. The zero value is an empty one.
type BatchEncoder struct {
	buf, last []byte
}

// Add appends an entry, which must pass CheckSize and sort after the one before.
func (b *BatchEncoder) Add(e BatchEntry) {
	shared := SharedPrefix(b.last, e.Key)
	value, tag := e.Value, len(e.Value)+1
	if e.Deleted {
		value, tag = nil, 0
	}
	b.buf = binary.AppendUvarint(b.buf, uint64(shared))
	b.buf = binary.AppendUvarint(b.buf, uint64(len(e.Key)-shared))
	b.buf = binary.AppendUvarint(b.buf, uint64(tag))
	b.buf = append(append(b.buf, e.Key[shared:]...), value...)
	b.last = append(b.last[:shared], e.Key[shared:]...)
}

// Bytes gives the batch so far, which is nil if nothing was ever added.
func (b *BatchEncoder) Bytes() []byte { return b.buf }

// SharedPrefix counts the bytes that two keys have in common at their start.
func SharedPrefix(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// BatchDecoder walks over a batch. The zero value is at the end of an empty one.
type BatchDecoder struct {
	in      codec
	key     []byte
	started bool
}

// DecodeBatch starts before the first entry of b.
func DecodeBatch(b []byte) BatchDecoder {
	return BatchDecoder{in: codec{buf: b, reading: true}}
}

// Next gives the next entry. Its key is valid until the next call, and its value
// points into the batch.
func (d *BatchDecoder) Next() (BatchEntry, bool) {
	c := &d.in
	if len(c.buf) == 0 {
		return BatchEntry{}, false
	}
	var shared, n, tag int
	number(c, &shared)
	number(c, &n)
	number(c, &tag)
	c.require(shared <= len(d.key) && n <= MaxKeySize-shared && tag-1 <= MaxValueSize)
	suffix := c.take(uint64(n))
	e := BatchEntry{Deleted: tag == 0}
	if !e.Deleted {
		e.Value = c.take(uint64(tag - 1))
	}
	c.require(!c.bad && (!d.started || bytes.Compare(suffix, d.key[shared:]) > 0))
	if c.bad {
		return BatchEntry{}, false
	}
	d.key, d.started = append(d.key[:shared], suffix...), true
	e.Key = d.key
	return e, true
}

// Left counts the bytes after the entry that Next gave last.
func (d *BatchDecoder) Left() int { return len(d.in.buf) }

// Err tells whether Next stopped at damage.
func (d *BatchDecoder) Err() error {
	if d.in.bad {
		return fmt.Errorf("%w: malformed metadata entry", ErrCorrupt)
	}
	return nil
}
