package daemon

import "testing"

func TestBuffersGetLessRoomThanMetadata(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		heap    heap
		percent int
		limit   int64
	}{
		{heap{live: 128 * mib, scanned: 2 * mib}, 20, usualMemory},
		{heap{live: 40 * mib, scanned: 10 * mib}, 50, usualMemory},
		{heap{live: 100 * mib, scanned: mib, litter: 320 * mib}, 40, usualMemory},
		{heap{live: mib, scanned: mib}, 200, usualMemory},
		{heap{live: 400 * mib, scanned: 300 * mib}, 100, 1000*mib + runtimeBytes},
	} {
		if percent, limit := c.heap.percent(), c.heap.limit(); percent != c.percent || limit != c.limit {
			t.Errorf("%+v grows by %d%% up to %d, want %d%% and %d", c.heap, percent, limit, c.percent, c.limit)
		}
	}
}
