package fs

import (
	"syscall"

	"ecfs/internal/base/format"
)

// Cursor is a position in a listing. Zero is its start. It stays valid whatever
// is added and removed, and across mounts.
type Cursor uint64

// The positions before these belong to "." and "..".
const firstName Cursor = 2

// DirEntry is a line of a listing.
type DirEntry struct {
	Name string
	Ino  Ino
	Type format.Mode
	Next Cursor
}

// IsDot is whether the entry is "." or "..".
func (e DirEntry) IsDot() bool { return e.Next <= firstName }

// ReadDir lists up to limit entries from a position on, and fewer only at the
// end. A name that is there all along comes exactly once.
func (f *FS) ReadDir(dir Ino, from Cursor, limit int) ([]DirEntry, error) {
	var entries []DirEntry
	add := func(e DirEntry) {
		if e.Next > from && len(entries) < limit {
			entries = append(entries, e)
		}
	}
	var empty bool
	var version uint64
	err := f.inspect(dir, func(n *node) error {
		if !n.Mode.IsDir() {
			return syscall.ENOTDIR
		}
		add(DirEntry{".", dir, format.TypeDir, 1})
		add(DirEntry{"..", n.parent(), format.TypeDir, firstName})
		empty, version = n.Entries == 0, f.buckets.version
		return nil
	})
	if err != nil || empty {
		return entries, err
	}
	_, end := format.BucketPart.Keys(dir)
	start := format.BucketKey(dir, format.Slot(max(from, firstName)-firstName))
	type hashed struct {
		hash   format.Slot
		bucket format.Bucket
	}
	var seen []hashed
	err = scan(f.tree, start, end, func(_, _ []byte, r *format.FileRecord) bool {
		seen = append(seen, hashed{r.Hash, r.Bucket})
		for _, d := range r.Bucket.Entries {
			add(DirEntry{d.Name, d.Ino, d.Type, firstName + Cursor(r.Hash+d.Minor) + 1})
		}
		return len(entries) < limit
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	if version == f.buckets.version {
		for _, s := range seen {
			f.buckets.add(format.Entry{Dir: dir, Slot: s.hash}, s.bucket)
		}
	}
	return entries, err
}
