// Package meta holds a pool's metadata as one ordered map from bytes to bytes.
//
// The truth is on the members, as the journal and a list of tables. The local
// index only makes it quick to look up: it takes a change after the journal has,
// and is thrown away at the least doubt. A read sees four layers, of which the
// newest that has the key wins:
//
//	open    changes since the last freeze
//	batch   the changes that are being committed
//	recent  in the journal, but not yet in the index
//	index
//
// A change only moves down, and enters a layer before it leaves the one above.
// Readers go down too, so they never miss it, and need no lock on the index.
//
// A DB is safe for concurrent use, except that Freeze, Begin, Recent, Settle and
// the methods of Batch belong to one goroutine at a time. With the memory index
// it starts no goroutine, and is deterministic.
package meta

import (
	"sync"
	"sync/atomic"

	"ecfs/internal/base/format"
)

// DB is the map.
type DB struct {
	index Index

	// mu is never held across a call to the index or to a scan's callback.
	mu                  sync.RWMutex
	open, batch, recent *layer // batch is nil between commits
	gaps                gaps

	openBytes atomic.Int64
}

// New makes a map with the contents of index, which stays the caller's to close.
func New(index Index) *DB {
	return &DB{index: index, open: newLayer(), recent: newLayer()}
}

// layers lists the layers in memory, newest first. One may be nil.
func (db *DB) layers() [3]*layer { return [3]*layer{db.open, db.batch, db.recent} }

// Get looks a key up. The value is read-only, and stays valid.
func (db *DB) Get(key []byte) (value []byte, ok bool, err error) {
	db.mu.RLock()
	for _, l := range db.layers() {
		if e, found := l.get(key); found {
			db.mu.RUnlock()
			return e.Value, !e.Deleted, nil
		}
	}
	db.mu.RUnlock()
	return db.index.get(key)
}

// Put sets a key in the open layer, and takes ownership of both slices. Keeping
// within format.MaxKeySize and format.MaxValueSize is the caller's duty.
func (db *DB) Put(key, value []byte) { db.changeOpen(Entry{Key: key, Value: value}) }

// Delete removes a key in the open layer, and takes ownership of the slice.
func (db *DB) Delete(key []byte) { db.changeOpen(Entry{Key: key, Deleted: true}) }

func (db *DB) changeOpen(e Entry) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.change(db.open, e)
	db.openBytes.Store(db.open.encodedBytes())
}

func (db *DB) change(l *layer, e Entry) {
	if err := e.CheckSize(); err != nil {
		panic(err) // better than a commit that recovery could not read
	}
	l.set(e)
	if !e.Deleted {
		db.gaps.fill(e.Key)
	}
}

// OpenBytes is about the encoded size of the open layer, and 0 only if that is empty.
func (db *DB) OpenBytes() int64 { return db.openBytes.Load() }

// RecentBytes is about the memory that Settle would free.
func (db *DB) RecentBytes() int64 {
	db.mu.RLock()
	defer db.mu.RUnlock()
	return db.recent.memoryBytes()
}

// Recent gives the puts and deletions of the recent layer as they are now, or
// nil if there are none.
func (db *DB) Recent() Iterator {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.recent.empty() {
		return nil
	}
	return db.recent.clone().iterator()
}

// Settle moves the recent layer into the index. After an error, such as
// ErrIndexFull, the layer is as it was, and Settle may be tried again.
func (db *DB) Settle() error {
	if db.recent.empty() {
		return nil
	}
	if err := db.index.apply(db.recent); err != nil {
		return err
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	db.recent = newLayer()
	return nil
}

// Entry gives a key a value, or deletes it.
type Entry = format.BatchEntry

// Iterator gives entries in strictly ascending order of key.
type Iterator interface {
	// Next gives an entry that is valid until the next call, or false at the end.
	Next() (Entry, bool)
	// Err tells whether the end came early, and why.
	Err() error
}
