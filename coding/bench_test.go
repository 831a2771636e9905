package coding_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"

	"ecfs/arith"
	"ecfs/coding"
)

// Each benchmark has an ecfs and a reedsolomon half, on one thread and over the
// same buffers. Only their ratio within one run means anything.

// groupRows is how many consecutive rows the diagonal benchmarks go through.
const groupRows = 4096

func buffers(count, size int) [][]byte {
	random := rand.NewChaCha8([32]byte{})
	all := reedsolomon.AllocAligned(count, size)
	for _, b := range all {
		_, _ = random.Read(b)
	}
	return all
}

func peer(b *testing.B, c choice) reedsolomon.Encoder {
	rs, err := reedsolomon.New(c.k, c.r, reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		b.Fatal(err)
	}
	return rs
}

// measure times work once all of a group's plans are cached.
func measure(b *testing.B, name string, bytes, rows int, work func(row int64) error) {
	b.Run(name, func(b *testing.B) {
		b.SetBytes(int64(bytes))
		b.ReportAllocs()
		for i := -rows; i < b.N; i++ {
			if i == 0 {
				b.ResetTimer()
			}
			if err := work(int64(i+rows) & int64(rows-1)); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func eachDiagonal(b *testing.B, run func(b *testing.B, c choice, size int)) {
	for _, c := range []choice{{"diagonal", 4, 2}, {"diagonal", 10, 4}} {
		for _, size := range []int{4 << 10, 64 << 10} {
			b.Run(fmt.Sprintf("%d+%d/%dK", c.k, c.r, size>>10), func(b *testing.B) { run(b, c, size) })
		}
	}
}

func BenchmarkDiagonalEncode(b *testing.B) {
	eachDiagonal(b, func(b *testing.B, c choice, size int) {
		code, rs, all := c.code(b), peer(b, c), buffers(c.k+c.r, size)
		measure(b, "ecfs", c.k*size, groupRows, func(row int64) error { return code.Encoder(row).Run(all[:c.k], all[c.k:]) })
		measure(b, "reedsolomon", c.k*size, 1, func(int64) error { return rs.Encode(all) })
	})
}

// reconstruct has the peer recover the first lost columns.
func reconstruct(rs reedsolomon.Encoder, all [][]byte, lost int) func(int64) error {
	return func(int64) error {
		for i := range lost {
			all[i] = all[i][:0]
		}
		return rs.Reconstruct(all)
	}
}

func BenchmarkDiagonalDecode(b *testing.B) {
	eachDiagonal(b, func(b *testing.B, c choice, size int) {
		code, all := c.code(b), buffers(c.k+c.r, size)
		measure(b, "ecfs", c.k*size, groupRows, func(row int64) error {
			plan, err := code.Decoder(row, 1<<c.r-1, nil)
			if err != nil {
				return err
			}
			return plan.Run(all[c.r:], all[:c.r])
		})
		measure(b, "reedsolomon", c.k*size, 1, reconstruct(peer(b, c), all, c.r))
	})
}

func BenchmarkDiagonalUpdate(b *testing.B) {
	eachDiagonal(b, func(b *testing.B, c choice, size int) {
		code, rs, all := c.code(b), peer(b, c), buffers(c.k+c.r, size)
		changed := make([][]byte, c.k)
		changed[0] = buffers(1, size)[0]
		oldAndNew, coef := [][]byte{all[0], changed[0]}, make([]byte, 2*c.r)
		measure(b, "ecfs", size, groupRows, func(row int64) error {
			for i, term := range code.Touches(row, coding.Symbol{}) {
				coef[2*i], coef[2*i+1] = term.Coefficient, term.Coefficient
			}
			return arith.Accumulate(all[c.k:], oldAndNew, coef)
		})
		measure(b, "reedsolomon", size, 1, func(int64) error { return rs.Update(all, changed) })
	})
}

// BenchmarkDiagonalRegenerate rebuilds the r rows of a unit in each call.
func BenchmarkDiagonalRegenerate(b *testing.B) {
	eachDiagonal(b, func(b *testing.B, c choice, size int) {
		n := c.k + c.r
		repair, err := c.code(b).Repair(1, ^coding.Columns(0))
		if err != nil {
			b.Fatal(err)
		}
		all, sent := buffers(n*c.r, size), buffers(n-1, size)
		measure(b, "ecfs", c.r*size, groupRows/c.r, func(i int64) error {
			unit := repair.Unit(i * int64(c.r))
			for i, h := range unit.Helpers() {
				if err := h.Run(all[h.Column()*c.r:][:c.r], sent[i:i+1]); err != nil {
					return err
				}
			}
			return unit.Combine(sent, all[:c.r])
		})
		var rows []func(int64) error
		for row := range slices.Chunk(all, n) {
			rows = append(rows, reconstruct(peer(b, c), row, 1))
		}
		measure(b, "reedsolomon", size, 1, rows[0])
		measure(b, "reedsolomon-same-rows", c.r*size, 1, func(int64) error {
			for _, row := range rows {
				if err := row(0); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// BenchmarkFamilyEncode encodes one stripe; the peer takes each column whole.
func BenchmarkFamilyEncode(b *testing.B) {
	for _, c := range []choice{
		{"diagonal-compact", 10, 4}, {"zigzag", 4, 2}, {"zigzag", 6, 3}, {"zigzag", 4, 4},
		{"access", 6, 2}, {"access", 10, 4}, {"long", 6, 2}, {"long", 8, 3}, {"long", 10, 4}, {"long:extra=1", 4, 2},
		{"long-lowaccess", 10, 4}, {"long-update", 6, 2}, {"transfer", 10, 4}, {"miser", 3, 3}, {"miser", 4, 4}, {"miser", 8, 8},
		{"compound", 4, 2}, {"compound", 10, 4}, {"binary-odd", 4, 3}, {"binary-even", 4, 4}, {"rs-trace", 4, 2},
	} {
		for _, size := range []int{4 << 10, 64 << 10} {
			b.Run(fmt.Sprintf("%s/%dK", c, size>>10), func(b *testing.B) {
				code, rs := c.code(b), peer(b, c)
				rows := code.StripeRows()
				columns := buffers(c.k+c.r, rows*size)
				var symbols [][]byte
				for _, column := range columns {
					symbols = slices.AppendSeq(symbols, slices.Chunk(column, size))
				}
				measure(b, "ecfs", c.k*rows*size, 1, func(int64) error {
					return code.Encoder(0).Run(symbols[:c.k*rows], symbols[c.k*rows:])
				})
				measure(b, "reedsolomon", c.k*rows*size, 1, func(int64) error { return rs.Encode(columns) })
			})
		}
	}
}
