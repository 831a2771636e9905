package meta

import (
	"bytes"
	"slices"

	"ecfs/internal/base/format"
)

// Batch is the changes of one commit. At most one exists at a time, until its
// Commit or Abandon.
//
// It is also the Reader for the goroutine that commits, which sees the whole map
// through it.
type Batch struct {
	// Patiently, unless it is nil, runs each read. A commit cannot be given up half
	// way, so it repeats one that gave ErrNoCopy for want of members that may return.
	Patiently func(read func() error) error

	db      *DB
	changes *layer
}

// Freeze makes the open layer the batch, and opens an empty one.
func (db *DB) Freeze() *Batch {
	db.mu.Lock()
	defer db.mu.Unlock()
	b := db.start(db.open)
	db.open = newLayer()
	db.openBytes.Store(0)
	return b
}

// Begin starts an empty batch, and leaves the open layer open.
func (db *DB) Begin() *Batch {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.start(newLayer())
}

func (db *DB) start(changes *layer) *Batch {
	if db.batch != nil {
		panic("meta: a batch began before the last one ended")
	}
	db.batch = changes
	return &Batch{db: db, changes: changes}
}

// Put is like DB.Put, but goes under the open layer.
func (b *Batch) Put(key, value []byte) { b.change(Entry{Key: key, Value: value}) }

// Delete is like DB.Delete, but goes under the open layer.
func (b *Batch) Delete(key []byte) { b.change(Entry{Key: key, Deleted: true}) }

// Hide is like DB.Hide.
func (b *Batch) Hide(bytes int) {
	b.db.mu.Lock()
	defer b.db.mu.Unlock()
	b.changes.hides += int64(bytes)
}

// Get implements Reader.
func (b *Batch) Get(key []byte) (value []byte, ok bool, err error) {
	err = b.patiently(func() (err error) {
		value, ok, err = b.db.Get(key)
		return err
	})
	return value, ok, err
}

// Scan implements Reader.
func (b *Batch) Scan(from, to []byte, fn func(key, value []byte) bool) error {
	return b.db.scan(openLayer, from, to, fn, b.patiently)
}

func (b *Batch) patiently(read func() error) error {
	if b.Patiently == nil {
		return read()
	}
	return b.Patiently(read)
}

func (b *Batch) change(e Entry) {
	b.db.mu.Lock()
	defer b.db.mu.Unlock()
	b.db.change(b.changes, e)
}

// Empty tells whether the batch changes nothing.
func (b *Batch) Empty() bool { return b.changes.empty() }

// Encode gives the changes as the journal stores them, or nil if there are none.
func (b *Batch) Encode() []byte {
	var out format.BatchEncoder
	b.changes.tree.Ascend(func(e Entry) bool {
		out.Add(e)
		return true
	})
	return out.Bytes()
}

// Load adds copies of the changes that Encode gave: all, or after an error none.
func (b *Batch) Load(encoded []byte) error {
	var entries []Entry
	in := format.DecodeBatch(encoded)
	for e, ok := in.Next(); ok; e, ok = in.Next() {
		entries = append(entries, cloneEntry(e))
	}
	if err := in.Err(); err != nil {
		return err
	}
	for _, e := range entries {
		b.change(e)
	}
	return nil
}

func cloneEntry(e Entry) Entry {
	return Entry{Key: bytes.Clone(e.Key), Value: bytes.Clone(e.Value), Deleted: e.Deleted}
}

// commitStep is how many entries Commit moves before it lets others have the lock.
const commitStep = 128

// Commit ends the batch, and moves its changes into the recent layer.
func (b *Batch) Commit() {
	db := b.db
	if db.recent.empty() {
		b.replaceRecent()
		return
	}
	entries, _ := b.changes.collect(make([]Entry, 0, b.changes.tree.Len()), nil, nil, b.changes.tree.Len())
	for step := range slices.Chunk(entries, commitStep) {
		db.mu.Lock()
		for _, e := range step {
			db.recent.set(e)
		}
		db.mu.Unlock()
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	db.recent.hides += b.changes.hides
	db.batch, b.changes = nil, nil
}

func (b *Batch) replaceRecent() {
	db := b.db
	db.mu.Lock()
	defer db.mu.Unlock()
	b.changes.hides += db.recent.hides
	db.recent, db.batch, b.changes = b.changes, nil, nil
}

// Abandon ends the batch, and forgets its changes.
func (b *Batch) Abandon() {
	db := b.db
	db.mu.Lock()
	defer db.mu.Unlock()
	db.batch, b.changes = nil, nil
	db.gaps.forget() // the keys that it deleted are back
}
