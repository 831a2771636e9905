package meta

import (
	"bytes"

	"github.com/google/btree"
)

// layer is sorted entries in memory. It has no lock of its own. A nil layer can
// be read with get and collect, and is empty.
type layer struct {
	tree    *btree.BTreeG[Entry]
	payload int64 // bytes of keys and values
	hides   int64 // about the bytes beneath it that it makes useless
}

const (
	treeDegree = 16

	// What an entry costs beyond its key and value, in bytes.
	encodedOverhead = 3
	memoryOverhead  = 128
)

func newLayer() *layer {
	return &layer{tree: btree.NewG(treeDegree, func(a, b Entry) bool { return bytes.Compare(a.Key, b.Key) < 0 })}
}

func (l *layer) empty() bool         { return l.tree.Len() == 0 }
func (l *layer) encodedBytes() int64 { return l.payload + encodedOverhead*int64(l.tree.Len()) }
func (l *layer) memoryBytes() int64  { return l.payload + memoryOverhead*int64(l.tree.Len()) }

func payloadOf(e Entry) int64 { return int64(len(e.Key) + len(e.Value)) }

func (l *layer) set(e Entry) {
	old, _ := l.tree.ReplaceOrInsert(e)
	l.payload += payloadOf(e) - payloadOf(old)
}

func (l *layer) get(key []byte) (Entry, bool) {
	if l == nil {
		return Entry{}, false
	}
	return l.tree.Get(Entry{Key: key})
}

// collect appends the first entries from <= key < to, deletions too, until dst
// has limit of them. It tells whether it stopped for that reason.
func (l *layer) collect(dst []Entry, from, to []byte, limit int) (_ []Entry, more bool) {
	if l == nil {
		return dst, false
	}
	l.tree.AscendGreaterOrEqual(Entry{Key: from}, func(e Entry) bool {
		if !before(e.Key, to) {
			return false
		}
		more = len(dst) == limit
		if !more {
			dst = append(dst, e)
		}
		return !more
	})
	return dst, more
}

// before tells whether key lies before the end of a range, where nil is no end.
func before(key, end []byte) bool { return end == nil || bytes.Compare(key, end) < 0 }

// successor gives the least key that is greater.
func successor(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// iterator needs a layer that no longer changes.
func (l *layer) iterator() Iterator { return &layerIterator{layer: l, more: true} }

type layerIterator struct {
	layer *layer
	step  []Entry
	next  int
	more  bool
}

func (it *layerIterator) Next() (Entry, bool) {
	if it.next == len(it.step) && it.more {
		var from []byte
		if it.next > 0 {
			from = successor(it.step[it.next-1].Key)
		}
		it.step, it.more = it.layer.collect(it.step[:0], from, nil, longestStep)
		it.next = 0
	}
	if it.next == len(it.step) {
		return Entry{}, false
	}
	it.next++
	return it.step[it.next-1], true
}

func (*layerIterator) Err() error { return nil }
