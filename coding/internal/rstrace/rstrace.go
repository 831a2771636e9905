// Package rstrace holds the Reed-Solomon code of section VII of Ye and Barg,
// "Explicit constructions of MDS array codes and RS codes with optimal repair
// bandwidth", and Theorem 6 and Corollary 7 of Chowdhury and Vardy, "Improved
// schemes for asymptotically optimal repair of MDS codes".
//
// A column is one element of GF(2^l), and column j's evaluation point is
// x^(s^j). Symbol a is the trace of x^a times the element, so multiplying by a
// power of x only moves the row number, and a check is an XOR of one row from
// each column. Repair takes the checks at the rows where the lost column's
// digit is 0. They reach each lost symbol once, but land again and again on the
// same few symbols of the helpers, as in Guruswami and Wootters' trace repair.
package rstrace

import (
	"fmt"
	"math/bits"
	"slices"

	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

const maxRows = 512

// moduli holds the smallest irreducible polynomial of each degree l that can
// occur, without its term x^l.
var moduli = map[int64]uint{8: 0x1B, 16: 0x2B, 32: 0x8D, 64: 0x1B, 81: 0x11, 128: 0x87, 243: 0x123, 256: 0x425, 512: 0x125}

type code struct {
	family.Geometry
	l     int64
	s     int
	width int // of a column's digit: s^m
}

// New returns the code, with the parameter s.
func New(g family.Geometry, p family.Params) (family.Code, error) {
	s, m, err := family.Overlap(g, p)
	if err != nil {
		return family.Code{}, err
	}
	c := code{Geometry: g, l: family.Power(s, g.N()+m-1), s: s, width: int(family.Power(s, m))}
	if c.l > maxRows {
		return family.Code{}, fmt.Errorf("a codeword would have %d^%d rows, and the limit is %d", s, g.N()+m-1, maxRows)
	}
	return family.Code{L: c.l, Checks: c.checks, Repair: family.OneAtATime(c.repair)}, nil
}

// power returns x^u modulo the field's polynomial, which is also row u as a sum
// of stored rows.
func (c code) power(u int64) linear.Sum {
	if u < c.l {
		return linear.Sum{family.At(u, 1)}
	}
	var sum linear.Sum
	for rest := moduli[c.l]; rest != 0; rest &= rest - 1 {
		sum = append(sum, c.power(u-c.l+int64(bits.TrailingZeros(rest)))...)
	}
	return sum.Normal()
}

// exponent returns the row of column j that is in check t at a row.
func (c code) exponent(t, j int, row int64) int64 { return row + int64(t)*family.Power(c.s, j) }

func (c code) check(t int, row int64) family.Check {
	check := make(family.Check, c.N())
	for j := range check {
		check[j] = c.power(c.exponent(t, j, row))
	}
	return check
}

func (c code) checks() []family.Check {
	var checks []family.Check
	for t := range c.R {
		for row := range c.l {
			checks = append(checks, c.check(t, row))
		}
	}
	return checks
}

func (c code) repair(lost int) family.Scheme {
	digit := family.Digit{Stride: family.Power(c.s, lost), Base: c.width}
	var checks []family.Check
	exponents := make([][]int64, c.N())
	for u := range c.l {
		t, row := digit.Of(u), digit.Set(u, 0)
		checks = append(checks, c.check(t, row))
		for j := range exponents {
			exponents[j] = append(exponents[j], c.exponent(t, j, row))
		}
	}
	return family.FromAll(c.l, lost, func(j int) []linear.Sum {
		var sums []linear.Sum
		for _, u := range slices.Sorted(slices.Values(exponents[j])) {
			sums = append(sums, c.power(u))
		}
		return sums
	}, checks)
}
