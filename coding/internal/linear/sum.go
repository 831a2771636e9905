// Package linear is the one planner and the one executor behind every code.
//
// [Solve] turns sparse checks over GF(2^8) into a [Solution]: steps of the
// form "variable = sum of coefficient times variable". [Solution.Compile]
// keeps the steps that some wanted variables depend on, fuses those that share
// inputs, factors out what their outputs have in common, and yields a [Program],
// which runs on byte slices. The package knows nothing of columns or codes, and
// whatever it returns is immutable.
package linear

import (
	"cmp"
	"slices"

	"ecfs/arith"
)

// Var numbers a variable, which stands for one symbol.
type Var int32

// Term is a coefficient times a variable.
type Term struct {
	Var  Var
	Coef byte
}

// Sum is a sum of terms. It is in normal form when its variables ascend, none
// repeats and no coefficient is zero.
type Sum []Term

// Normal brings s into normal form, in place.
func (s Sum) Normal() Sum {
	slices.SortFunc(s, func(a, b Term) int { return cmp.Compare(a.Var, b.Var) })
	merged := s[:0]
	for _, t := range s {
		if last := len(merged) - 1; last >= 0 && merged[last].Var == t.Var {
			merged[last].Coef ^= t.Coef
		} else {
			merged = append(merged, t)
		}
	}
	return slices.DeleteFunc(merged, func(t Term) bool { return t.Coef == 0 })
}

// Append appends the terms of factor times other to s.
func (s Sum) Append(factor byte, other Sum) Sum {
	s = slices.Grow(s, len(other))
	for _, t := range other {
		s = append(s, Term{t.Var, arith.Mul(factor, t.Coef)})
	}
	return s
}

// AppendAt appends the terms of other to s, renumbered to count from base.
func (s Sum) AppendAt(base Var, other Sum) Sum {
	for _, t := range other {
		s = append(s, Term{base + t.Var, t.Coef})
	}
	return s
}

// plus returns s + factor*other as a new sum. All three are in normal form,
// and factor is not zero.
func (s Sum) plus(factor byte, other Sum) Sum {
	sum := make(Sum, 0, len(s)+len(other))
	for _, t := range other {
		for len(s) > 0 && s[0].Var < t.Var {
			sum, s = append(sum, s[0]), s[1:]
		}
		t.Coef = arith.Mul(factor, t.Coef)
		if len(s) > 0 && s[0].Var == t.Var {
			t.Coef, s = t.Coef^s[0].Coef, s[1:]
		}
		if t.Coef != 0 {
			sum = append(sum, t)
		}
	}
	return append(sum, s...)
}

// coef returns the coefficient of v in s, which is in normal form.
func (s Sum) coef(v Var) byte {
	i, found := slices.BinarySearchFunc(s, v, func(t Term, v Var) int { return cmp.Compare(t.Var, v) })
	if !found {
		return 0
	}
	return s[i].Coef
}

// Range returns count consecutive variables.
func Range(first Var, count int) []Var {
	vars := make([]Var, count)
	for i := range vars {
		vars[i] = first + Var(i)
	}
	return vars
}

// Vars returns the variables that occur in the sums, ascending and once each.
func Vars(sums []Sum) []Var {
	var vars []Var
	for _, sum := range sums {
		for _, t := range sum {
			vars = append(vars, t.Var)
		}
	}
	slices.Sort(vars)
	return slices.Compact(vars)
}
