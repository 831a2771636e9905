package index

import (
	"bytes"
	"errors"
	"os"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"ecfs/internal/base/format"
)

// keyMark stands before each key, since Badger keeps some for itself.
const keyMark = 't'

// fewValues is the most of a table that are deleted one by one. Dropping them
// all at once gives their room back at once, but holds up every lookup meanwhile.
const fewValues = 512

// store is Badger, in a child. Its methods take and give the bodies of messages.
// They return the errors that a new store would meet too, and panic on all others.
type store struct {
	dir  directory
	wipe bool

	mu    sync.Mutex
	claim *os.File
	db    *badger.DB
}

// badgerOptions keep memory small, and all values in the tables. Checksums are
// not Badger's to verify, as each value has its own.
func badgerOptions(dir string) badger.Options {
	o := badger.DefaultOptions(dir).
		WithLogger(nil).
		WithBypassLockGuard(true). // the directory above is claimed already
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithMemTableSize(4 << 20).
		WithNumMemtables(1).
		WithNumCompactors(2). // Badger refuses 1
		WithBaseTableSize(4 << 20).
		WithBlockSize(64 << 10).
		WithValueThreshold(2 * format.MaxValueSize).
		WithValueLogFileSize(1 << 20).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithChecksumVerificationMode(options.NoVerification)
	o.TableSizeMultiplier = 1 // a table is built in memory, so none may be large
	return o
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (s *store) open() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db != nil {
		return nil
	}
	if s.claim == nil {
		if s.claim, err = s.dir.claim(); err != nil {
			return err
		}
	}
	_ = s.dir.remove(formerNames...) // they only take room
	if s.wipe {
		if err := s.dir.remove(storeName); err != nil {
			return err
		}
	}
	if err := s.dir.needRoom(openReserve); err != nil {
		return err
	}
	if err := os.MkdirAll(s.dir.join(storeName), 0o700); err != nil {
		return err
	}
	s.db, err = badger.Open(badgerOptions(s.dir.join(storeName)))
	must(err)
	return nil
}

func (s *store) close() {
	if s.db != nil {
		must(s.db.Close())
	}
}

func marked(key []byte) []byte { return append([]byte{keyMark}, key...) }

func (s *store) get(key []byte) ([]byte, error) {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	item, err := txn.Get(marked(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, ErrAbsent
	}
	must(err)
	value, err := item.ValueCopy(nil)
	must(err)
	return value, nil
}

func (s *store) put(items []byte) error {
	if err := s.dir.needRoom(writeReserve); err != nil {
		return err
	}
	batch := s.db.NewWriteBatch()
	must(eachItem(items, func(key, value []byte) error { return batch.Set(marked(key), value) }))
	must(batch.Flush())
	return nil
}

// withKeys lends an iterator over the keys that have a prefix.
func (s *store) withKeys(prefix []byte, use func(*badger.Iterator)) {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	keys := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer keys.Close()
	keys.Rewind()
	use(keys)
}

func (s *store) tables() (ids []byte) {
	afterTable := bytes.Repeat([]byte{0xff}, keySize)
	s.withKeys(marked(nil), func(keys *badger.Iterator) {
		for keys.Valid() && len(ids) < maxBody {
			id := bytes.Clone(keys.Item().Key()[1:][:tableSize])
			ids = append(ids, id...)
			keys.Seek(append(marked(id), afterTable...))
		}
	})
	return ids
}

func (s *store) drop(table []byte) error {
	if err := s.dir.needRoom(openReserve); err != nil {
		return err
	}
	var doomed [][]byte
	s.withKeys(marked(table), func(keys *badger.Iterator) {
		for ; keys.Valid() && len(doomed) <= fewValues; keys.Next() {
			doomed = append(doomed, keys.Item().KeyCopy(nil))
		}
	})
	if len(doomed) > fewValues {
		must(s.db.DropPrefix(marked(table)))
		return nil
	}
	batch := s.db.NewWriteBatch()
	for _, key := range doomed {
		must(batch.Delete(key))
	}
	must(batch.Flush())
	return nil
}
