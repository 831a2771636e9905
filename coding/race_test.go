package coding_test

import (
	"slices"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"

	"ecfs/arith"
)

const (
	// burstBytes is how much data one side of a race takes before the other's turn.
	burstBytes = 16 << 20
	// minTurns keeps a short -benchtime from resting on a burst or two.
	minTurns = 7
)

// newPeer holds reedsolomon to one goroutine, and to the instructions of the
// kernel in use, which ECFS_KERNEL chooses.
func newPeer(b *testing.B, c choice) reedsolomon.Encoder {
	kernel := arith.Kernel()
	vector := kernel != "go"
	peer, err := reedsolomon.New(c.k, c.r,
		reedsolomon.WithMaxGoroutines(1),
		reedsolomon.WithSSE2(vector), reedsolomon.WithSSSE3(vector), reedsolomon.WithAVX2(vector),
		reedsolomon.WithAVXGFNI(kernel == "avx2-gfni" || kernel == "avx512-gfni"),
		reedsolomon.WithAVX512(kernel == "avx512-gfni"),
		reedsolomon.WithNEON(vector), reedsolomon.WithSVE(false))
	if err != nil {
		b.Fatal(err)
	}
	return peer
}

// runner is one side of a race. Its calls go through rows in turn, and each
// counts as so many bytes.
type runner struct {
	bytes, rows int
	work        func(row int64) error
	row         int64
}

// run makes some calls, and returns their speed in GB/s.
func (r *runner) run(b *testing.B, calls int) float64 {
	start := time.Now()
	for range calls {
		if err := r.work(r.row); err != nil {
			b.Fatal(err)
		}
		if r.row++; r.row >= int64(r.rows) {
			r.row = 0
		}
	}
	return float64(calls*r.bytes) / float64(time.Since(start).Nanoseconds())
}

// burst leaves its first call untimed, so as not to pay for what the other side
// has left in the caches.
func (r *runner) burst(b *testing.B) float64 {
	r.run(b, 1)
	return r.run(b, max(1, burstBytes/r.bytes))
}

// race runs both sides in alternating bursts, once all their plans are cached.
// Other load on the machine slows neighbouring bursts alike, so the figure to
// read is x-peer: the median ratio of a burst to the one after it.
func race(b *testing.B, ours, peer runner) {
	ours.run(b, ours.rows)
	var speeds, peerSpeeds, ratios []float64
	turn := func() {
		speed, peerSpeed := ours.burst(b), peer.burst(b)
		speeds, peerSpeeds, ratios = append(speeds, speed), append(peerSpeeds, peerSpeed), append(ratios, speed/peerSpeed)
	}
	for b.Loop() {
		turn()
	}
	for len(ratios) < minTurns {
		turn()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(speeds), "GB/s")
	b.ReportMetric(median(peerSpeeds), "peer-GB/s")
	b.ReportMetric(median(ratios), "x-peer")
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
