// Package index keeps a copy of the metadata's tables on the local machine, so
// that listing wakes no member.
//
// It is only a cache. It may lose what it was given, give back other bytes or
// stop answering, and its user verifies all that comes from it. Tables never
// change, so nothing in it is ever out of date.
//
// The store is Badger, which works through mappings: a full disk kills its
// process, and a page fault on a disk that hangs stops all of that process. Even
// a plain write to a frozen disk keeps a process from ending. So whatever opens
// a file in the index's directory runs in a child process, which is started when
// it is needed, ends when it is not, and is given a deadline for each answer.
package index

import (
	"errors"

	"ecfs/internal/base/format"
)

// ErrAbsent is the answer of an index that works, and has nothing under a key.
var ErrAbsent = errors.New("the index does not have it")

// Kind tells what the index holds of a table.
type Kind uint8

const (
	// Whole is an empty mark, which is put after all else of its table.
	Whole Kind = iota
	// Block is a block of the table, as the members have it.
	Block
	// Filter is the filter of a stretch of the table.
	Filter
)

// Key names one value.
type Key struct {
	Table  format.TableID
	Kind   Kind
	Offset int64 // in the table
}

// Item is a value with its key.
type Item struct {
	Key
	Value []byte
}

// MaxPutBytes is the most that the values of one Put may add up to.
const MaxPutBytes = 1 << 20

// Index is the cache, and the witness that lies beside it. It is safe for
// concurrent use, and no method waits for longer than a few seconds.
type Index interface {
	// Get gives a value, which is the caller's to keep, and to verify.
	Get(Key) ([]byte, error)
	// Put stores copies of the items. After an error it may have stored some.
	Put([]Item) error
	// Tables lists the tables of which it holds anything.
	Tables() ([]format.TableID, error)
	// Drop forgets all that it holds of a table.
	Drop(format.TableID) error
	// Losses grows whenever the index notices that it may have lost something.
	Losses() uint64

	// Witness gives what SetWitness last stored for this pool, in any mount.
	Witness() (format.Witness, bool)
	// SetWitness replaces the witness, atomically and durably.
	SetWitness(format.Witness) error

	// Close ends the use of the index.
	Close()
}

// None is the index of a pool that has none. It keeps nothing.
var None Index = none{}

type none struct{}

func (none) Get(Key) ([]byte, error)           { return nil, ErrAbsent }
func (none) Put([]Item) error                  { return nil }
func (none) Tables() ([]format.TableID, error) { return nil, nil }
func (none) Drop(format.TableID) error         { return nil }
func (none) Losses() uint64                    { return 0 }
func (none) Witness() (format.Witness, bool)   { return format.Witness{}, false }
func (none) SetWitness(format.Witness) error   { return nil }
func (none) Close()                            {}
