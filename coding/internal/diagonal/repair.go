package diagonal

import (
	"slices"

	"ecfs/arith"
	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

// repairRuns regenerates h columns from as many helpers d as it can. The i-th
// lost column's digit is cut into runs of d+1-k+i values, and a unit is the box
// that one run of each spans.
func (c code) repairRuns(lost, present family.Columns) (family.Scheme, bool) {
	s := c.digits[0].Base
	for d := present.Count(); d >= c.K; d-- {
		var unit []family.Digit
		for f := range lost.All() {
			unit = append(unit, family.Digit{Stride: c.digits[f].Stride, Base: d + 1 - c.K + len(unit)})
		}
		if slices.ContainsFunc(unit, func(run family.Digit) bool { return s%run.Base != 0 }) {
			continue
		}
		if d == c.K {
			// k helpers have to send everything, so each row can stand alone.
			unit = []family.Digit{{Stride: 1, Base: 1}}
		}
		runs := runsOf(unit)
		return family.Scheme{
			Unit:    unit,
			Helpers: present.Take(d),
			Sends:   func(int) []linear.Sum { return runs },
			Checks:  func(rows []int64) []family.Check { return c.addUp(runs, rows) },
		}, true
	}
	return family.Scheme{}, false
}

// runsOf returns the sums along every axis of a unit. With several axes some
// follow from the others, by adding a rectangle up both ways, and are not sent.
func runsOf(unit []family.Digit) []linear.Sum {
	size := int64(1)
	axes := make([]family.Digit, len(unit))
	for i, run := range unit {
		axes[i] = family.Digit{Stride: size, Base: run.Base}
		size *= int64(run.Base)
	}
	var runs []linear.Sum
	for _, axis := range axes {
		runs = append(runs, axis.Lines(size, family.Plain)...)
	}
	return runs
}

// repairLine regenerates one column of the compact code, line by line. The r
// checks have room for r-R unknown sums besides the R lost symbols, so that
// many need not be sent.
func (c code) repairLine(lost, present family.Columns) (family.Scheme, bool) {
	if lost.Count() != 1 {
		return family.Scheme{}, false
	}
	digit := c.digits[lost.Lowest()]
	sends := func(j int) []linear.Sum {
		byLocator := make([]linear.Sum, digit.Base)
		for v := range digit.Base {
			own := c.digits[j].Of(digit.Set(0, v))
			byLocator[own] = append(byLocator[own], family.At(int64(v), 1))
		}
		return slices.DeleteFunc(byLocator, func(sum linear.Sum) bool { return sum == nil })
	}
	room := c.R - digit.Base
	for j := range (family.First(c.N()) &^ lost &^ present).All() {
		room -= len(sends(j))
	}
	if room < 0 {
		return family.Scheme{}, false
	}
	for j := c.N() - 1; j >= 0 && room > 0; j-- {
		if present.Has(j) && len(sends(j)) == 1 {
			present &^= 1 << j
			room--
		}
	}
	unit := []family.Digit{digit}
	line := runsOf(unit)
	return family.Scheme{
		Unit:    unit,
		Helpers: present,
		Sends:   sends,
		Checks:  func(rows []int64) []family.Check { return c.addUp(line, rows) },
	}, true
}

// addUp returns, for each run, the r checks that come of adding up its rows'.
func (c code) addUp(runs []linear.Sum, rows []int64) []family.Check {
	n := c.N()
	x := make([]byte, len(rows)*n)
	for i, row := range rows {
		c.locators(row, x[i*n:])
	}
	checks := make([]family.Check, 0, len(runs)*c.R)
	for _, run := range runs {
		for t := range c.R {
			check, terms := make(family.Check, n), make(linear.Sum, 0, n*len(run))
			for j := range check {
				for _, at := range run {
					terms = append(terms, linear.Term{Var: at.Var, Coef: arith.Pow(x[int(at.Var)*n+j], t)})
				}
				check[j] = slices.Clip(terms[j*len(run):])
			}
			checks = append(checks, check)
		}
	}
	return checks
}
