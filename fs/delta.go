package fs

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"ecfs/fs/past"
	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// delta is how a tree differs from an older snapshot. Going over it costs what changed.
type delta struct {
	keeper *past.Keeper
	// A nil older is an empty tree, and a nil newer is the live one as of its last commit.
	older, newer  *past.Snapshot
	before, after meta.Reader
	// onlyNames lets a walk pass over the old inodes in which no bucket has changed.
	onlyNames bool
}

func (f *FS) delta(older, newer *past.Snapshot) *delta {
	d := &delta{keeper: f.past, older: older, newer: newer, after: f.db.Committed()}
	if older != nil {
		d.before = f.past.View(older)
	}
	if newer != nil {
		d.after = f.past.View(newer)
	}
	return d
}

// difference is one key that differs. That of an inode's record comes before its
// others, even if it does not differ itself. It is valid during one visit.
type difference struct {
	ino  Ino
	part format.FilePart
	key  []byte
	// was and is are the inode in each tree, or nil where that does not show it. One of them does.
	was, is *format.Inode
	// old and new are the key's value in each, if had and has say so.
	old, new []byte
	had, has bool
}

// errEnough ends a walk.
var errEnough = errors.New("enough")

// walk visits the differences of the inodes from one on, in the order of their keys.
func (d *delta) walk(from Ino, visit func(*difference) error) error {
	if d.older != nil {
		if err := d.walkOld(from, visit); err != nil {
			return err
		}
		from = max(from, d.older.NextIno)
	}
	_, end := format.TreeKeys()
	return d.walkWhole(format.InodeKey(from), end, visit)
}

// walkOld is walk for the inodes whose numbers the older tree had given out.
func (d *delta) walkOld(from Ino, visit func(*difference) error) error {
	var x difference
	var refused error
	err := d.keeper.EachChange(d.older, d.newer, format.InodeKey(from), func(key []byte) error {
		ino, part := format.KeyParts(key)
		if d.onlyNames && part != format.BucketPart {
			return nil
		}
		if ino != x.ino {
			refused = d.enter(&x, ino, visit)
		}
		if refused == nil && x.was != nil && part != format.InodePart {
			refused = d.compare(&x, key, visit)
		}
		return refused
	})
	return cmp.Or(refused, failure(err))
}

func (d *delta) enter(x *difference, ino Ino, visit func(*difference) error) error {
	was, wasErr := namedInode(d.before, ino)
	is, err := namedInode(d.after, ino)
	*x = difference{ino: ino, part: format.InodePart, was: was, is: is}
	switch err = cmp.Or(wasErr, err); {
	case err != nil || was == nil && is == nil:
		return err
	case was == nil: // it had no name yet
		from, to := format.FileKeys(ino)
		return d.walkWhole(from, to, visit)
	}
	return visit(x)
}

func (d *delta) compare(x *difference, key []byte, visit func(*difference) error) (err error) {
	_, x.part = format.KeyParts(key)
	x.key, x.new, x.has = key, nil, false
	x.old, x.had, err = d.before.Get(key)
	if x.is != nil && err == nil {
		x.new, x.has, err = d.after.Get(key)
	}
	if err != nil || x.had == x.has && bytes.Equal(x.old, x.new) {
		return failure(err)
	}
	return visit(x)
}

// walkWhole visits all keys of the inodes in a range, which only the newer tree shows.
func (d *delta) walkWhole(from, to []byte, visit func(*difference) error) error {
	var x difference
	var refused error
	err := scan(d.after, from, to, func(key, value []byte, r *format.FileRecord) bool {
		if r.Ino != x.ino {
			x = difference{ino: r.Ino, has: true}
			if r.Part == format.InodePart && r.Inode.Links > 0 {
				x.is = new(r.Inode)
			}
		}
		if x.is != nil {
			x.part, x.key, x.new = r.Part, key, value
			refused = visit(&x)
		}
		return refused == nil
	})
	return cmp.Or(refused, err)
}

// names gives the entries that a bucket has lost, and those that it has gained.
func (x *difference) names() (lost, gained []format.Dirent, err error) {
	var old, now format.Bucket
	if x.had {
		err = format.Unmarshal(x.old, &old)
	}
	if x.has && err == nil {
		err = format.Unmarshal(x.new, &now)
	}
	without := func(all, others []format.Dirent) []format.Dirent {
		return slices.DeleteFunc(slices.Clone(all), func(d format.Dirent) bool {
			return slices.ContainsFunc(others, func(other format.Dirent) bool { return other.Name == d.Name && other.Ino == d.Ino })
		})
	}
	return without(old.Entries, now.Entries), without(now.Entries, old.Entries), failure(err)
}

// contents says what the key of an extent means for a file that both trees show, or
// only the newer. It gives the part, from done on, that had data and has become a hole,
// and then an extent with new data. Either may be empty.
//
// All extents of the newer tree that end between done and this key are the older's too.
func (d *delta) contents(x *difference, done format.Elements) (hole, data extent, err error) {
	end := format.ExtentEnd(x.key)
	now, err := extentFrom(d.after, x.key, x.new, x.has)
	if now.to() == end && !now.Reserved && (x.was == nil || now.Birth > d.older.Commit) {
		data = now
	}
	if x.was == nil || err != nil {
		return hole, data, err
	}
	old, err := extentFrom(d.before, x.key, x.old, x.had)
	if now.Span.Count > 0 && !now.Reserved {
		end = min(end, now.from)
	}
	if old.Span.Count > 0 && !old.Reserved {
		hole.from = max(done, old.from)
		hole.Span.Count = max(0, min(end, pagesFor(x.is.Size))-hole.from)
	}
	return hole, data, err
}

// extentFrom gives a file's first extent under a key or after it, or an empty one. The key's value may be known.
func extentFrom(m meta.Reader, key, value []byte, known bool) (e extent, err error) {
	if known {
		var r format.FileRecord
		err := r.Decode(key, value)
		return extent{r.Extent, r.Start}, failure(err)
	}
	ino, _ := format.KeyParts(key)
	_, end := format.ExtentPart.Keys(ino)
	err = scan(m, key, end, func(_, _ []byte, r *format.FileRecord) bool {
		e = extent{r.Extent, r.Start}
		return false
	})
	return e, err
}

// namedInode gives nil for one that is absent, or has no name.
func namedInode(from getter, ino Ino) (*format.Inode, error) {
	var n format.Inode
	if _, err := get(from, format.InodeKey(ino), &n); n.Links == 0 || err != nil {
		return nil, err
	}
	return &n, nil
}

// lookUp gives any key of the tree, and decodes it.
func lookUp(from getter, key []byte, r *format.FileRecord) (value []byte, found bool, err error) {
	value, found, err = from.Get(key)
	if found {
		err = r.Decode(key, value)
	}
	return value, found, failure(err)
}
