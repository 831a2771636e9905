package index

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/dgraph-io/badger/v4"

	"ecfs/internal/base/format"
)

// Open gives the index in a directory, whose path is absolute. It touches
// nothing yet, and cannot fail: where the directory is of no use, each call says why.
func Open(dir string, pool format.PoolID, log *slog.Logger) Index {
	return open(dir, pool, log, usualTiming)
}

func open(dir string, pool format.PoolID, log *slog.Logger, t timing) *local {
	x := &local{
		dir: dir, pool: pool, timing: t, stop: make(chan struct{}),
		store: &supervisor{dir: dir, timing: t, log: log}, scribe: &supervisor{dir: dir, timing: t, log: log},
	}
	x.scribe.timing.rest = t.look / 2
	go x.Get(Key{}) //nolint:errcheck // it only has the store opened while the journals are read
	go x.watch()
	return x
}

// local is the index in a directory.
type local struct {
	dir    string
	pool   format.PoolID
	timing timing
	stop   chan struct{}
	// The witness has a child of its own, so that it does not share Badger's fate.
	store, scribe *supervisor

	mu      sync.Mutex
	loaded  bool
	witness *format.Witness
	unsaved bool // the file may not hold witness
}

func (x *local) Get(k Key) ([]byte, error) {
	return x.store.call(reading, message{getValue, appendKey(nil, k)})
}

func (x *local) Put(items []Item) error {
	_, err := x.store.call(writing, message{putItems, encodeItems(items)})
	return err
}

func (x *local) Tables() ([]format.TableID, error) {
	body, err := x.store.call(writing, message{verb: listTables})
	if err != nil {
		return nil, err
	}
	return decodeTables(body)
}

func (x *local) Drop(id format.TableID) error {
	_, err := x.store.call(writing, message{dropTable, appendTable(nil, id)})
	return err
}

func (x *local) Losses() uint64 { return x.store.losses.Load() }

func (x *local) Witness() (format.Witness, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.loaded {
		var w format.Witness
		b, err := x.scribe.call(writing, message{verb: loadWitness})
		if err == nil && format.UnmarshalLocal(b, x.pool, &w) == nil {
			x.witness = &w
		}
		x.loaded = true
	}
	if x.witness == nil {
		return format.Witness{}, false
	}
	return format.Witness{At: x.witness.At, Epochs: slices.Clone(x.witness.Epochs)}, true
}

// SetWitness goes on trying after an error.
func (x *local) SetWitness(w format.Witness) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	w.Epochs = slices.Clone(w.Epochs)
	x.witness, x.loaded = &w, true
	return x.save()
}

// save writes the witness. The caller holds mu.
func (x *local) save() error {
	_, err := x.scribe.call(writing, message{saveWitness, format.MarshalLocal(x.pool, x.witness)})
	x.unsaved = err != nil
	return err
}

// watch makes up for cache cleaners, until the index is closed.
func (x *local) watch() {
	for pause := x.timing.look; ; {
		select {
		case <-x.stop:
			return
		case <-time.After(pause):
		}
		if x.store.hasServed() && x.lacks(storeName, badger.ManifestFilename) {
			x.store.startAfresh()
		}
		if err := x.restoreWitness(x.lacks(witnessName)); err != nil {
			pause = min(2*pause, x.timing.longestPause)
		} else {
			pause = x.timing.look
		}
	}
}

// lacks opens nothing, so it does not wait for a disk that is frozen.
func (x *local) lacks(names ...string) bool {
	_, err := os.Lstat(filepath.Join(x.dir, filepath.Join(names...)))
	return errors.Is(err, fs.ErrNotExist)
}

func (x *local) restoreWitness(gone bool) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.witness == nil || !gone && !x.unsaved {
		return nil
	}
	return x.save()
}

func (x *local) Close() {
	close(x.stop)
	var both sync.WaitGroup
	both.Go(x.store.close)
	both.Go(x.scribe.close)
	both.Wait()
}
