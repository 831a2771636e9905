package format

import (
	"encoding/binary"
	"hash/crc32"
)

// SumSize is the bytes that one element's sum takes in a file of sums.
const SumSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ColumnSalt is the salt of a column's sums and digests.
func ColumnSalt(pool PoolID, id ColumnID) Salt {
	return Salt(pool).With(uint64(id.Group)).With(uint64(id.Generation)).With(uint64(id.Column))
}

// ElementSum is the checksum of the element at an index. It is never 0, so that
// a hole in a file of sums verifies nothing.
func ElementSum(salt Salt, index Elements, element []byte) uint32 {
	return max(1, crc32.Update(uint32(salt.With(uint64(index))), castagnoli, element))
}

// SumPage holds the sums of one region of one column, padded to whole blocks.
type SumPage []byte

// At is the sum of the region's i-th element.
func (p SumPage) At(i Elements) uint32 { return binary.LittleEndian.Uint32(p[i*SumSize:]) }

// Set changes the sum of the region's i-th element.
func (p SumPage) Set(i Elements, sum uint32) { binary.LittleEndian.PutUint32(p[i*SumSize:], sum) }

// Digest ties a page to the metadata, so that an old element beside its old
// sum does not verify. It is never 0.
func (p SumPage) Digest(salt Salt, region int64) uint64 {
	return max(1, salt.With(uint64(region)).hashOf(p))
}
