package family

import (
	"iter"
	"math/bits"
)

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
