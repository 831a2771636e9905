// Package family says what a family of codes must supply: its checks, and for
// a lost column what each helper sends. Everything else is planned from those,
// so a family holds no decoder and touches no data.
package family

import (
	"ecfs/coding/internal/linear"
)

// Geometry is a number of data columns and of parity columns. Columns count
// from 0, data first.
type Geometry struct{ K, R int }

// N returns the number of columns.
func (g Geometry) N() int { return g.K + g.R }

// Params holds the parameters of a code's name: by key, ascending values.
type Params map[string][]int

// Get returns the value of a parameter that takes only one, or else fallback.
func (p Params) Get(key string, fallback int) int {
	if values := p[key]; len(values) > 0 {
		return values[0]
	}
	return fallback
}

// Code is one code at one geometry. Exactly one of Locators and Checks is set.
// Making a Code is cheap, because its functions do the work when called.
type Code struct {
	// L is the number of rows in a codeword.
	L int64

	// Locators is set where each row is a Reed-Solomon code of its own. It
	// fills in the row's distinct locators x, by column: for each t < r, the
	// sum of x^t times the column's symbol is zero.
	Locators func(row int64, x []byte)

	// Checks returns the checks of a whole codeword.
	Checks func() []Check
	// Extension is the number of rows, from L on, that occur in Checks but
	// are never stored. Checks defines them.
	Extension int

	// Repair returns the code's own way to regenerate the lost columns, if it
	// has one. The caller sees to it that the scheme's helpers are present.
	Repair func(lost, present Columns) (Scheme, bool)

	// Portable, if set, gives the same construction at another k, where the
	// parameters of the name would not.
	Portable Params
}

// Check is a sum of symbols that is zero in every codeword. It holds each
// column's part, as a sum over that column's rows.
type Check []linear.Sum

// Add adds factor times other to c.
func (c Check) Add(factor byte, other Check) {
	for column, part := range other {
		c[column] = c[column].Append(factor, part)
	}
}
