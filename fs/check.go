package fs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"ecfs/internal/base/format"
)

// Check verifies the tree's structure, while nothing is uncommitted and nothing
// changes. It calls used for every stored extent, and problem for each fault that
// it or used finds. It counts the directories, the root among them, and all other
// inodes that have a name.
//
// Its memory grows only with the directories and the files that have hard links.
func (f *FS) Check(used func(format.Span) error, problem func(string)) (files, dirs int64, err error) {
	if err := f.past.Check(used, problem); err != nil {
		return 0, 0, failure(err)
	}
	if !f.halfDone() {
		return f.check(used, problem)
	}
	err = scanTree(f.tree, format.ExtentPart, func(r *format.FileRecord) error {
		if r.Extent.HasElements() && used(r.Extent.Span) != nil {
			problem(fmt.Sprintf("inode %d: its extent at byte %d is not stored", r.Ino, r.Start.Bytes()))
		}
		return nil
	})
	if err != nil {
		return 0, 0, err
	}
	return f.Shown().check(func(format.Span) error { return nil }, problem)
}

// halfDone is whether the tree is between two snapshots, so that only its elements must add up.
func (f *FS) halfDone() bool {
	l := f.past.List()
	return l.Receiving || l.Returning
}

func (f *FS) check(used func(format.Span) error, problem func(string)) (files, dirs int64, err error) {
	c := checker{fs: f, used: used, problem: problem, parents: map[Ino]Ino{}, missingNames: map[Ino]int64{}, pairs: newPairs(f.volume.NextIno)}
	c.scan(c.record, c.note)
	if c.err == nil {
		c.finishInode()
		c.lookUpUnpaired()
	}
	if c.err == nil {
		c.finishTree()
	}
	return c.files, c.dirs, c.err
}

// scan visits the records of the inodes that the tree shows. A snapshot has keys of others too.
func (c *checker) scan(visit func(*format.FileRecord), damaged func(error)) {
	var r format.FileRecord
	var ino Ino
	var unseen bool
	from, to := format.TreeKeys()
	err := c.fs.tree.Scan(from, to, func(key, value []byte) bool {
		if err := r.Decode(key, value); err != nil {
			damaged(err)
			return c.err == nil
		}
		if r.Ino != ino {
			ino, unseen = r.Ino, c.fs.origin != nil && (r.Part != format.InodePart || r.Inode.Links == 0)
		}
		if !unseen {
			visit(&r)
		}
		return c.err == nil
	})
	c.err = cmp.Or(failure(err), c.err)
}

type checker struct {
	fs      *FS
	used    func(format.Span) error
	problem func(string)
	err     error // the map could not be read

	files, dirs  int64
	reserved     format.Elements
	parents      map[Ino]Ino   // of directories that are not yet known to be reachable
	missingNames map[Ino]int64 // names that an inode claims besides its home, less those seen
	pairs        pairs

	current tally
}

// tally is an inode, and the sums over its other records so far.
type tally struct {
	ino      Ino
	inode    format.Inode
	recorded bool

	blocks, end    format.Elements
	entries, links int64
	xattrNames     int
}

func (c *checker) report(ino Ino, what string, args ...any) {
	c.problem(fmt.Sprintf("inode %d: %s", ino, fmt.Sprintf(what, args...)))
}

// note takes any error. A damaged record is a problem, and any other error ends the check.
func (c *checker) note(err error) {
	if errors.Is(err, format.ErrCorrupt) {
		c.problem(err.Error())
	} else {
		c.err = cmp.Or(c.err, err)
	}
}

func (c *checker) record(r *format.FileRecord) {
	t := &c.current
	if r.Ino != t.ino {
		c.finishInode()
		*t = tally{ino: r.Ino, links: 2}
		if r.Part != format.InodePart {
			c.report(r.Ino, "it has contents, but no record")
		}
	}
	switch r.Part {
	case format.InodePart:
		t.inode, t.recorded = r.Inode, true
	case format.BucketPart:
		for i, d := range r.Bucket.Entries {
			if c.fs.hash(d.Name) != r.Hash ||
				slices.ContainsFunc(r.Bucket.Entries[:i], func(other format.Dirent) bool { return other.Name == d.Name }) {
				c.report(r.Ino, "its entry %q cannot be looked up", d.Name)
			}
			c.entry(format.Entry{Dir: r.Ino, Slot: r.Hash + d.Minor}, d)
		}
	case format.ExtentPart:
		c.extent(extent{r.Extent, r.Start})
	case format.XattrPart:
		t.xattrNames += len(r.Xattr) + 1
	}
}

func (c *checker) entry(p format.Entry, d format.Dirent) {
	c.current.entries++
	if d.Type == format.TypeDir {
		c.current.links++
	}
	c.pairs.add(pair{p, d.Ino, d.Type}, +1)
}

func (c *checker) claim(ino Ino, names int64) {
	c.missingNames[ino] += names
	if c.missingNames[ino] == 0 {
		delete(c.missingNames, ino)
	}
}

func (c *checker) extent(e extent) {
	t := &c.current
	if e.from < t.end {
		c.report(t.ino, "its extents overlap at byte %d", e.from.Bytes())
	}
	t.end = e.to()
	t.blocks += e.Span.Count
	if e.Reserved {
		c.reserved += e.Span.Count
		return
	}
	if t.inode.Links > 0 && e.to() > pagesFor(t.inode.Size) {
		c.report(t.ino, "it has data beyond its size")
	}
	if !e.HasElements() {
		return
	}
	if err := c.used(e.Span); err != nil {
		c.report(t.ino, "its extent at byte %d: %v", e.from.Bytes(), err)
	}
}

func (c *checker) finishInode() {
	t, n := &c.current, &c.current.inode
	if !t.recorded {
		return
	}
	if t.ino >= c.fs.volume.NextIno {
		c.report(t.ino, "its number has not been given out")
	}
	if t.entries != n.Entries || t.entries > 0 && (!n.Mode.IsDir() || n.Links == 0) {
		c.report(t.ino, "it has %d entries, and counts %d, with mode %o and %d links", t.entries, n.Entries, n.Mode, n.Links)
	}
	if n.Damaged && c.fs.origin == nil {
		c.listed(format.DamagedList, "damaged files")
	}
	if n.Links == 0 { // it may be half freed, so its counts mean nothing
		c.listed(format.OrphanList, "orphans")
		return
	}
	if t.blocks != n.Blocks || t.blocks > 0 && n.Mode.Type() != format.TypeRegular {
		c.report(t.ino, "it has %d blocks, and counts %d, with mode %o", t.blocks, n.Blocks, n.Mode)
	}
	if t.xattrNames != n.XattrNames {
		c.report(t.ino, "the names of its attributes take %d bytes, and it counts %d", t.xattrNames, n.XattrNames)
	}
	names := int64(n.Links)
	if n.Mode.IsDir() {
		if t.links != names {
			c.report(t.ino, "it has %d links, and counts %d", t.links, n.Links)
		}
		c.dirs++
		c.parents[t.ino], names = n.Home.Dir, 1
	} else {
		c.files++
	}
	if n.Home != (format.Entry{}) {
		c.pairs.add(pair{n.Home, t.ino, n.Mode.Type()}, -1)
		names--
	}
	if t.ino != Root {
		c.claim(t.ino, names)
	}
}

func (c *checker) listed(list format.InodeList, name string) {
	_, found, err := c.fs.tree.Get(list.Key(c.current.ino))
	c.note(failure(err))
	if err == nil && !found {
		c.report(c.current.ino, "it is missing from the list of %s", name)
	}
}

func (c *checker) finishTree() {
	for _, ino := range slices.Sorted(maps.Keys(c.missingNames)) {
		c.report(ino, "its link count is off by %+d", c.missingNames[ino])
	}
	c.reachability()
	if c.files+c.dirs != c.fs.volume.Inodes {
		c.problem(fmt.Sprintf("there are %d inodes, and the pool counts %d", c.files+c.dirs, c.fs.volume.Inodes))
	}
	if c.fs.origin != nil {
		return
	}
	c.list(format.OrphanList, "orphans", func(n format.Inode) bool { return n.Links == 0 })
	c.list(format.DamagedList, "damaged files", func(n format.Inode) bool { return n.Damaged })
	if c.reserved != c.fs.reserved {
		c.problem(fmt.Sprintf("files have %d elements reserved, and the pool counts %d", c.reserved, c.fs.reserved))
	}
}

// reachability follows each directory's parents until they meet a directory that
// was followed before, so that it takes each step once.
func (c *checker) reachability() {
	if _, found := c.parents[Root]; !found {
		c.problem("there is no root directory")
	}
	const followed = ^Ino(0)
	c.parents[Root] = followed
	var trail []Ino
	for _, start := range slices.Sorted(maps.Keys(c.parents)) {
		trail = trail[:0]
		at := start
		for parent, found := c.parents[at]; found && parent != followed; parent, found = c.parents[at] {
			c.parents[at] = followed
			trail, at = append(trail, at), parent
		}
		if _, found := c.parents[at]; !found || slices.Contains(trail, at) {
			c.report(start, "it cannot be reached from the root")
		}
	}
}

func (c *checker) list(list format.InodeList, name string, belongs func(format.Inode) bool) {
	inos, err := inodesOn(c.fs.tree, list)
	if err != nil {
		c.note(err)
		return
	}
	for _, ino := range inos {
		var n format.Inode
		found, err := get(c.fs.tree, format.InodeKey(ino), &n)
		c.note(err)
		if err == nil && (!found || !belongs(n)) {
			c.report(ino, "it does not belong on the list of %s", name)
		}
	}
}
