package arith

import (
	"bytes"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
)

// BenchmarkEncode computes r parities from k inputs, under a different matrix
// on every call.
func BenchmarkEncode(b *testing.B) {
	eachShape(b, func(b *testing.B, k, r, size int, peer reedsolomon.Encoder) {
		shards := randomShards(k+r, size)
		row := 0
		race(b, k*size, func() error {
			row = (row + 1) % 128
			return Combine(shards[k:], shards[:k], powers[row:][:k*r])
		}, func() error { return peer.Encode(shards) })
	})
}

// BenchmarkUpdate brings r parities up to date after one input has changed.
func BenchmarkUpdate(b *testing.B) {
	eachShape(b, func(b *testing.B, k, r, size int, peer reedsolomon.Encoder) {
		shards, changed := randomShards(k+r+1, size), make([][]byte, k)
		shards, changed[0] = shards[:k+r], shards[k+r]
		in := [][]byte{shards[0], changed[0]}
		var coef []byte
		for i := range r {
			coef = append(coef, Exp(i+1), Exp(i+1))
		}
		race(b, size,
			func() error { return Accumulate(shards[k:], in, coef) },
			func() error { return peer.Update(shards, changed) })
	})
}

// BenchmarkXOR sums eight inputs into one output.
func BenchmarkXOR(b *testing.B) {
	const inputs, size = 8, 4 << 10
	eachKernel(b, func(b *testing.B) {
		shards, ones := randomShards(inputs+1, size), bytes.Repeat([]byte{1}, inputs)
		b.SetBytes(inputs * size)
		for b.Loop() {
			if err := Combine(shards[inputs:], shards[:inputs], ones); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func eachShape(b *testing.B, run func(b *testing.B, k, r, size int, peer reedsolomon.Encoder)) {
	eachKernel(b, func(b *testing.B) {
		for _, shape := range []struct{ k, r int }{{4, 2}, {10, 4}} {
			for _, size := range []int{4 << 10, 64 << 10} {
				b.Run(fmt.Sprintf("%d+%d/%dKiB", shape.k, shape.r, size>>10), func(b *testing.B) {
					run(b, shape.k, shape.r, size, newPeer(b, shape.k, shape.r))
				})
			}
		}
	})
}

// newPeer holds reedsolomon to one goroutine and the active kernel's instructions.
func newPeer(b *testing.B, k, r int) reedsolomon.Encoder {
	vector := active != plainGo
	peer, err := reedsolomon.New(k, r,
		reedsolomon.WithMaxGoroutines(1),
		reedsolomon.WithSSE2(vector), reedsolomon.WithSSSE3(vector), reedsolomon.WithAVX2(vector),
		reedsolomon.WithAVXGFNI(active == avx2GFNI || active == avx512GFNI),
		reedsolomon.WithAVX512(active == avx512GFNI),
		reedsolomon.WithNEON(vector), reedsolomon.WithSVE(false))
	if err != nil {
		b.Fatal(err)
	}
	return peer
}

func randomShards(count, size int) [][]byte {
	shards, random := reedsolomon.AllocAligned(count, size), newRandom()
	for _, s := range shards {
		copy(s, randomBytes(random, size))
	}
	return shards
}

// race runs both sides on the same buffers in short alternating bursts, and
// reports the best burst of each, which other load on the machine barely moves.
func race(b *testing.B, dataBytes int, ours, peer func() error) {
	calls := max(8, (2<<20)/dataBytes)
	speed := func(f func() error) float64 {
		start := time.Now()
		for range calls {
			if err := f(); err != nil {
				b.Fatal(err)
			}
		}
		return float64(calls*dataBytes) / float64(time.Since(start).Nanoseconds())
	}
	var best, peerBest float64
	for b.Loop() {
		best = math.Max(best, speed(ours))
		peerBest = math.Max(peerBest, speed(peer))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(best, "GB/s")
	b.ReportMetric(peerBest, "peer-GB/s")
	b.ReportMetric(best/peerBest, "x-peer")
}
