// Package diagonal holds Constructions 1 to 3 of Ye and Barg, "Explicit
// constructions of MDS array codes and RS codes with optimal repair bandwidth",
// with their sections V and VI, and Construction 1 of Chowdhury and Vardy,
// "Improved schemes for asymptotically optimal repair of MDS codes".
//
// Every row is a Reed-Solomon code of its own, in which a column's locator
// depends on one digit of the row's number. Add up the checks of rows that
// differ only in the lost column's digit: the lost symbols stay apart, since
// their locators differ, while each other column collapses into one sum, and
// that sum is all it has to send. The compact form lets neighbours' digits
// overlap, which shortens the codeword and makes near columns send a few sums.
package diagonal

import (
	"errors"
	"fmt"

	"ecfs/arith"
	"ecfs/coding/internal/family"
)

const (
	maxRows     = 1 << 48
	maxLocators = 255
)

type code struct {
	family.Geometry
	digits []family.Digit // by column
}

// New returns Ye and Barg's code, with the parameters d and h, or s.
func New(g family.Geometry, p family.Params) (family.Code, error) {
	s, err := base(g, p)
	if err != nil {
		return family.Code{}, err
	}
	c, err := build(g, s, 1)
	if len(p) > 0 {
		c.Portable = family.Params{"s": {s}} // d counts helpers, so it is tied to k
	}
	return c, err
}

// NewCompact returns Chowdhury and Vardy's code, with the parameter s.
func NewCompact(g family.Geometry, p family.Params) (family.Code, error) {
	s, m, err := family.Overlap(g, p)
	if err != nil {
		return family.Code{}, err
	}
	return build(g, s, m)
}

// base returns the least s that every run length asked for divides.
func base(g family.Geometry, p family.Params) (int, error) {
	if _, given := p["s"]; given {
		if len(p) > 1 {
			return 0, errors.New("s fixes the code, so it goes with neither d nor h")
		}
		if s := p.Get("s", 0); s >= 1 {
			return s, nil
		}
		return 0, errors.New("s must be at least 1")
	}
	h := p.Get("h", 1)
	if h < 1 || h > g.R {
		return 0, fmt.Errorf("h must be from 1 to %d, the number of parity columns", g.R)
	}
	helpers := p["d"]
	if helpers == nil {
		helpers = []int{g.N() - h}
	}
	s := 1
	for _, d := range helpers {
		if d < g.K || d > g.N()-h {
			return 0, fmt.Errorf("d, the number of helpers, must be from %d to %d", g.K, g.N()-h)
		}
		// Past maxLocators the code is refused anyway; stopping avoids overflow.
		for run := d + 1 - g.K; run <= d+h-g.K && s <= maxLocators; run++ {
			for step := s; s%run != 0; {
				s += step
			}
		}
	}
	return s, nil
}

// build gives column j the digit of m places in base s that starts at place j.
func build(g family.Geometry, s, m int) (family.Code, error) {
	width, l := family.Power(s, m), family.Power(s, g.N()+m-1)
	if width > int64(maxLocators/g.N()) {
		return family.Code{}, fmt.Errorf("its columns would need more than the field's %d locators", maxLocators)
	}
	if l > maxRows {
		return family.Code{}, fmt.Errorf("a codeword would have %d^%d rows, and the limit is 2^48", s, g.N()+m-1)
	}
	c := code{Geometry: g}
	for j := range g.N() {
		c.digits = append(c.digits, family.Digit{Stride: family.Power(s, j), Base: int(width)})
	}
	repair := c.repairRuns
	if m > 1 {
		repair = c.repairLine
	}
	return family.Code{L: l, Locators: c.locators, Repair: repair}, nil
}

func (c code) locators(row int64, x []byte) {
	for j, digit := range c.digits {
		x[j] = arith.Exp(j*digit.Base + digit.Of(row))
	}
}
