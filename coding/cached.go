package coding

import "ecfs/coding/internal/cache"

// plans is shared by all codes. The limit is on estimated sizes, and leaves
// room within 64 MiB for the allocator's rounding and the table itself.
var plans = cache.Cache{Limit: 48 << 20}

// kind says what a cache entry holds.
type kind int64

const (
	encoderKind kind = iota
	decoderKind
	solutionKind
	touchesKind
	repairKind
	combinerKind
)

// key returns a cache key. A row is below 2^48, which leaves room for the kind.
func (c *Code) key(k kind, row int64, a, b uint64) cache.Key {
	return cache.Key{Owner: c.owner, A: a, B: b, Row: int64(k)<<48 | row}
}
