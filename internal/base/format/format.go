// Package format encodes and decodes every record that goes on a member. It
// does no I/O, and trusts no byte: damaged input gives an error that wraps
// ErrCorrupt, and never a panic or an allocation larger than the input implies.
//
// A record is a sequence of fields in a fixed order. A later release may append
// fields, which this one ignores; anything else needs a Feature.
package format

import (
	"errors"
	"fmt"
)

// Version is the format that this release writes.
const Version = 1

// ElementSize is the unit of update, checksum and allocation, in bytes.
const ElementSize = 4096

// ErrCorrupt marks bytes that are not what was written.
var ErrCorrupt = errors.New("damaged record")

// PoolID names a pool. It also salts every checksum in it.
type PoolID uint64

func (id PoolID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MemberID names a member. A replacement gets a new one.
type MemberID uint64

func (id MemberID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// EpochID names the commits of one writable mount. It is random, so that it
// also tells which process made them.
type EpochID uint64

// Commit numbers the atomic batches of changes, from 1.
type Commit uint64

// Position names one commit in any history of a pool.
type Position struct {
	Epoch  EpochID
	Commit Commit
}

func (p *Position) fields(c *codec) {
	fixed(c, &p.Epoch)
	number(c, &p.Commit)
}

// GroupID names a group. It is never reused.
type GroupID uint64

// Elements is a count of elements, or an offset counted in them.
type Elements int64

// Bytes gives the same amount in bytes.
func (n Elements) Bytes() int64 { return int64(n) * ElementSize }

// Span is a run of elements at a logical offset in a group. It stays valid
// when the group is rewritten.
type Span struct {
	Group GroupID
	Start Elements
	Count Elements
}

// End is the offset after the last element.
func (s Span) End() Elements { return s.Start + s.Count }

func (s *Span) fields(c *codec) {
	number(c, &s.Group)
	number(c, &s.Start)
	number(c, &s.Count)
}

// TableID names a metadata table. It is random.
type TableID uint64

// Table describes one immutable file of sorted metadata, which is the same on
// every member.
type Table struct {
	ID   TableID
	Size int64
	// Hides is about the bytes of older tables that its entries have made
	// useless. It is optional, and only says when merging pays.
	Hides int64
}

func (t *Table) fields(c *codec) {
	fixed(c, &t.ID)
	number(c, &t.Size)
	if c.more(t.Hides != 0) {
		number(c, &t.Hides)
	}
}
