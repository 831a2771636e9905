package fs

import (
	"syscall"

	"ecfs/internal/format"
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
		empty, version = n.Entries == 0, f.listed.version
		return nil
	})
	if err != nil || empty {
		return entries, err
	}
	_, end := format.BucketPart.Keys(dir)
	start := format.BucketKey(dir, format.Slot(max(from, firstName)-firstName))
	var seen []listedBucket
	err = f.scan(start, end, func(_ []byte, r *format.FileRecord) bool {
		seen = append(seen, listedBucket{format.Place{Dir: dir, Slot: r.Hash}, r.Bucket.Entries})
		for _, d := range r.Bucket.Entries {
			add(DirEntry{d.Name, d.Ino, d.Type, firstName + Cursor(r.Hash+d.Minor) + 1})
		}
		return len(entries) < limit
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.listed.add(seen, version)
	return entries, err
}

// bucketCacheSize is the most buckets that are remembered from listings.
const bucketCacheSize = 8 << 10

// bucketCache spares a lookup in the index for each name that is removed or
// renamed after a listing. FS.mu guards it.
type bucketCache struct {
	buckets map[format.Place][]format.Dirent
	version uint64 // counts changes to any bucket
}

type listedBucket struct {
	place   format.Place
	entries []format.Dirent
}

// add keeps buckets that were read since a version, unless one may have changed.
func (c *bucketCache) add(seen []listedBucket, since uint64) {
	if since != c.version {
		return
	}
	for _, b := range seen {
		if c.buckets == nil || len(c.buckets) == bucketCacheSize {
			c.buckets = map[format.Place][]format.Dirent{}
		}
		c.buckets[b.place] = b.entries
	}
}

func (c *bucketCache) drop(p format.Place) {
	delete(c.buckets, p)
	c.version++
}
