package linear

import (
	"slices"

	"ecfs/arith"
)

// Span is an independent set of sums, in terms of which others can be written.
// It is how a check on a helper's symbols becomes a check on what it sent.
type Span struct {
	members []Sum
	echelon []reduced // by highest variable
	terms   int
}

// reduced is one sum twice: over the variables, and over a span's members.
type reduced struct{ value, members Sum }

// NewSpan keeps each of the sums unless it is a combination of earlier ones.
// All their variables are below vars.
func NewSpan(vars int, sums []Sum) *Span {
	s := &Span{echelon: make([]reduced, vars)}
	for _, sum := range sums {
		rest := s.reduce(sum)
		if len(rest.value) == 0 {
			continue
		}
		rest.members = append(rest.members, Term{Var(len(s.members)), 1})
		s.echelon[rest.value[len(rest.value)-1].Var] = rest
		s.members = append(s.members, sum)
		s.terms += cap(sum) + cap(rest.value) + cap(rest.members)
	}
	return s
}

// Members returns the sums that were kept, in their order.
func (s *Span) Members() []Sum { return s.members }

// Express writes sum as a combination of the members, variable i being member
// i, and reports whether that is possible.
func (s *Span) Express(sum Sum) (Sum, bool) {
	rest := s.reduce(sum)
	return rest.members, len(rest.value) == 0
}

// Bytes estimates the memory that the span holds.
func (s *Span) Bytes() int { return 48*len(s.echelon) + 24*cap(s.members) + 8*s.terms }

func (s *Span) reduce(sum Sum) reduced {
	rest := reduced{value: slices.Clone(sum).Normal()}
	for len(rest.value) > 0 {
		top := rest.value[len(rest.value)-1]
		pivot := s.echelon[top.Var]
		if pivot.value == nil {
			break
		}
		factor := arith.Div(top.Coef, pivot.value[len(pivot.value)-1].Coef)
		rest = reduced{rest.value.plus(factor, pivot.value), rest.members.plus(factor, pivot.members)}
	}
	return rest
}
