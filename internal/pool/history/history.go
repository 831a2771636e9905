// Package history keeps the last things that were asked of a pool or happened
// to it, in its metadata. An entry waits in memory until a commit takes it along.
package history

import (
	"slices"
	"strings"
	"sync"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

const (
	// Kept is how many entries a pool keeps.
	Kept = 10_000
	// perCommit and longestText bound what history adds to one commit.
	perCommit   = 64
	longestText = 1024
)

// Book is one pool's history. It is safe for concurrent use.
type Book struct {
	db   meta.Reader
	kept format.Counter

	mu      sync.Mutex
	next    format.Counter // the serial of the first that waits
	waiting []format.HistoryEntry
}

// Open finds the end of the history, of which so many entries are kept.
func Open(db meta.Reader, kept int) (*Book, error) {
	b := &Book{db: db, kept: format.Counter(kept)}
	return b, meta.Load(db, format.NextHistoryKey(), &b.next)
}

// Add appends an entry.
func (b *Book) Add(e format.HistoryEntry) {
	if len(e.Text) > longestText {
		e.Text = strings.ToValidUTF8(e.Text[:longestText], "") + "..."
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.waiting) == int(b.kept) {
		b.waiting = b.waiting[1:]
	}
	b.waiting = append(b.waiting, e)
}

// Waiting is whether any entry is only in memory.
func (b *Book) Waiting() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.waiting) > 0
}

// Save moves the oldest of those to a batch that is sure to be committed.
func (b *Book) Save(batch *meta.Batch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	count := min(len(b.waiting), perCommit)
	if count == 0 {
		return
	}
	for _, e := range b.waiting[:count] {
		batch.Put(format.HistoryKey(b.next), format.Marshal(&e))
		if b.next >= b.kept {
			batch.Delete(format.HistoryKey(b.next - b.kept))
		}
		b.next++
	}
	batch.Put(format.NextHistoryKey(), format.Marshal(&b.next))
	b.waiting = b.waiting[count:]
}

// Entries gives them all, the oldest first.
func (b *Book) Entries() (all []format.HistoryEntry, err error) {
	b.mu.Lock()
	end, waiting := b.next, slices.Clone(b.waiting)
	b.mu.Unlock()
	var malformed error
	err = b.db.Scan(format.HistoryKey(0), format.HistoryKey(end), func(_, value []byte) bool {
		var e format.HistoryEntry
		malformed = format.Unmarshal(value, &e)
		all = append(all, e)
		return malformed == nil
	})
	if err == nil {
		err = malformed
	}
	return append(all, waiting...), err
}
