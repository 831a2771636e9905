package fs

import (
	"hash/maphash"
	"slices"

	"ecfs/internal/base/format"
)

// pair is what an entry says of an inode, and what that inode says of its home.
type pair struct {
	at   format.Entry
	ino  Ino
	kind format.Mode
}

// pairs lets a check match entries with inodes in one pass, and look up only those that have no partner.
// One side adds a pair's hash to the sum for its inode, and the other takes it away. Inodes share the
// sums. The hash has a random key, so a fault cancels out with a chance of 1 in 2^64, whoever has made it.
type pairs struct {
	key  maphash.Seed
	sums []int64
}

func newPairs(inodes Ino) pairs {
	const mostSums = 1 << 18
	return pairs{maphash.MakeSeed(), make([]int64, min(max(inodes, 1), mostSums))}
}

func (p pairs) sum(ino Ino) *int64 { return &p.sums[ino%Ino(len(p.sums))] }

func (p pairs) add(x pair, sign int64) { *p.sum(x.ino) += sign * int64(maphash.Comparable(p.key, x)) }

// lookUpUnpaired finds out why sums are left. Each is from a fault or a hard link.
func (c *checker) lookUpUnpaired() {
	if !slices.ContainsFunc(c.pairs.sums, func(sum int64) bool { return sum != 0 }) {
		return
	}
	c.scan(func(r *format.FileRecord) {
		switch {
		case r.Part == format.BucketPart:
			for _, d := range r.Bucket.Entries {
				if *c.pairs.sum(d.Ino) != 0 {
					c.lookUpInode(format.Entry{Dir: r.Ino, Slot: r.Hash + d.Minor}, d)
				}
			}
		case r.Part == format.InodePart && r.Inode.Links > 0 && r.Inode.Home != (format.Entry{}) && *c.pairs.sum(r.Ino) != 0:
			c.lookUpHome(r.Ino, r.Inode.Home)
		}
	}, func(error) {}) // the first pass has reported those
}

func (c *checker) lookUpInode(p format.Entry, d format.Dirent) {
	var n format.Inode
	found, err := get(c.fs.tree, format.InodeKey(d.Ino), &n)
	switch {
	case err != nil:
		c.note(err)
	case !found:
		c.report(p.Dir, "its entry %q names inode %d, which does not exist", d.Name, d.Ino)
	case n.Mode.Type() != d.Type:
		c.report(p.Dir, "its entry %q has another type than inode %d", d.Name, d.Ino)
	case n.Home != p:
		c.claim(d.Ino, -1)
	}
}

func (c *checker) lookUpHome(ino Ino, home format.Entry) {
	d, found, err := dirent(c.fs.tree, home)
	c.note(err)
	if err == nil && (!found || d.Ino != ino) {
		c.report(ino, "directory %d lacks its entry", home.Dir)
	}
}
