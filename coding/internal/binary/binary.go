// Package binary holds the constructions C1 (odd r) and C2 (even r) of Hou,
// Han, Lee, Hu and Li, "A new design of binary MDS array codes with
// asymptotically weak-optimal repair".
//
// A column is a polynomial over GF(2) modulo 1 + x^(pT), and a multiple of
// 1 + x^T, so that its last T coefficients follow from the others and are not
// stored. A check adds up cyclic shifts of the columns, which takes only XOR.
// The shifts are multiples of powers of q = ceil(r/2), a different power for
// each column. A lost symbol is taken from the check that its own digit picks,
// and then the checks that are used mostly need the same symbols of the helpers.
package binary

import (
	"errors"

	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

// minData is the least k for which the paper defines either code.
const minData = 4

var (
	oddLimits  = family.Limits{3: 8, 5: 7, 7: 4}
	evenLimits = family.Limits{4: 6, 6: 5}
)

// absent is the shift of a column that a check leaves out.
const absent = -1

type code struct {
	family.Geometry
	p      int64
	period int64     // T
	shifts [][]int64 // by check and column
	// place orders the columns that have a repair of their own, from 0 to
	// places-1. Any other is a parity, and is encoded again.
	place  func(column int) int
	places int
}

// NewOdd returns C1, with the parameter p.
func NewOdd(g family.Geometry, params family.Params) (family.Code, error) {
	if err := admit(g, oddLimits); err != nil {
		return family.Code{}, err
	}
	q := (g.R + 1) / 2
	c := code{Geometry: g, period: family.Power(q, g.K-2), place: func(j int) int { return j }, places: g.K}
	return c.build(params, func(t, j int) int64 {
		switch {
		case j >= g.K && j != g.K+t:
			return absent
		case t < q && j < g.K-1:
			return int64(t) * family.Power(q, j)
		case t >= q && j > 0 && j < g.K:
			return int64(g.R-t) * family.Power(q, g.K-1-j)
		default:
			return 0
		}
	})
}

// NewEven returns C2, with the parameter p.
func NewEven(g family.Geometry, params family.Params) (family.Code, error) {
	if err := admit(g, evenLimits); err != nil {
		return family.Code{}, err
	}
	q, n := g.R/2, g.N()
	c := code{Geometry: g, period: family.Power(q, g.K+q-2), places: n}
	c.place = func(j int) int { // the data lies between the two halves of the parity
		if j < g.K+q {
			return (j + q) % (g.K + q)
		}
		return j
	}
	return c.build(params, func(t, z int) int64 {
		switch {
		case t < q && z >= g.K+q, t >= q && z < q:
			return absent
		case t < q && z == g.K+q-1, t >= q && z == q:
			return 0
		case t < q:
			return int64(t) * family.Power(q, z)
		case t < g.R-1:
			return int64(g.R-1-t) * family.Power(q, n-1-z)
		default:
			return int64(n-1-z) * c.period
		}
	})
}

func admit(g family.Geometry, limits family.Limits) error {
	if g.K < minData {
		return errors.New("it needs at least 4 data columns")
	}
	return limits.Admit(g)
}

func (c code) build(params family.Params, shift func(t, place int) int64) (family.Code, error) {
	c.shifts = make([][]int64, c.R)
	for t := range c.shifts {
		for j := range c.N() {
			c.shifts[t] = append(c.shifts[t], shift(t, c.place(j)))
		}
	}
	if err := c.choosePrime(params); err != nil {
		return family.Code{}, err
	}
	return family.Code{L: c.l(), Extension: int(c.period), Checks: c.checks, Repair: family.OneAtATime(c.repair)}, nil
}

func (c code) l() int64 { return (c.p - 1) * c.period }

// summands returns the stored symbols that add up to a row's.
func (c code) summands(row int64) linear.Sum {
	if row < c.l() {
		return linear.Sum{family.At(row, 1)}
	}
	return family.Digit{Stride: c.period, Base: int(c.p - 1)}.Line(row-c.l(), family.Plain)
}

// check returns check t at a row, with each symbol written by symbol.
func (c code) check(t int, row int64, symbol func(row int64) linear.Sum) family.Check {
	cycle := c.p * c.period
	check := make(family.Check, c.N())
	for j, shift := range c.shifts[t] {
		if shift != absent {
			check[j] = symbol((row + cycle - shift%cycle) % cycle)
		}
	}
	return check
}

// checks keeps the extension symbols, so that each is added up only once.
func (c code) checks() []family.Check {
	itself := func(row int64) linear.Sum { return linear.Sum{family.At(row, 1)} }
	var checks []family.Check
	for j := range c.N() {
		for row := c.l(); row < c.l()+c.period; row++ {
			check := make(family.Check, c.N())
			check[j] = append(c.summands(row), family.At(row, 1))
			checks = append(checks, check)
		}
	}
	for t := range c.R {
		for row := range c.l() {
			checks = append(checks, c.check(t, row, itself))
		}
	}
	return checks
}

func (c code) repair(lost int) family.Scheme {
	checks := make([]family.Check, c.l())
	for row := range c.l() {
		t := c.checkFor(lost, row)
		checks[row] = c.check(t, row+c.shifts[t][lost], c.summands)
	}
	return family.ByRows(c.l(), lost, checks)
}

// checkFor picks the check from which a lost symbol is taken.
func (c code) checkFor(lost int, row int64) int {
	z, q := c.place(lost), (c.R+1)/2
	if z >= c.places {
		return lost - c.K
	}
	v := family.Digit{Stride: family.Power(q, min(z, c.places-1-z)), Base: q}.Of(row)
	switch {
	case z < (c.places+1)/2:
		return (q - v) % q
	case v > 0:
		return q - 1 + v
	case c.R%2 == 0:
		return c.R - 1
	default:
		return 0
	}
}
