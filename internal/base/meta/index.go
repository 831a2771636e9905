package meta

import (
	"bytes"
	"errors"
	"fmt"

	"ecfs/internal/base/format"
)

// ErrIndexFull means that the index's filesystem has too little room to write safely.
var ErrIndexFull = errors.New("the disk that holds the index is nearly full")

// Index is the bottom layer of a DB: a local copy of the members' metadata that
// can be made again at any time.
type Index interface {
	// Position gives the commit that the index reflected when it was cleanly
	// closed, if it was, and has not changed since.
	Position() (format.Position, bool)

	// Rebuild replaces the contents with the entries of from, which may be nil.
	// Deletions are left out. Nobody may use the index meanwhile, and after an
	// error its contents are of no use.
	Rebuild(from Iterator) error

	// Witness gives what SetWitness last stored for this pool. It outlives unclean
	// closes and Rebuild.
	Witness() (format.Witness, bool)
	// SetWitness replaces the witness, atomically and durably.
	SetWitness(format.Witness) error

	// Rest stops all background activity until the next write. It belongs to the goroutine that writes.
	Rest() error

	// Close ends the use of the index, which reflects exactly the commit clean.
	// It comes back empty if that is nil, if damage was found, or if the last
	// Rebuild or Settle failed.
	Close(clean *format.Position) error

	// get gives a value that stays valid.
	get(key []byte) (value []byte, ok bool, err error)
	// collect is like that of a layer, but may stop sooner, after at least one
	// entry. Deletions that the index still carries are given and counted.
	collect(dst []Entry, from, to []byte, limit int) (_ []Entry, more bool, err error)
	// apply writes the changes. Readers may see any part of them meanwhile, or
	// after an error.
	apply(changes *layer) error
	// era grows whenever the contents change other than by apply.
	era() uint64
}

// eachLive calls fn for the entries of from that are not deletions. It checks
// their order and size, since Badger ends the process over either.
func eachLive(from Iterator, fn func(Entry) error) error {
	if from == nil {
		return nil
	}
	var least []byte
	for e, ok := from.Next(); ok; e, ok = from.Next() {
		if err := e.CheckSize(); err != nil {
			return err
		}
		if bytes.Compare(e.Key, least) < 0 {
			return fmt.Errorf("%w: metadata key %x is out of order", format.ErrCorrupt, e.Key)
		}
		least = append(append(least[:0], e.Key...), 0)
		if e.Deleted {
			continue
		}
		if err := fn(e); err != nil {
			return err
		}
	}
	return from.Err()
}
