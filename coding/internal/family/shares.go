package family

import (
	"slices"

	"ecfs/coding/internal/linear"
)

// Shares describes a code in which each parity symbol is a sum of shares, one
// from each data column.
type Shares struct {
	Geometry
	L int64
	// Share returns data column j's share of parity t in a row, as a sum over
	// that column's rows.
	Share func(t, j int, row int64) linear.Sum
	// Batch, if set, divides L, and has encoding compute that many rows of one
	// parity before it turns to the next. It changes only the speed.
	Batch int64
}

// Code returns the code. repair gives the scheme for one lost column.
func (s Shares) Code(repair func(lost int) Scheme) Code {
	return Code{L: s.L, Checks: s.checks, Repair: OneAtATime(repair)}
}

func (s Shares) checks() []Check {
	checks := make([]Check, 0, s.R*int(s.L))
	batch := max(1, s.Batch)
	for first := int64(0); first < s.L; first += batch {
		for t := range s.R {
			for row := first; row < first+batch; row++ {
				checks = append(checks, s.Check(t, linear.Sum{At(row, 1)}))
			}
		}
	}
	return checks
}

// Check returns the check in which parity t appears as the given sum.
func (s Shares) Check(t int, parity linear.Sum) Check {
	check := make(Check, s.N())
	check[s.K+t] = slices.Clone(parity)
	for j := range s.K {
		for _, term := range parity {
			check[j] = check[j].Append(term.Coef, s.Share(t, j, int64(term.Var)))
		}
		check[j] = check[j].Normal()
	}
	return check
}

// Checks returns the checks in which each parity t appears as each of sums(t).
func (s Shares) Checks(sums func(t int) []linear.Sum) []Check {
	var checks []Check
	for t := range s.R {
		for _, sum := range sums(t) {
			checks = append(checks, s.Check(t, sum))
		}
	}
	return checks
}

// BySlice is the repair of a data column in which each parity sends the rows
// where a digit has this value, and data columns send the rows in their shares.
func (s Shares) BySlice(lost int, digit Digit, value int) Scheme {
	slice := digit.Slice(s.L, value)
	return ByRows(s.L, lost, s.Checks(func(int) []linear.Sum { return slice }))
}

// BySums is the repair of a data column in which all the others send sums.
func (s Shares) BySums(lost int, sends func(column int) []linear.Sum) Scheme {
	return FromAll(s.L, lost, sends, s.Checks(func(t int) []linear.Sum { return sends(s.K + t) }))
}

// ByEncoding is the repair of a parity column from all the data.
func (s Shares) ByEncoding(lost int) Scheme {
	var checks []Check
	for _, row := range Everything(s.L) {
		checks = append(checks, s.Check(lost-s.K, row))
	}
	return ByRows(s.L, lost, checks)
}
