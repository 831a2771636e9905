package fs

import (
	"syscall"

	"ecfs/internal/base/format"
	"ecfs/internal/base/mem"
)

// node is an inode in memory. Every change to its record is saved in the map at
// once, so a node that is not pinned may be dropped at any time. FS.mu guards
// it; Size and Blocks change under file.io as well, and may be read under either.
// Damaged changes under file.io too, if only under its shared lock.
type node struct {
	format.Inode
	ino     Ino
	users   int         // operations that work on it without FS.mu
	doomed  bool        // it has neither names nor references
	unnamed bool        // it has never had a name
	given   bool        // in a snapshot: a cache was primed with it
	file    *file       // made on first use
	names   *nameFilter // only for a directory that has been in memory since it was made
}

const (
	// nodeCacheBytes bounds the nodes that are kept without being pinned.
	nodeCacheBytes = 8 << 20
	// nodeBytes is about what a node takes, with its file or its filter of names.
	nodeBytes = 512
)

// nodeCache holds at most one node for each inode. Its size does not follow the
// kernel's references, which may number millions. The few nodes that a request
// uses were used last, so they stay until it ends.
type nodeCache struct {
	pinned map[Ino]*node // in use, with layers, or orphans that are referred to
	recent *mem.Cache[Ino, *node]
}

func newNodeCache(bytes int64) nodeCache {
	return nodeCache{pinned: map[Ino]*node{}, recent: mem.NewCache[Ino, *node](bytes)}
}

func (c *nodeCache) get(ino Ino) *node {
	if n := c.pinned[ino]; n != nil {
		return n
	}
	n, _ := c.recent.Get(ino)
	return n
}

func (c *nodeCache) keep(n *node) { c.recent.Put(n.ino, n, nodeBytes+int64(len(n.Target))) }

// node finds an inode that is still alive. The caller runs under locked.
func (f *FS) node(ino Ino) (*node, error) {
	if n := f.nodes.get(ino); n != nil {
		if n.doomed {
			return nil, syscall.ESTALE
		}
		return n, nil
	}
	if ino >= format.InoLimit { // only a change gets here with a node of a snapshot
		return nil, syscall.EROFS
	}
	n := &node{ino: ino}
	found, err := get(f.attempt, format.InodeKey(ino), &n.Inode)
	if err != nil {
		return nil, err
	}
	if !found || f.isOrphan(n) { // an orphan that is still referred to would be pinned
		return nil, syscall.ESTALE
	}
	f.nodes.keep(n)
	return n, nil
}

// isOrphan is false while a stream is received, whose inodes get their names last.
func (f *FS) isOrphan(n *node) bool { return n.Links == 0 && !f.receiving }

// save puts a node's record in the map.
func (f *FS) save(n *node) {
	f.open.altered = f.open.altered || n.Links > 0
	f.annotate(n)
}

// annotate is save for what is no change to the tree, and so no reason for a snapshot.
func (f *FS) annotate(n *node) {
	f.db.Put(format.InodeKey(n.ino), format.Marshal(&n.Inode))
	f.changed()
}

// repin follows any change to what keeps a node alive or in memory.
func (f *FS) repin(n *node) {
	if f.isOrphan(n) && !n.doomed && n.users == 0 && f.refs[n.ino] == 0 {
		f.doom(n)
	}
	layered := n.file != nil && (n.file.open != nil || n.file.frozen != nil)
	if n.users > 0 || layered || f.isOrphan(n) && !n.doomed {
		f.nodes.pinned[n.ino] = n
		return
	}
	delete(f.nodes.pinned, n.ino)
	if n.doomed {
		f.nodes.recent.Remove(n.ino)
	} else {
		f.nodes.keep(n)
	}
}

// inspect runs a request under locked.
func (f *FS) inspect(ino Ino, do func(n *node) error) error {
	f.requests.Add(1)
	return f.locked(func() error {
		n, err := f.node(ino)
		if err != nil {
			return err
		}
		return do(n)
	})
}

// mutate is inspect for a request that changes metadata. It must find all that
// it needs before it changes anything, so that an error leaves no half of it.
func (f *FS) mutate(ino Ino, growth growth, do func(n *node) error) error {
	if err := f.mayChange(ino); err != nil {
		return err
	}
	if err := f.waitForRoom(growth); err != nil {
		return err
	}
	return f.inspect(ino, func(n *node) error {
		if f.secluded.Load() { // a stream may have begun meanwhile
			return syscall.EROFS
		}
		return do(n)
	})
}

// mayChange refuses what is read-only.
func (f *FS) mayChange(ino Ino) error {
	if f.readOnly || ino >= format.InoLimit || f.secluded.Load() {
		return syscall.EROFS
	}
	return nil
}

// acquire pins a regular file for a request that works without f.mu.
func (f *FS) acquire(ino Ino) (file *node, err error) {
	err = f.inspect(ino, func(n *node) error {
		switch {
		case n.Mode.IsDir():
			return syscall.EISDIR
		case n.Mode.Type() != format.TypeRegular:
			return syscall.EINVAL
		case n.file == nil:
			n.file = newFile(n.Blocks == 0)
		}
		n.users++
		f.repin(n)
		file = n
		return nil
	})
	return file, err
}

func (f *FS) release(n *node) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n.users--
	f.repin(n)
}
