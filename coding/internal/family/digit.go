package family

import (
	"errors"
	"fmt"
	"math"

	"ecfs/coding/internal/linear"
)

// Digit is a digit of a row's number: (row / Stride) mod Base. The rows that
// differ only in that digit form a line.
type Digit struct {
	Stride int64
	Base   int
}

// Of returns the digit's value in row.
func (d Digit) Of(row int64) int { return int(row / d.Stride % int64(d.Base)) }

// Set returns row with the digit set to value.
func (d Digit) Set(row int64, value int) int64 { return row + int64(value-d.Of(row))*d.Stride }

// Slice returns each of the rows below l in which the digit has this value.
func (d Digit) Slice(l int64, value int) []linear.Sum {
	return Rows(l, func(row int64) bool { return d.Of(row) == value })
}

// Line returns the sum over row's line, weighted by the digit's value.
func (d Digit) Line(row int64, weight func(value int) byte) linear.Sum {
	sum := make(linear.Sum, d.Base)
	for v := range sum {
		sum[v] = At(d.Set(row, v), weight(v))
	}
	return sum
}

// Lines returns the weighted sum of each line below l.
func (d Digit) Lines(l int64, weight func(value int) byte) []linear.Sum {
	var sums []linear.Sum
	for row := range l {
		if d.Of(row) == 0 {
			sums = append(sums, d.Line(row, weight))
		}
	}
	return sums
}

// Plain is the weight of an unweighted sum.
func Plain(int) byte { return 1 }

// At returns the term coef times the symbol in row.
func At(row int64, coef byte) linear.Term { return linear.Term{Var: linear.Var(row), Coef: coef} }

// Rows returns each row below l that is chosen, as a sum of one term.
func Rows(l int64, chosen func(row int64) bool) []linear.Sum {
	var sums []linear.Sum
	for row := range l {
		if chosen(row) {
			sums = append(sums, linear.Sum{At(row, 1)})
		}
	}
	return sums
}

// Everything returns each row below l, as a sum of one term.
func Everything(l int64) []linear.Sum { return Rows(l, func(int64) bool { return true }) }

// Power returns base^exponent, or the largest int64 where that overflows.
func Power(base, exponent int) int64 {
	power := int64(1)
	for range exponent {
		if power > math.MaxInt64/int64(base) {
			return math.MaxInt64
		}
		power *= int64(base)
	}
	return power
}

// Overlap reads the parameter s of Chowdhury and Vardy's codes, and returns it
// with the largest m for which s^m <= r: a column's digit spans m places in
// base s, and so overlaps its neighbours'.
func Overlap(g Geometry, p Params) (s, m int, err error) {
	if g.R < 2 {
		return 0, 0, errors.New("it needs at least 2 parity columns")
	}
	if s = p.Get("s", 2); s < 2 || s > g.R {
		return 0, 0, fmt.Errorf("s must be from 2 to %d, the number of parity columns", g.R)
	}
	for Power(s, m+1) <= int64(g.R) {
		m++
	}
	return s, m, nil
}
