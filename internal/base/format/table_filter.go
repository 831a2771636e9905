package format

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// A filter tells of most terms that a stretch of a table lacks them. It lies in
// the local index, and never on a member. It is a Bloom filter, and its sum
// keeps a damaged or misplaced one from hiding a key.
//
//	bits  one byte or more
//	sum   8 bytes, little-endian: the bits' hash, salted with the table's id
//	      and the stretch's offset

// With these, about one absent term in a hundred passes.
const (
	filterBitsPerTerm = 10
	filterProbes      = 7
)

const filterSumSize = 8

// Term is the hash of a key, or of the start of some.
type Term uint64

// TermOf hashes a key, or the start of some.
func TermOf(key []byte) Term { return Term(xxhash.Sum64(key)) }

// bit is where the term's i-th probe lies in a filter of so many bytes.
func (t Term) bit(i, size int) (at uint64, mask byte) {
	n, _ := bits.Mul64(uint64(t)+uint64(i)*bits.RotateLeft64(uint64(t), 32), uint64(size)*8)
	return n / 8, 1 << (n % 8)
}

// Filter is the bits of a filter that was verified.
type Filter []byte

func filterSum(id TableID, stretch int64, f Filter) uint64 {
	return Salt(id).With(uint64(stretch)).hashOf(f)
}

// EncodeFilter gives the filter of the stretch that starts at an offset.
func EncodeFilter(id TableID, stretch int64, terms []Term) []byte {
	size := len(terms)*filterBitsPerTerm/8 + 8
	f := make(Filter, size, size+filterSumSize)
	for _, t := range terms {
		for i := range filterProbes {
			at, mask := t.bit(i, size)
			f[at] |= mask
		}
	}
	return binary.LittleEndian.AppendUint64(f, filterSum(id, stretch, f))
}

// DecodeFilter verifies a filter, which then points into b.
func DecodeFilter(id TableID, stretch int64, b []byte) (Filter, error) {
	size := len(b) - filterSumSize
	if size < 1 || binary.LittleEndian.Uint64(b[size:]) != filterSum(id, stretch, b[:size]) {
		return nil, fmt.Errorf("%w: a filter fails its checksum", ErrCorrupt)
	}
	return b[:size], nil
}

// MayHave is false only if the stretch lacks the term.
func (f Filter) MayHave(t Term) bool {
	for i := range filterProbes {
		if at, mask := t.bit(i, len(f)); f[at]&mask == 0 {
			return false
		}
	}
	return true
}
