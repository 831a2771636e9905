package format

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// The records of this file lie on the machine that mounts a pool, and never on a
// member. Each is a file of its own. Integers are little-endian.
//
//	sum     4 bytes: CRC-32C of all that follows
//	pool    8 bytes
//	record

// Witness is what one machine last saw of a pool's history.
type Witness struct {
	At     Position
	Epochs []EpochID
	// Current is the members that had At. It is optional.
	Current []KnownPath
}

func (w *Witness) fields(c *codec) {
	nested(c, &w.At)
	list(c, &w.Epochs, fixed[EpochID])
	if c.more(len(w.Current) > 0) {
		list(c, &w.Current, nested)
	}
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
