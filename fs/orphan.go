package fs

import (
	"cmp"

	"ecfs/internal/format"
)

// smallOrphan is how many keys of every orphan a commit frees, however many it
// has freed already. So small files never queue behind large ones.
const smallOrphan = 8

// reapSteps is how many steps' worth of further keys a commit frees in all.
const reapSteps = 8

// orphan notes that a node has no name. The list outlives a crash, the
// references that keep the node alive do not.
func (f *FS) orphan(n *node) {
	n.Links = 0
	f.db.Put(format.OrphanList.Key(n.ino), nil)
}

// doom hands an orphan that nobody can reach any more to the next commit.
func (f *FS) doom(n *node) {
	n.doomed = true
	if n.file != nil {
		f.open.pages -= n.file.abandon().discard(&f.pages)
	}
	f.doomed = append(f.doomed, n.ino)
	f.open.metadata += 2 * extentCost
	f.changed()
}

// reap frees a bounded part of the doomed inodes, and keeps those it did not finish.
func (pl *placement) reap() error {
	budget := reapSteps * pl.fs.step
	var left []Ino
	for _, ino := range pl.doomed {
		keys, finished, err := pl.reapInode(ino, smallOrphan+budget)
		if err != nil {
			return err
		}
		budget -= max(0, keys-smallOrphan)
		if !finished {
			left = append(left, ino)
		}
	}
	pl.doomed = left
	return nil
}

// reapInode deletes up to limit keys of an inode, and then, if no other is left,
// its record.
func (pl *placement) reapInode(ino Ino, limit int) (keys int, finished bool, err error) {
	var damaged bool
	var refused error
	finished = true
	from, to := format.FileKeys(ino)
	err = pl.fs.scan(from, to, func(key []byte, r *format.FileRecord) bool {
		switch {
		case r.Part == format.InodePart:
			damaged = r.Inode.Damaged
			if r.Inode.Links > 0 {
				refused = corruption("inode %d is on the orphan list, but has a name", ino)
			}
			return refused == nil
		case keys >= limit:
			finished = false
			return false
		case r.Part == format.ExtentPart:
			if refused = pl.free(r.Extent); !r.Extent.Reserved {
				keys += lengthCost(r.Extent.Span.Count)
			}
		}
		keys++
		pl.batch.Delete(key)
		return refused == nil
	})
	if err = cmp.Or(err, refused); err != nil || !finished {
		return keys, false, err
	}
	pl.batch.Delete(format.InodeKey(ino))
	pl.batch.Delete(format.OrphanList.Key(ino))
	if damaged {
		pl.batch.Delete(format.DamagedList.Key(ino))
	}
	return keys, true, nil
}
