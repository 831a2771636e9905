// Package family says what a family of codes must supply: its checks, and for
// a lost column what each helper sends. Everything else is planned from those,
// so a family holds no decoder and touches no data.
package family

import (
	"iter"
	"math/bits"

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

// Scheme is a repair. It works on units, each of which is a set of rows that
// differ only in some digits. Its sums count the rows of a unit from 0.
type Scheme struct {
	// Unit lists those digits by rising stride. They do not overlap.
	Unit []Digit
	// Helpers are the columns that are asked.
	Helpers Columns
	// Sends returns the sums that a surviving column sends, or would send if
	// it were asked; they are the same for every unit. A sum that follows
	// from earlier ones is skipped.
	Sends func(column int) []linear.Sum
	// Checks returns, for the unit with these rows, checks that determine
	// the lost symbols, and in which each surviving column's part is a
	// combination of what it sends.
	Checks func(rows []int64) []Check
}

// Columns is a set of columns, one to a bit.
type Columns uint64

// First returns the columns below n.
func First(n int) Columns { return 1<<n - 1 }

// Has reports whether column is in the set.
func (c Columns) Has(column int) bool { return c>>uint(column)&1 != 0 }

// Count returns the size of the set.
func (c Columns) Count() int { return bits.OnesCount64(uint64(c)) }

// Lowest returns the first column of a set that is not empty.
func (c Columns) Lowest() int { return bits.TrailingZeros64(uint64(c)) }

// Take returns the count lowest columns of the set, or all if it has fewer.
func (c Columns) Take(count int) Columns {
	for c.Count() > count {
		c &^= 1 << (bits.Len64(uint64(c)) - 1)
	}
	return c
}

// All yields the columns in rising order.
func (c Columns) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := c; rest != 0 && yield(rest.Lowest()); {
			rest &= rest - 1
		}
	}
}
