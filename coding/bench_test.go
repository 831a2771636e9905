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

// Each benchmark races ecfs against reedsolomon, on one thread and over the same
// buffers.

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

func eachSize(b *testing.B, choices []choice, run func(b *testing.B, c choice, size int)) {
	for _, c := range choices {
		for _, size := range []int{4 << 10, 64 << 10} {
			b.Run(fmt.Sprintf("%s/%dK", c, size>>10), func(b *testing.B) { run(b, c, size) })
		}
	}
}

var diagonals = []choice{{"diagonal", 4, 2}, {"diagonal", 10, 4}}

func BenchmarkDiagonalEncode(b *testing.B) {
	eachSize(b, diagonals, func(b *testing.B, c choice, size int) {
		code, peer, all := c.code(b), newPeer(b, c), buffers(c.k+c.r, size)
		encode := func(row int64) error { return code.Encoder(row).Run(all[:c.k], all[c.k:]) }
		race(b, runner{bytes: c.k * size, rows: groupRows, work: encode},
			runner{bytes: c.k * size, work: func(int64) error { return peer.Encode(all) }})
	})
}

// reconstruct has the peer recover the first lost columns.
func reconstruct(peer reedsolomon.Encoder, row [][]byte, lost int) error {
	for i := range lost {
		row[i] = row[i][:0]
	}
	return peer.Reconstruct(row)
}

func BenchmarkDiagonalDecode(b *testing.B) {
	eachSize(b, diagonals, func(b *testing.B, c choice, size int) {
		code, peer, all := c.code(b), newPeer(b, c), buffers(c.k+c.r, size)
		decode := func(row int64) error {
			plan, err := code.Decoder(row, 1<<c.r-1, nil)
			if err != nil {
				return err
			}
			return plan.Run(all[c.r:], all[:c.r])
		}
		race(b, runner{bytes: c.k * size, rows: groupRows, work: decode},
			runner{bytes: c.k * size, work: func(int64) error { return reconstruct(peer, all, c.r) }})
	})
}

func BenchmarkDiagonalUpdate(b *testing.B) {
	eachSize(b, diagonals, func(b *testing.B, c choice, size int) {
		code, peer, all := c.code(b), newPeer(b, c), buffers(c.k+c.r, size)
		changed := make([][]byte, c.k)
		changed[0] = buffers(1, size)[0]
		oldAndNew, coef := [][]byte{all[0], changed[0]}, make([]byte, 2*c.r)
		update := func(row int64) error {
			for i, term := range code.Touches(row, coding.Symbol{}) {
				coef[2*i], coef[2*i+1] = term.Coefficient, term.Coefficient
			}
			return arith.Accumulate(all[c.k:], oldAndNew, coef)
		}
		race(b, runner{bytes: size, rows: groupRows, work: update},
			runner{bytes: size, work: func(int64) error { return peer.Update(all, changed) }})
	})
}

// BenchmarkDiagonalRegenerate rebuilds the r rows of a unit in each call, and
// has the peer reconstruct the same column in the same rows.
func BenchmarkDiagonalRegenerate(b *testing.B) {
	eachSize(b, diagonals, func(b *testing.B, c choice, size int) { raceRegeneration(b, c, size, c.r) })
}

// BenchmarkDiagonalRegenerateAgainstOneRow lets the peer repeat a single row,
// which may stay in a closer cache than the r rows of a unit can.
func BenchmarkDiagonalRegenerateAgainstOneRow(b *testing.B) {
	eachSize(b, diagonals, func(b *testing.B, c choice, size int) { raceRegeneration(b, c, size, 1) })
}

func raceRegeneration(b *testing.B, c choice, size, peerRows int) {
	repair, err := c.code(b).Repair(1, ^coding.Columns(0))
	if err != nil {
		b.Fatal(err)
	}
	peer, all, sent := newPeer(b, c), buffers((c.k+c.r)*c.r, size), buffers(c.k+c.r-1, size)
	columns, rows := slices.Collect(slices.Chunk(all, c.r)), make([][][]byte, c.r)
	for i, symbol := range all {
		rows[i%c.r] = append(rows[i%c.r], symbol)
	}
	regenerate := func(n int64) error {
		unit := repair.Unit(n * int64(c.r))
		for i, h := range unit.Helpers() {
			if err := h.Run(columns[h.Column()], sent[i:i+1]); err != nil {
				return err
			}
		}
		return unit.Combine(sent, columns[0])
	}
	race(b, runner{bytes: c.r * size, rows: groupRows / c.r, work: regenerate},
		runner{bytes: size, rows: peerRows, work: func(row int64) error { return reconstruct(peer, rows[row], 1) }})
}

// BenchmarkFamilyEncode encodes one stripe; the peer takes each column whole.
func BenchmarkFamilyEncode(b *testing.B) {
	eachSize(b, []choice{
		{"diagonal-compact", 10, 4}, {"zigzag", 4, 2}, {"zigzag", 6, 3}, {"zigzag", 4, 4},
		{"access", 6, 2}, {"access", 10, 4}, {"long", 6, 2}, {"long", 8, 3}, {"long", 10, 4}, {"long:extra=1", 4, 2},
		{"long-lowaccess", 10, 4}, {"long-update", 6, 2}, {"transfer", 10, 4}, {"miser", 3, 3}, {"miser", 4, 4}, {"miser", 8, 8},
		{"compound", 4, 2}, {"compound", 10, 4}, {"binary-odd", 4, 3}, {"binary-even", 4, 4}, {"rs-trace", 4, 2},
	}, raceStripe)
}

// BenchmarkLargestEncode takes the codes to their limits, where a stripe is far
// larger than the caches. With symbols of 64 KiB it needs up to 1 GiB.
func BenchmarkLargestEncode(b *testing.B) {
	eachSize(b, []choice{
		{"zigzag", 11, 2}, {"zigzag", 7, 3}, {"zigzag", 6, 4}, {"access", 18, 2}, {"access", 12, 3}, {"access", 12, 4},
		{"long", 27, 2}, {"long", 16, 3}, {"long", 12, 4}, {"long-update", 18, 2}, {"transfer", 12, 4},
		{"compound", 18, 2}, {"compound", 18, 3}, {"compound", 16, 4},
	}, raceStripe)
}

func raceStripe(b *testing.B, c choice, size int) {
	code, peer := c.code(b), newPeer(b, c)
	data := c.k * code.StripeRows()
	columns := buffers(c.k+c.r, code.StripeRows()*size)
	var symbols [][]byte
	for _, column := range columns {
		symbols = slices.AppendSeq(symbols, slices.Chunk(column, size))
	}
	encode := func(int64) error { return code.Encoder(0).Run(symbols[:data], symbols[data:]) }
	race(b, runner{bytes: data * size, rows: 1, work: encode},
		runner{bytes: data * size, work: func(int64) error { return peer.Encode(columns) }})
}
