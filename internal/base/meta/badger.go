package meta

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"ecfs/internal/base/format"
)

var errIndexClosed = errors.New("the index is closed")

// OpenIndex opens the index in dir, which it makes if need be, and keeps from
// other processes until Close. An index that is missing, damaged, not cleanly
// closed or another pool's comes back empty and without a position. On a disk too
// full even for that, the error is ErrIndexFull.
func OpenIndex(dir string, pool format.PoolID) (Index, error) {
	local, err := lockDir(dir, pool)
	if err != nil {
		return nil, fmt.Errorf("cannot use %s for the index: %w", dir, err)
	}
	x := &badgerIndex{dir: local}
	if err := x.start(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the index in %s: %w", dir, err), local.unlock())
	}
	return x, nil
}

type badgerIndex struct {
	dir       *localDir
	witnessMu sync.Mutex

	// life is shared by all who use store, and exclusive only to replace or close it.
	life   sync.RWMutex
	store  *badger.DB          // nil after Close, or if it could not be reopened
	closed bool                // Close was called
	sound  []format.SealedFile // what the seal vouched for at opening

	// These belong to the one goroutine that writes.
	version    uint64 // Badger's, of the last write
	compacting bool   // store has compactors
	partial    bool   // the last Rebuild failed
	behind     bool   // the last apply failed

	position atomic.Pointer[format.Position]
	damaged  atomic.Bool
	resets   atomic.Uint64
}

// badgerOptions keep memory small, and all values in the tables. Checksums are
// not Badger's to verify: on open the seal has done it, and on a read Badger would
// answer a bad block by skipping keys.
func badgerOptions(dir string) badger.Options {
	o := badger.DefaultOptions(dir).
		WithLogger(nil).
		// The index's directory is locked already. Badger's own lock would live on
		// in a child that is being started, and keep out the next openStore.
		WithBypassLockGuard(true).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithMemTableSize(8 << 20).
		WithNumMemtables(2).
		// With four tables in level 0, Badger may merge only some of them and
		// lose their order, and a deletion could then go before what it deletes.
		WithNumLevelZeroTables(2).
		WithNumLevelZeroTablesStall(3).
		WithBaseTableSize(4 << 20).
		WithValueThreshold(2 * format.MaxValueSize).
		WithValueLogFileSize(16 << 20).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithChecksumVerificationMode(options.NoVerification)
	o.TableSizeMultiplier = 1 // a table is built in memory, so none may be large
	return o
}

func (x *badgerIndex) start() error {
	seal := x.dir.matchingSeal()
	if seal == nil {
		return x.startEmpty()
	}
	if err := x.dir.needRoom(openReserve); err != nil {
		return err
	}
	if err := x.dir.remove(sealName); err != nil {
		return err
	}
	if x.openStore(false) != nil {
		return x.startEmpty()
	}
	x.sound = seal.Files
	x.position.Store(&seal.At)
	return nil
}

func (x *badgerIndex) startEmpty() error {
	x.sound = nil
	if err := errors.Join(x.dir.remove(sealName), x.dir.remove(storeName)); err != nil {
		return err
	}
	if err := x.dir.needRoom(openReserve); err != nil {
		return err
	}
	if err := os.Mkdir(x.dir.join(storeName), 0o700); err != nil {
		return err
	}
	return x.openStore(false)
}

// openStore uses Badger's managed mode, in which a read waits for no other goroutine.
func (x *badgerIndex) openStore(compacting bool) error {
	compactors := 0
	if compacting {
		compactors = 2 // Badger refuses 1
	}
	store, err := badger.OpenManaged(badgerOptions(x.dir.join(storeName)).WithNumCompactors(compactors))
	if err != nil {
		return err
	}
	x.store, x.version, x.compacting = store, store.MaxVersion(), compacting
	store.SetDiscardTs(x.version)
	return nil
}

func (x *badgerIndex) Rest() error { return x.setCompacting(false) }

// setCompacting reopens Badger with compactors or without. They poll, which is
// nearly all that an idle index costs, so one that is only read has none.
func (x *badgerIndex) setCompacting(compacting bool) error {
	if x.compacting == compacting || !compacting && x.dir.needRoom(openReserve) != nil {
		return nil
	}
	x.life.Lock()
	defer x.life.Unlock()
	if x.store == nil {
		return errIndexClosed
	}
	err := x.store.Close()
	x.store = nil
	if err != nil {
		return err
	}
	return x.openStore(compacting)
}

// discardStore closes Badger without the flush, which needs room.
func (x *badgerIndex) discardStore() {
	if x.store != nil {
		_ = x.store.DropAll() // whatever stays has no seal, and is never read
		_ = x.store.Close()
		x.store = nil
	}
}

func (x *badgerIndex) Position() (format.Position, bool) {
	if at := x.position.Load(); at != nil {
		return *at, true
	}
	return format.Position{}, false
}

func (x *badgerIndex) Witness() (format.Witness, bool) {
	var w format.Witness
	if !x.dir.load(witnessName, &w) {
		return format.Witness{}, false
	}
	return w, true
}

func (x *badgerIndex) SetWitness(w format.Witness) error {
	x.life.RLock()
	defer x.life.RUnlock()
	if x.closed {
		return errIndexClosed
	}
	x.witnessMu.Lock()
	defer x.witnessMu.Unlock()
	return x.dir.save(witnessName, &w)
}

func (x *badgerIndex) Rebuild(from Iterator) error {
	x.life.Lock()
	defer x.life.Unlock()
	if x.closed {
		return errIndexClosed
	}
	defer x.resets.Add(1)
	x.position.Store(nil)
	x.damaged.Store(false)
	x.discardStore()
	err := x.startEmpty()
	if err == nil {
		err = x.stream(from)
	}
	x.partial = err != nil
	return err
}

func (x *badgerIndex) Close(clean *format.Position) error {
	x.life.Lock()
	defer x.life.Unlock()
	if x.closed {
		return nil
	}
	x.closed = true
	if clean == nil || x.partial || x.behind || x.damaged.Load() || x.dir.needRoom(openReserve) != nil {
		x.discardStore()
		return x.dir.unlock()
	}
	err := x.store.Close()
	x.store = nil
	if err == nil {
		err = x.dir.seal(*clean, x.sound)
	}
	return errors.Join(err, x.dir.unlock())
}

func (x *badgerIndex) era() uint64 { return x.resets.Load() }
