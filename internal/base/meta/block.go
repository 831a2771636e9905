package meta

import (
	"bytes"
	"sort"

	"ecfs/internal/base/format"
)

// block is a verified block that is decoded for searching, or a verified filter.
// It never changes, and holds few pointers, so the garbage collector passes it quickly.
type block struct {
	raw   []byte
	keys  []byte // of all entries, end to end
	slots []slot
}

// slot is where an entry's key ends in keys, and where its value lies in raw.
type slot struct {
	keyEnd, valueStart int32
	valueSize          int32 // -1 for a deletion
}

const slotBytes = 12

// decodeBlock copies a verified block.
func decodeBlock(raw format.TableBlock) (*block, error) {
	b := &block{raw: bytes.Clone(raw)}
	if raw.Kind() == format.TableFooter {
		return b, nil
	}
	count, keyBytes := 0, 0
	entries := raw.Entries()
	for e, ok := entries.Next(); ok; e, ok = entries.Next() {
		count, keyBytes = count+1, keyBytes+len(e.Key)
	}
	if err := entries.Err(); err != nil {
		return nil, err
	}
	b.keys, b.slots = make([]byte, 0, keyBytes), make([]slot, 0, count)
	entries = raw.Entries()
	size := entries.Left()
	for e, ok := entries.Next(); ok; e, ok = entries.Next() {
		b.keys = append(b.keys, e.Key...)
		s := slot{int32(len(b.keys)), int32(format.TableHeaderSize + size - entries.Left() - len(e.Value)), int32(len(e.Value))}
		if e.Deleted {
			s.valueSize = -1
		}
		b.slots = append(b.slots, s)
	}
	return b, nil
}

func (b *block) bytes() int64 { return int64(cap(b.raw) + cap(b.keys) + slotBytes*cap(b.slots)) }
func (b *block) len() int     { return len(b.slots) }

func (b *block) kind() format.TableBlockKind { return format.TableBlock(b.raw).Kind() }

func (b *block) key(i int) []byte {
	var start int32
	if i > 0 {
		start = b.slots[i-1].keyEnd
	}
	end := b.slots[i].keyEnd
	return b.keys[start:end:end]
}

func (b *block) entry(i int) Entry {
	s := b.slots[i]
	if s.valueSize < 0 {
		return Entry{Key: b.key(i), Deleted: true}
	}
	return Entry{Key: b.key(i), Value: b.raw[s.valueStart:][:s.valueSize:s.valueSize]}
}

// search is the position of the first entry that is not before a key.
func (b *block) search(key []byte) int {
	return sort.Search(b.len(), func(i int) bool { return bytes.Compare(b.key(i), key) >= 0 })
}

// floor is the last of n ascending keys that is not after one, or else the first.
func floor(n int, keyAt func(int) []byte, key []byte) int {
	return max(0, sort.Search(n, func(i int) bool { return bytes.Compare(keyAt(i), key) > 0 })-1)
}
