// Package simindex is an index in memory, with the faults of a real one. It
// starts no goroutine, and given the same calls it does the same.
package simindex

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
)

// ErrFailing is what calls give while the index fails.
var ErrFailing = errors.New("the index has failed")

// Index is an index.Index. It can be used again after Close, as if it had been reopened.
type Index struct {
	mu      sync.Mutex
	values  map[index.Key][]byte
	witness *format.Witness
	losses  uint64
	failing bool
}

// New makes an empty index.
func New() *Index { return &Index{values: map[index.Key][]byte{}} }

func (x *Index) do(call func() error) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.failing {
		return ErrFailing
	}
	return call()
}

// Get implements index.Index.
func (x *Index) Get(k index.Key) (value []byte, err error) {
	err = x.do(func() error {
		held, ok := x.values[k]
		if !ok {
			return index.ErrAbsent
		}
		value = bytes.Clone(held)
		return nil
	})
	return value, err
}

// Put implements index.Index.
func (x *Index) Put(items []index.Item) error {
	return x.do(func() error {
		size := 0
		for _, item := range items {
			x.values[item.Key] = bytes.Clone(item.Value)
			size += len(item.Value)
		}
		if size > index.MaxPutBytes {
			panic("too much was put in the index at once")
		}
		return nil
	})
}

// Tables implements index.Index.
func (x *Index) Tables() (ids []format.TableID, err error) {
	err = x.do(func() error {
		for k := range x.values {
			ids = append(ids, k.Table)
		}
		return nil
	})
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// Drop implements index.Index.
func (x *Index) Drop(id format.TableID) error {
	return x.do(func() error {
		maps.DeleteFunc(x.values, func(k index.Key, _ []byte) bool { return k.Table == id })
		return nil
	})
}

// Losses implements index.Index.
func (x *Index) Losses() uint64 {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.losses
}

// Witness implements index.Index.
func (x *Index) Witness() (format.Witness, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.witness == nil {
		return format.Witness{}, false
	}
	return format.Witness{At: x.witness.At, Epochs: slices.Clone(x.witness.Epochs)}, true
}

// SetWitness implements index.Index. No fault touches the witness.
func (x *Index) SetWitness(w format.Witness) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	w.Epochs = slices.Clone(w.Epochs)
	x.witness = &w
	return nil
}

// Close implements index.Index.
func (x *Index) Close() {}

// SetFailing says whether calls fail, as those to a child that is late or dead do.
func (x *Index) SetFailing(failing bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.failing = failing
}

// Wipe loses all values, and lets that be known.
func (x *Index) Wipe() {
	x.mu.Lock()
	defer x.mu.Unlock()
	clear(x.values)
	x.losses++
}

// Lose silently forgets some values.
func (x *Index) Lose(random *rand.Rand) {
	x.harm(random, func(k, _ index.Key) { delete(x.values, k) })
}

// Rot silently flips a bit in some values.
func (x *Index) Rot(random *rand.Rand) {
	x.harm(random, func(k, _ index.Key) {
		if value := x.values[k]; len(value) > 0 {
			value[random.IntN(len(value))] ^= 1 << random.IntN(8)
		}
	})
}

// Confuse silently gives some keys the values of others.
func (x *Index) Confuse(random *rand.Rand) {
	x.harm(random, func(k, other index.Key) { x.values[k] = bytes.Clone(x.values[other]) })
}

// harm strikes a few keys, or many. Each comes with another.
func (x *Index) harm(random *rand.Rand, strike func(k, other index.Key)) {
	x.mu.Lock()
	defer x.mu.Unlock()
	keys := slices.SortedFunc(maps.Keys(x.values), func(a, b index.Key) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Offset, b.Offset))
	})
	odds := 1 + random.IntN(8)
	for _, k := range keys {
		if random.IntN(odds) == 0 {
			strike(k, keys[random.IntN(len(keys))])
		}
	}
}
