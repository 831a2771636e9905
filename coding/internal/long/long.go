// Package long holds Constructions 1 to 3, section V and Figure 1 of Wang, Tamo
// and Bruck, "Explicit MDS codes for optimal repair bandwidth", and
// Construction 2 of Chowdhury and Vardy, "Improved schemes for asymptotically
// optimal repair of MDS codes".
//
// Parity t is the sum of A^t times each data column, for a matrix A that acts
// along one base-r digit of the row's number. A digit has r+1 subspaces: its r
// slices, and the sums over its lines. Up to r+1 columns share the digit, each
// of its own kind: the matrix of kind u has every subspace but the u-th as an
// eigenspace. To repair that column, all helpers send subspace u. Their shares
// stay inside it and can be taken off, while the lost column's r powers spread
// it over the whole space. The variants leave out the kind that needs sums
// (access), change basis to read less (long-lowaccess), keep one entry in each
// row of A (long-update), or let the digits overlap (transfer).
package long

import (
	"errors"

	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

var (
	longLimits   = family.Limits{2: 27, 3: 16, 4: 12}
	accessLimits = family.Limits{2: 18, 3: 12, 4: 12}
)

// code has m digits. Data column j owns digit j mod m, and has kind j / m.
type code struct {
	family.Shares
	m          int
	overlapped bool // digits are 2 bits wide but start 1 bit apart
	lowAccess  bool
}

// New returns the code long, or with the parameter extra, Figure 1's.
func New(g family.Geometry, p family.Params) (family.Code, error) {
	if _, given := p["extra"]; given {
		if p.Get("extra", 0) != 1 || g != extraGeometry {
			return family.Code{}, errors.New("the only form with an extra column is extra=1 at 4+2")
		}
		return newExtra(), nil
	}
	return code{}.build(g, longLimits, g.R+1)
}

// NewLowAccess returns long in the basis of section V.
func NewLowAccess(g family.Geometry, _ family.Params) (family.Code, error) {
	return code{lowAccess: true}.build(g, longLimits, g.R+1)
}

// NewAccess returns long without the kind whose repair takes sums.
func NewAccess(g family.Geometry, _ family.Params) (family.Code, error) {
	return code{}.build(g, accessLimits, g.R)
}

// NewTransfer returns Chowdhury and Vardy's code, which is access below r = 4.
func NewTransfer(g family.Geometry, _ family.Params) (family.Code, error) {
	return code{overlapped: g.R == 4}.build(g, accessLimits, g.R)
}

func (c code) build(g family.Geometry, limits family.Limits, kinds int) (family.Code, error) {
	if err := limits.Admit(g); err != nil {
		return family.Code{}, err
	}
	c.Geometry, c.m = g, (g.K+kinds-1)/kinds
	c.L = c.digit(0).Stride * int64(g.R)
	c.Share = c.share
	return c.Code(c.repair), nil
}

func (c code) kind(j int) int { return j / c.m }

func (c code) digit(j int) family.Digit {
	step := c.R
	if c.overlapped {
		step = 2
	}
	return family.Digit{Stride: family.Power(step, c.m-1-j%c.m), Base: c.R}
}

// eigenvalue returns column j's v-th. The papers give them for r = 2 only; the
// others come from a search, and hold within the limits above.
func (c code) eigenvalue(j, v int) byte {
	i, u := j%c.m, c.kind(j)
	switch {
	case c.R == 2 && u == 2:
		return arith.Exp(2*i + v)
	case c.R == 2:
		return arith.Exp(2*i + 1 - v)
	case c.R == 3:
		return arith.Exp(9*i + 2*u + v)
	case c.overlapped:
		return arith.Exp(74*i + 2*u + v)
	default:
		return arith.Exp([]int{0, 14, 213}[i] + 2*u + v)
	}
}

func (c code) share(t, j int, row int64) linear.Sum {
	digit := c.digit(j)
	w := digit.Of(row)
	own := arith.Pow(c.eigenvalue(j, w), t)
	if w != c.kind(j) {
		return linear.Sum{family.At(row, own)}
	}
	return digit.Line(row, func(v int) byte {
		y := arith.Pow(c.eigenvalue(j, v), t)
		if v == w || c.lowAccess {
			return y
		}
		return y ^ own
	})
}

func (c code) repair(lost int) family.Scheme {
	if lost >= c.K {
		return c.ByEncoding(lost)
	}
	digit := c.digit(lost)
	if c.kind(lost) < c.R {
		return c.BySlice(lost, digit, c.kind(lost))
	}
	return c.BySums(lost, func(j int) []linear.Sum {
		if c.lowAccess && j < c.K && c.digit(j) == digit {
			return digit.Slice(c.L, c.kind(j)) // the rest of its shares cancels over a line
		}
		return digit.Lines(c.L, family.Plain)
	})
}
