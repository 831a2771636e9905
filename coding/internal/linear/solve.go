package linear

import (
	"errors"
	"slices"

	"ecfs/arith"
)

// ErrUndetermined means that the checks do not fix a variable that is needed.
var ErrUndetermined = errors.New("the code's checks do not determine the wanted symbols")

// denseAdvantage is how many coefficients of a dense step cost as much as one
// term of a sparse step, which loads a symbol for a single use.
const denseAdvantage = 3

// equation says that its two sums are equal.
type equation struct {
	unknown Sum // in normal form; empty once the equation is used up
	known   Sum
}

// solver is Gaussian elimination that records its row operations as steps
// instead of multiplying them out, so that a sparse code gives a sparse plan.
type solver struct {
	Solution
	equations []equation
	occurs    [][]int32 // by unknown: the equations that hold it, or once did
	count     []int32   // by unknown: how many hold it now
	backward  []step    // back substitution, last step first
}

// Solve expresses the unknowns in the other variables, given checks that sum
// to zero. unknown has an entry for every variable. Spare checks are ignored,
// and of two that serve equally well the earlier is used.
func Solve(checks []Sum, unknown []bool) (*Solution, error) {
	s := &solver{
		Solution:  Solution{vars: Var(len(unknown))},
		equations: make([]equation, len(checks)),
		occurs:    make([][]int32, len(unknown)),
		count:     make([]int32, len(unknown)),
	}
	for i, check := range checks {
		e := &s.equations[i]
		e.known = make(Sum, 0, len(check))
		for _, t := range check {
			if unknown[t.Var] {
				e.unknown = append(e.unknown, t)
			} else {
				e.known = append(e.known, t)
			}
		}
		e.unknown = e.unknown.Normal()
		for _, t := range e.unknown {
			s.occurs[t.Var] = append(s.occurs[t.Var], int32(i))
			s.count[t.Var]++
		}
	}
	s.peel()
	for _, b := range s.blocks() {
		pending := len(s.backward)
		if err := s.invert(s.thin(b)); err != nil {
			return nil, err
		}
		s.substitute(pending)
	}
	s.substitute(0)
	return &Solution{vars: s.vars, steps: s.steps}, nil
}

// peel takes the pivots that cause no fill: equations with one unknown, and
// then unknowns that are in one equation.
func (s *solver) peel() {
	for progress := true; progress; {
		progress = false
		for i := range s.equations {
			if u := s.equations[i].unknown; len(u) == 1 {
				s.eliminate(int32(i), u[0].Var)
				progress = true
			}
		}
		if progress {
			continue
		}
		for v := range s.count {
			if s.count[v] == 1 {
				s.eliminate(s.holders(Var(v))[0], Var(v))
				progress = true
			}
		}
	}
}

// holders returns the equations that hold v now.
func (s *solver) holders(v Var) []int32 {
	if len(s.occurs[v]) != int(s.count[v]) {
		slices.Sort(s.occurs[v])
		s.occurs[v] = slices.DeleteFunc(slices.Compact(s.occurs[v]), func(i int32) bool {
			return s.equations[i].unknown.coef(v) == 0
		})
	}
	return s.occurs[v]
}

// eliminate uses up equation i to remove v from all the others.
func (s *solver) eliminate(i int32, v Var) {
	holders, pivot := s.holders(v), s.equations[i]
	scale := arith.Inv(pivot.unknown.coef(v))
	unknown, known := Sum(nil).Append(scale, pivot.unknown), Sum(nil).Append(scale, pivot.known)
	s.equations[i] = equation{}
	for _, t := range unknown {
		s.count[t.Var]--
	}

	if len(unknown) == 1 {
		s.steps = append(s.steps, assign(v, known))
		known = unknown
	} else {
		if len(holders) > 1 {
			known = s.share(known)
		}
		s.backward = append(s.backward, assign(v, unknown.plus(1, Sum{{v, 1}}).Append(1, known)))
	}
	for _, other := range holders {
		if other != i {
			s.subtract(other, v, equation{unknown, known})
		}
	}
}

// subtract cancels v in equation i by means of pivot, where its coefficient is 1.
func (s *solver) subtract(i int32, v Var, pivot equation) {
	e := &s.equations[i]
	factor, before := e.unknown.coef(v), e.unknown
	e.known = e.known.Append(factor, pivot.known)
	e.unknown = before.plus(factor, pivot.unknown)
	for _, t := range pivot.unknown {
		for len(before) > 0 && before[0].Var < t.Var {
			before = before[1:]
		}
		if len(before) == 0 || before[0].Var != t.Var {
			s.occurs[t.Var] = append(s.occurs[t.Var], i)
			s.count[t.Var]++
		} else if before[0].Coef == arith.Mul(factor, t.Coef) {
			s.count[t.Var]--
		}
	}
}

// share computes sum once, into a temporary, so that several steps can use it.
func (s *solver) share(sum Sum) Sum {
	if len(sum) <= 1 {
		return sum
	}
	temporary := s.vars
	s.vars++
	s.steps = append(s.steps, assign(temporary, sum))
	return Sum{{temporary, 1}}
}

// substitute emits the back substitution, down to the first keep steps.
func (s *solver) substitute(keep int) {
	slices.Reverse(s.backward[keep:])
	s.steps = append(s.steps, s.backward[keep:]...)
	s.backward = s.backward[:keep]
}

// block is a set of equations and unknowns that nothing connects to the rest.
type block struct {
	equations []int32
	unknowns  []Var
}

func (s *solver) blocks() []block {
	var blocks []block
	seenEquation, seenVar := make([]bool, len(s.equations)), make([]bool, len(s.count))
	for first, e := range s.equations {
		if len(e.unknown) == 0 || seenEquation[first] {
			continue
		}
		b := block{equations: []int32{int32(first)}}
		seenEquation[first] = true
		for next := 0; next < len(b.equations); next++ {
			for _, t := range s.equations[b.equations[next]].unknown {
				if seenVar[t.Var] {
					continue
				}
				seenVar[t.Var] = true
				b.unknowns = append(b.unknowns, t.Var)
				for _, i := range s.holders(t.Var) {
					if !seenEquation[i] {
						seenEquation[i] = true
						b.equations = append(b.equations, i)
					}
				}
			}
		}
		slices.Sort(b.equations)
		slices.Sort(b.unknowns)
		blocks = append(blocks, b)
	}
	return blocks
}

// thin eliminates unknowns from b for as long as that makes a cheaper plan
// than inverting it would, and returns what is left.
func (s *solver) thin(b block) block {
	for {
		b.equations = slices.DeleteFunc(b.equations, func(i int32) bool { return len(s.equations[i].unknown) == 0 })
		b.unknowns = slices.DeleteFunc(b.unknowns, func(v Var) bool { return s.count[v] == 0 })
		if len(b.unknowns) == 0 {
			return b
		}
		i, v := s.pivot(b)
		if terms := len(s.equations[i].unknown) + int(s.count[v]) + 2; denseAdvantage*terms >= 2*len(b.unknowns) {
			return b
		}
		s.eliminate(i, v)
	}
}

// pivot follows Markowitz's rule of least fill, but looks only at the shortest
// equation and at the rarest unknown.
func (s *solver) pivot(b block) (int32, Var) {
	shorter := func(i, j int32) int { return len(s.equations[i].unknown) - len(s.equations[j].unknown) }
	rarer := func(v, w Var) int { return int(s.count[v] - s.count[w]) }
	fill := func(i int32, v Var) int { return (len(s.equations[i].unknown) - 1) * int(s.count[v]-1) }

	i := slices.MinFunc(b.equations, shorter)
	v := slices.MinFunc(s.equations[i].unknown, func(a, b Term) int { return rarer(a.Var, b.Var) }).Var
	w := slices.MinFunc(b.unknowns, rarer)
	if j := slices.MinFunc(s.holders(w), shorter); fill(j, w) < fill(i, v) {
		return j, w
	}
	return i, v
}
