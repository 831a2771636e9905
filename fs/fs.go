package fs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"ecfs/fs/past"
	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// Ino numbers an inode.
type Ino = format.Ino

// Root is the root directory.
const Root = format.RootIno

// Config is what an FS works with.
type Config struct {
	DB        *meta.DB
	Store     Store
	Committer Committer // not used when ReadOnly
	Now       func() time.Time
	ReadOnly  bool
}

// FS is a file tree. It is safe for concurrent use.
type FS struct {
	db        *meta.DB    // for changes
	tree      meta.Reader // for reads that hold no lock that others need
	store     Store
	committer Committer
	clock     func() time.Time
	readOnly  bool

	hash func(name string) format.Slot
	step int // the most extents that one edit may touch

	requests atomic.Uint64
	pages    pagePool

	// reserved is the sum of the reserved extents. Only Frozen.Allocate changes it.
	reserved format.Elements

	mu      sync.Mutex
	attempt getter // of the request that holds mu
	volume  format.Volume
	nodes   nodeCache
	buckets bucketCache
	refs    map[Ino]reference
	priming map[Ino]chan struct{} // each is closed once that has ended
	open    pending
	torn    bool  // a request has panicked
	doomed  []Ino // orphans that nobody refers to

	committing  bool   // between Freeze and Done
	reaping     bool   // the last commit left orphans half freed
	changes     uint64 // counts changes, from 1
	reclaimedAt uint64 // changes, when the last Reclaim that succeeded began

	damagedLinks linkCache
	everDamaged  atomic.Bool // the list of damaged files has had one in this mount

	// A view has only its origin. The live tree has all but that.
	origin *origin
	keeping
	front *Front
	scars scars
}

// Format writes the empty tree of a new pool. The seed must be random, and secret
// from the pool's users.
func Format(b *meta.Batch, uid, gid uint32, now time.Time, seed uint64) {
	t := format.TimestampOf(now)
	b.Put(format.VolumeKey(), format.Marshal(&format.Volume{Seed: seed, NextIno: Root + 1, Inodes: 1}))
	b.Put(format.ReservationKey(), format.Marshal(&format.Reservation{}))
	b.Put(format.InodeKey(Root), format.Marshal(&format.Inode{
		Mode: format.TypeDir | 0o755, UID: uid, GID: gid, Links: 2, Atime: t, Mtime: t, Ctime: t, Birth: t,
	}))
}

// Open opens the tree that c.DB holds. The commits that follow free the orphans
// of the last mount.
func Open(c Config) (*FS, error) {
	f := &FS{
		db: c.DB, tree: c.DB, store: c.Store, committer: c.Committer, clock: c.Now, readOnly: c.ReadOnly,
		step: 1024, nodes: newNodeCache(nodeCacheBytes), buckets: newBucketCache(bucketCacheBytes), refs: map[Ino]reference{}, changes: 1,
		priming: map[Ino]chan struct{}{},
	}
	var reservation format.Reservation
	if err := getRequired(f.tree, format.VolumeKey(), &f.volume); err != nil {
		return nil, err
	}
	if err := getRequired(f.tree, format.ReservationKey(), &reservation); err != nil {
		return nil, err
	}
	seed := f.volume.Seed
	f.hash = func(name string) format.Slot { return format.NameHash(seed, name) }
	if !f.readOnly {
		orphans, err := inodesOn(f.tree, format.OrphanList)
		if err != nil {
			return nil, err
		}
		f.doomed = orphans
	}
	if err := f.openPast(); err != nil {
		return nil, err
	}
	damaged, err := inodesOn(f.tree, format.DamagedList)
	f.everDamaged.Store(len(damaged) > 0 || err != nil)
	f.reserved = reservation.Total
	f.store.Hold(f.reserved)
	return f, nil
}

// Shutdown drops all references, so that the next commits free every orphan.
func (f *FS) Shutdown() {
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.refs)
	for _, ino := range slices.Sorted(maps.Keys(f.nodes.pinned)) {
		f.repin(f.nodes.pinned[ino])
	}
}

// Requests counts users' requests, so that background work can give way.
func (f *FS) Requests() uint64 { return f.requests.Load() }

// Usage is what statfs reports.
type Usage struct {
	Total, Free format.Elements
	Inodes      int64 // in use
}

// Usage does no I/O.
func (f *FS) Usage() Usage {
	total, free := f.store.Space()
	f.mu.Lock()
	defer f.mu.Unlock()
	return Usage{total, free, f.volume.Inodes}
}

func (f *FS) now() format.Timestamp { return format.TimestampOf(f.clock()) }

// failure makes EIO of an error from below, and keeps nil.
func failure(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, past.ErrDeleted):
		return syscall.ESTALE
	}
	return fmt.Errorf("%w: %w", syscall.EIO, err)
}

func corruption(what string, args ...any) error {
	return failure(fmt.Errorf("%w: %s", format.ErrCorrupt, fmt.Sprintf(what, args...)))
}
