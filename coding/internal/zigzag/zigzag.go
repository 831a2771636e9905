// Package zigzag holds the code of Tamo, Wang and Bruck, "Zigzag codes: MDS
// array codes with optimal rebuilding".
//
// Each data column but the first owns one base-r digit of the row's number.
// Parity t adds up one symbol from each data column, taken from the row in
// which that column's digit is moved back by t. So a data symbol touches just r
// parity symbols. The rows in which the lost column's digit is 0 are closed
// under every other column's moves, while the lost column's own moves carry
// them onto all the rows: each helper reads and sends an r-th of its symbols.
package zigzag

import (
	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

var limits = family.Limits{2: 11, 3: 7, 4: 6}

// cachedRows is about the most rows of a stripe that a processor's caches hold.
const cachedRows = 512

type code struct{ family.Shares }

// New returns the code, which has no parameters.
func New(g family.Geometry, _ family.Params) (family.Code, error) {
	if err := limits.Admit(g); err != nil {
		return family.Code{}, err
	}
	c := &code{}
	c.Shares = family.Shares{Geometry: g, L: family.Power(g.R, g.K-1), Share: c.share}
	if c.L > cachedRows {
		// The parities of a row read different rows of the data. Memory is
		// quicker with a run from each column than with r scattered symbols.
		c.Batch = family.Power(g.R, 2)
	}
	return c.Code(c.repair), nil
}

func (c *code) digit(j int) family.Digit {
	return family.Digit{Stride: family.Power(c.R, j-1), Base: c.R}
}

func (c *code) share(t, j int, row int64) linear.Sum {
	if j > 0 {
		digit := c.digit(j)
		row = digit.Set(row, (digit.Of(row)+c.R-t)%c.R)
	}
	return linear.Sum{family.At(row, arith.Exp(j*t))}
}

func (c *code) repair(lost int) family.Scheme {
	if lost >= c.K {
		return c.ByEncoding(lost)
	}
	if lost > 0 {
		return c.BySlice(lost, c.digit(lost), 0)
	}
	// Column 0 does not move, and every other move lowers the sum of the
	// digits by t. So parity t sends the rows where that sum is t.
	return family.ByRows(c.L, lost, c.Checks(func(t int) []linear.Sum {
		return family.Rows(c.L, func(row int64) bool {
			sum := 0
			for j := 1; j < c.K; j++ {
				sum += c.digit(j).Of(row)
			}
			return sum%c.R == t
		})
	}))
}
