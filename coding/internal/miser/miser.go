// Package miser holds the codes of Cadambe, Huang, Li and Mehrotra, "Polynomial
// length MDS codes with optimal repair in distributed storage": the MISER code
// of Shah, Rashmi, Kumar and Ramchandran, which section II-A starts from, and
// the compound code of sections II-C and III.
//
// MISER takes a square of data, r columns by r rows. Each parity is a weighted
// sum of its columns, plus g times the same sum of its transpose. Row f of a
// parity therefore holds only row f of the other columns but all of column f,
// and every helper sends just that row. The symmetry lets a parity be repaired
// too, from one sum per helper. The compound code adds up several such squares,
// each along its own base-r digit of the row's number.
package miser

import (
	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

// generator weights the transpose. Anything but 0 and 1 would do for repair.
const generator = 2

var (
	miserLimits    = family.Limits{2: 2, 3: 3, 4: 4, 5: 5, 6: 6, 7: 7, 8: 8}
	compoundLimits = family.Limits{2: 18, 3: 18, 4: 16}
)

// code has blocks of r data columns. Block i owns digit i.
type code struct {
	family.Shares
	weight func(j, t int) byte
}

// New returns MISER: a single block, with a Cauchy matrix of weights.
func New(g family.Geometry, _ family.Params) (family.Code, error) {
	return build(g, miserLimits, func(j, t int) byte { return arith.Inv(byte((g.R + j) ^ t)) })
}

// NewCompound returns the compound code.
func NewCompound(g family.Geometry, _ family.Params) (family.Code, error) {
	return build(g, compoundLimits, func(j, t int) byte { return arith.Exp(j * t) })
}

func build(g family.Geometry, limits family.Limits, weight func(j, t int) byte) (family.Code, error) {
	if err := limits.Admit(g); err != nil {
		return family.Code{}, err
	}
	c := &code{weight: weight}
	c.Shares = family.Shares{Geometry: g, L: family.Power(g.R, (g.K+g.R-1)/g.R), Share: c.share}
	return c.Code(c.repair), nil
}

func (c *code) digit(j int) family.Digit {
	return family.Digit{Stride: family.Power(c.R, j/c.R), Base: c.R}
}

func (c *code) share(t, j int, row int64) linear.Sum {
	share := linear.Sum{family.At(row, c.weight(j, t))}
	if digit, member := c.digit(j), j%c.R; digit.Of(row) == member {
		share = share.Append(generator, digit.Line(row, func(v int) byte { return c.weight(j-member+v, t) }))
	}
	return share
}

func (c *code) repair(lost int) family.Scheme {
	if lost < c.K {
		return c.BySlice(lost, c.digit(lost), lost%c.R)
	}
	// The first block and the parities send, for each line of digit 0, the sum
	// with the lost parity's weights. The other blocks have to send everything.
	f := lost - c.K
	lines := func(t int) []linear.Sum {
		return c.digit(0).Lines(c.L, func(v int) byte { return c.weight(v, t) })
	}
	sums := lines(f)
	var checks []family.Check
	for t := range c.R {
		for i, transposed := range lines(t) {
			check := c.Check(t, sums[i])
			if t != f {
				// This cancels the first block's transpose, which was not
				// sent, and brings in the lost symbols in its place.
				check.Add(generator, c.Check(f, transposed))
			}
			checks = append(checks, check)
		}
	}
	return family.FromAll(c.L, lost, func(j int) []linear.Sum {
		if j >= c.R && j < c.K {
			return family.Everything(c.L)
		}
		return sums
	}, checks)
}
