package fs

import (
	"bytes"
	"cmp"
	"slices"

	"ecfs/fs/past"
	"ecfs/internal/base/format"
)

// revert takes the tree back to the newest snapshot, in ordinary commits. After
// each of them every element is in the tree or on a dead list, just once. How far
// it has come is not stored, since each phase can be done again.
type revert struct {
	phase int
	from  []byte // the key at which that goes on
}

// A phase plans one step, and gives the key at which it must go on, or nil.
var revertPhases = []func(r *reverting, from []byte) (next []byte, err error){
	(*reverting).dropNewer,
	eachChanged((*reverting).restoreKey),
	(*reverting).revive,
	eachChanged((*reverting).restoreEmpty),
	eachChanged((*reverting).forgetKey),
}

// reverting is one step. It reads while nothing changes the tree, and leaves its changes to a commit.
type reverting struct {
	fs, then *FS
	snapshot *past.Snapshot
	keys     int   // that it may still take
	bytes    int64 // likewise
	changes  []func(*placement) error
}

func (v *revert) step(f *FS, s *past.Snapshot) error {
	if still, err := f.comeToRest(); !still || !f.past.List().Returning {
		return err
	}
	if v.phase == len(revertPhases) {
		*v = revert{}
		return f.finishRevert(s)
	}
	if v.from == nil {
		v.from, _ = format.TreeKeys()
	}
	r := &reverting{fs: f, then: f.View(s), snapshot: s, keys: 4 * f.step, bytes: f.limits().metadata}
	next, err := revertPhases[v.phase](r, v.from)
	if err == nil && len(r.changes) > 0 {
		err = f.carryOut(&order{tree: r.apply})
	}
	if err != nil {
		return err
	}
	v.from = next
	if next == nil {
		v.phase++
	}
	return nil
}

// comeToRest commits what is waiting, and reports whether that has freed all orphans that nobody refers to.
func (f *FS) comeToRest() (still bool, err error) {
	f.mu.Lock()
	busy := f.committing || f.open.changed || len(f.doomed) > 0
	f.mu.Unlock()
	if !busy {
		return true, nil
	}
	if err := f.committer.Commit(); err != nil {
		return false, failure(err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.reaping && len(f.doomed) == 0, nil
}

func (r *reverting) apply(pl *placement) error {
	for _, change := range r.changes {
		if err := change(pl); err != nil {
			return err
		}
	}
	return nil
}

func (r *reverting) plan(size int, change func(*placement) error) {
	r.changes, r.keys, r.bytes = append(r.changes, change), r.keys-1, r.bytes-int64(size)-2*extentCost
}

func (r *reverting) spent() bool { return r.keys <= 0 || r.bytes <= 0 }

// dropNewer deletes the inodes that were made after the snapshot.
func (r *reverting) dropNewer(from []byte) (next []byte, err error) {
	_, end := format.TreeKeys()
	return r.dropRange(slices.MaxFunc([][]byte{from, format.InodeKey(r.snapshot.NextIno)}, bytes.Compare), end)
}

func (r *reverting) dropRange(from, to []byte) (next []byte, err error) {
	err = scan(r.fs.tree, from, to, func(key, value []byte, record *format.FileRecord) bool {
		if r.spent() {
			next = key
			return false
		}
		r.drop(key, value, *record)
		return true
	})
	return next, err
}

// drop deletes a key of the tree, with what hangs on it.
func (r *reverting) drop(key, value []byte, record format.FileRecord) {
	if record.Part == format.ExtentPart && record.Extent.HasElements() {
		r.keys -= lengthCost(record.Extent.Span.Count)
	}
	r.plan(len(key)+len(value), func(pl *placement) error {
		pl.batch.Hide(len(value))
		pl.batch.Delete(bytes.Clone(key))
		switch {
		case record.Part == format.ExtentPart:
			return pl.release(record.Ino, extent{record.Extent, record.Start})
		case record.Part == format.InodePart && record.Inode.Damaged:
			pl.batch.Delete(format.DamagedList.Key(record.Ino))
		}
		return nil
	})
}

// eachChanged makes a phase of what to do with each key that has an old value. That may need another turn.
func eachChanged(do func(r *reverting, key []byte) (again bool, err error)) func(*reverting, []byte) ([]byte, error) {
	return func(r *reverting, from []byte) (next []byte, err error) {
		left := r.keys
		var refused error
		err = r.fs.past.EachChange(r.snapshot, nil, from, func(key []byte) error {
			again := left == 0 || r.spent()
			if !again {
				again, refused = do(r, key)
			}
			if again || refused != nil {
				next = key
				return errEnough
			}
			left--
			return nil
		})
		if next != nil {
			return next, refused
		}
		return nil, failure(err)
	}
}

// restoreKey gives a key its old value. Of the extents it only removes those that the snapshot has no part in.
func (r *reverting) restoreKey(key []byte) (again bool, err error) {
	ino, part := format.KeyParts(key)
	shown, err := namedInode(r.then.tree, ino)
	if err != nil || shown == nil && part != format.InodePart {
		return false, err
	}
	if shown == nil {
		next, err := r.dropRange(format.FileKeys(ino))
		return next != nil, err
	}
	var record format.FileRecord
	value, present, err := lookUp(r.fs.tree, key, &record)
	old, had, oldErr := r.then.tree.Get(key)
	if err := cmp.Or(err, failure(oldErr)); err != nil {
		return false, err
	}
	if present && (part != format.ExtentPart || !record.Extent.HasElements() || record.Extent.Birth > r.snapshot.Commit) {
		r.drop(key, value, record)
	}
	if part == format.InodePart {
		shown.Damaged = false // its scars tell
		old = format.Marshal(shown)
	}
	if had && part != format.ExtentPart {
		r.put(key, bytes.Clone(old))
	}
	return false, nil
}

func (r *reverting) put(key, value []byte) {
	r.plan(len(key)+len(value), func(pl *placement) error {
		pl.batch.Put(key, value)
		return nil
	})
}

// revive gives the files what is on the snapshot's dead lists. The extents of a
// file that had no name yet are there too, and are freed.
func (r *reverting) revive([]byte) (next []byte, err error) {
	unreadable := r.fs.past.EachDead(r.snapshot.Number, func(d format.Dead) bool {
		if r.spent() {
			next = d.Key()
			return false
		}
		var shown *format.Inode
		shown, err = namedInode(r.then.tree, d.Ino)
		r.keys -= lengthCost(d.Span.Count)
		r.plan(extentCost, func(pl *placement) error {
			pl.past.Strike(d)
			if shown == nil {
				return pl.free(d.Ino, d.Extent())
			}
			return pl.set(&node{ino: d.Ino, file: newFile(false)}, d.Start, d.Start+d.Span.Count, new(d.Extent()))
		})
		return err == nil
	})
	return next, cmp.Or(err, failure(unreadable))
}

// restoreEmpty puts back the extents that have no elements, and so were on no dead list.
func (r *reverting) restoreEmpty(key []byte) (again bool, err error) {
	ino, part := format.KeyParts(key)
	if part != format.ExtentPart {
		return false, nil
	}
	var record format.FileRecord
	old, had, err := lookUp(r.then.tree, key, &record)
	if !had || err != nil || record.Extent.HasElements() {
		return false, err
	}
	_, present, err := r.fs.tree.Get(key) // this phase may have been cut short
	if present || err != nil {
		return false, failure(err)
	}
	shown, err := namedInode(r.then.tree, ino)
	if shown != nil {
		r.plan(len(key)+len(old), func(pl *placement) error {
			pl.batch.Put(key, bytes.Clone(old))
			if record.Extent.Reserved {
				pl.reserved, pl.held = pl.reserved+record.Extent.Span.Count, pl.held+record.Extent.Span.Count
				pl.fs.store.Hold(record.Extent.Span.Count)
			}
			return nil
		})
	}
	return false, err
}

// forgetKey drops an old value that the tree has again.
func (r *reverting) forgetKey(key []byte) (again bool, err error) {
	r.plan(2*len(key), func(pl *placement) error { return pl.past.Forget(key) })
	return false, nil
}

// finishRevert gives users the tree again, of which nothing may stay in memory.
func (f *FS) finishRevert(s *past.Snapshot) error {
	return f.carryOut(&order{
		list: func(pl *placement) error {
			pl.volume.Inodes, pl.past.Returning = s.Inodes, false
			pl.batch.Put(format.VolumeKey(), format.Marshal(&pl.volume))
			pl.past.Update(s.Number, func(s *format.Snapshot) { s.Changed = false })
			if s.Name == "" {
				pl.past.Delete(s.Number)
			}
			return nil
		},
		after: func() {
			f.volume.Inodes = s.Inodes
			f.nodes, f.buckets.recent = newNodeCache(nodeCacheBytes), newBucketCache(bucketCacheBytes).recent
			f.buckets.version++
		},
	})
}
