package format

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// The records of this file lie beside the local index of the tables, and never
// on a member. Each is a file of its own. Integers are little-endian.
//
//	sum     4 bytes: CRC-32C of all that follows
//	pool    8 bytes
//	record

// Witness is what one machine last saw of a pool's history.
type Witness struct {
	At     Position
	Epochs []EpochID
}

func (w *Witness) fields(c *codec) {
	nested(c, &w.At)
	list(c, &w.Epochs, fixed[EpochID])
}

// IndexSeal vouches for an index that was cleanly closed.
type IndexSeal struct {
	At    Position
	Files []SealedFile // all of them, in order of name
}

func (s *IndexSeal) fields(c *codec) {
	nested(c, &s.At)
	list(c, &s.Files, nested[SealedFile])
}

// SealedFile is one file of an index, with the CRC-32C of its contents.
type SealedFile struct {
	Name string
	Size int64
	Sum  uint32
}

func (f *SealedFile) fields(c *codec) {
	text(c, &f.Name)
	number(c, &f.Size)
	number(c, &f.Sum)
}

const localHeaderSize = 4 + 8

// MarshalLocal gives the contents of the file that holds r for a pool.
func MarshalLocal(pool PoolID, r Record) []byte {
	b := append(make([]byte, localHeaderSize), Marshal(r)...)
	binary.LittleEndian.PutUint64(b[4:], uint64(pool))
	binary.LittleEndian.PutUint32(b, crc32.Checksum(b[4:], tableCRC))
	return b
}

// UnmarshalLocal decodes such a file. Another pool's counts as damaged.
func UnmarshalLocal(b []byte, pool PoolID, r Record) error {
	if len(b) < localHeaderSize ||
		binary.LittleEndian.Uint32(b) != crc32.Checksum(b[4:], tableCRC) ||
		binary.LittleEndian.Uint64(b[4:]) != uint64(pool) {
		return fmt.Errorf("%w: not a %T of pool %v", ErrCorrupt, r, pool)
	}
	return Unmarshal(b[localHeaderSize:], r)
}
