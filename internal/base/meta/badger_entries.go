package meta

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/pb"
	"github.com/dgraph-io/ristretto/v2/z"

	"ecfs/internal/base/format"
)

// In Badger a key follows keyMark, since Badger refuses the empty key and keeps
// some for itself. A value is followed by the CRC-32C of both, little-endian.
const (
	keyMark = 'k'
	sumSize = 4
)

const (
	// stepBytes ends a scan's step early where values are large.
	stepBytes = 256 << 10
	// writeStep is how many bytes are written between two looks at the free space.
	writeStep = 1 << 20
	// streamStep is how many bytes a rebuild hands to Badger at once.
	streamStep = 256 << 10
	// storedOverhead is about what Badger adds to an entry.
	storedOverhead = 32
)

func storedKey(key []byte) []byte {
	return append(append(make([]byte, 0, 1+len(key)), keyMark), key...)
}

func entrySum(storedKey, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(storedKey, castagnoli), castagnoli, value)
}

// storedEntry gives the key and value that Badger holds for e, appended to buf.
func storedEntry(buf []byte, e Entry) (key, value []byte) {
	buf = append(append(append(buf, keyMark), e.Key...), e.Value...)
	n := 1 + len(e.Key)
	buf = binary.LittleEndian.AppendUint32(buf, entrySum(buf[:n], e.Value))
	return buf[:n], buf[n:]
}

// loadEntry copies an item out of Badger, and verifies the copy.
func loadEntry(item *badger.Item) (e Entry, err error) {
	key := item.Key()
	if item.IsDeletedOrExpired() {
		return Entry{Key: bytes.Clone(key[1:]), Deleted: true}, nil
	}
	err = item.Value(func(value []byte) error {
		b := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
		n, end := len(key), len(b)-sumSize
		if end < n || binary.LittleEndian.Uint32(b[end:]) != entrySum(b[:n], b[n:end]) {
			return fmt.Errorf("key %x fails its checksum", key[1:])
		}
		e = Entry{Key: b[1:n:n], Value: b[n:end:end]}
		return nil
	})
	return e, err
}

// read runs fn on the newest contents. Whatever goes wrong there is damage.
func (x *badgerIndex) read(fn func(*badger.Txn) error) error {
	x.life.RLock()
	defer x.life.RUnlock()
	if x.store == nil {
		return errIndexClosed
	}
	err := guarded(func() error {
		txn := x.store.NewTransactionAt(math.MaxUint64, false)
		defer txn.Discard()
		return fn(txn)
	})
	if err != nil {
		x.damaged.Store(true)
		return fmt.Errorf("%w in the index at %s, which the next mount will rebuild: %s", format.ErrCorrupt, x.dir.path, err.Error())
	}
	return nil
}

func (x *badgerIndex) get(key []byte) (value []byte, ok bool, err error) {
	err = x.read(func(txn *badger.Txn) error {
		item, err := txn.Get(storedKey(key))
		if errors.Is(err, badger.ErrKeyNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		e, err := loadEntry(item)
		value, ok = e.Value, err == nil
		return err
	})
	return value, ok, err
}

func (x *badgerIndex) collect(dst []Entry, from, to []byte, limit int) (_ []Entry, more bool, err error) {
	err = x.read(func(txn *badger.Txn) error {
		start := storedKey(from)
		// Asked for live keys only, Badger would run over any number of
		// deletions, past the end of the range too.
		it := txn.NewIterator(badger.IteratorOptions{AllVersions: true, Prefix: start[:1+format.SharedPrefix(from, to)]})
		defer it.Close()
		var size int64
		for it.Seek(start); it.Valid() && before(it.Item().Key()[1:], to); it.Next() {
			if len(dst) > 0 && bytes.Equal(it.Item().Key()[1:], dst[len(dst)-1].Key) {
				continue // an older version
			}
			if more = len(dst) == limit || size >= stepBytes; more {
				break
			}
			e, err := loadEntry(it.Item())
			if err != nil {
				return err
			}
			dst, size = append(dst, e), size+payloadOf(e)
		}
		return nil
	})
	return dst, more, err
}

func (x *badgerIndex) apply(changes *layer) (err error) {
	defer func() { x.behind = err != nil }()
	if err := x.dir.needRoom(writeReserve + changes.payload + storedOverhead*int64(changes.tree.Len())); err != nil {
		return err
	}
	if err := x.setCompacting(true); err != nil {
		return err
	}
	x.life.RLock()
	defer x.life.RUnlock()
	if x.store == nil {
		return errIndexClosed
	}
	x.position.Store(nil)
	x.version++
	batch := x.store.NewWriteBatchAt(x.version)
	defer batch.Cancel()
	batch.SetMaxPendingTxns(2)
	room := roomWatch{dir: x.dir}
	changes.tree.Ascend(func(e Entry) bool {
		if err = room.spend(e); err != nil {
			return false
		}
		if e.Deleted {
			err = batch.Delete(storedKey(e.Key))
		} else {
			err = batch.Set(storedEntry(make([]byte, 0, 1+payloadOf(e)+sumSize), e))
		}
		return err == nil
	})
	if err != nil {
		return err
	}
	x.store.SetDiscardTs(x.version)
	return batch.Flush()
}

// stream fills an empty store, by building its bottom level directly.
func (x *badgerIndex) stream(from Iterator) error {
	w := x.store.NewStreamWriter()
	if err := w.Prepare(); err != nil {
		w.Cancel()
		return err
	}
	x.version++
	buf := z.NewBuffer(2*streamStep, "index")
	defer buf.Release() //nolint:errcheck // it fails only for buffers on disk
	room := roomWatch{dir: x.dir}
	kv := &pb.KV{Version: x.version}
	err := eachLive(from, func(e Entry) error {
		if err := room.spend(e); err != nil {
			return err
		}
		kv.Key, kv.Value = storedEntry(kv.Key[:0], e)
		if badger.KVToBuffer(kv, buf); buf.LenNoPadding() < streamStep {
			return nil
		}
		defer buf.Reset()
		return w.Write(buf)
	})
	if err == nil {
		err = w.Write(buf)
	}
	if err != nil {
		w.Cancel()
		return err
	}
	return w.Flush()
}

// roomWatch looks at the free space now and then, since others fill the disk too.
type roomWatch struct {
	dir  *localDir
	left int64 // bytes until the next look
}

func (r *roomWatch) spend(e Entry) error {
	if r.left -= payloadOf(e) + storedOverhead; r.left >= 0 {
		return nil
	}
	r.left = writeStep
	return r.dir.needRoom(writeReserve)
}
