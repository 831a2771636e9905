package linear

import "slices"

// Solution is a list of steps, each of which assigns variables that no other
// does, from variables that are given or assigned earlier.
type Solution struct {
	vars  Var
	steps []step
}

// Evaluate returns the program that computes the sums from the variables that
// occur in them, in the order of [Vars].
func Evaluate(sums []Sum) (Program, error) {
	var s Solution
	in := Vars(sums)
	if len(in) > 0 {
		s.vars = in[len(in)-1] + 1
	}
	out := Range(s.vars, len(sums))
	for i, sum := range sums {
		s.steps = append(s.steps, assign(out[i], slices.Clone(sum)))
	}
	s.vars += Var(len(sums))
	return s.Compile(in, out)
}

// Bytes estimates the memory that the solution holds.
func (s *Solution) Bytes() int { return stepBytes(s.steps) }

// Needs returns, ascending, the unassigned variables that want depends on.
func (s *Solution) Needs(want []Var) []Var {
	_, needs := s.prune(want)
	return needs
}

// prune cuts the steps down to what want depends on.
func (s *Solution) prune(want []Var) (steps []step, needs []Var) {
	live := make([]bool, s.vars)
	for _, v := range want {
		live[v] = true
	}
	for _, st := range slices.Backward(s.steps) {
		var rows []int
		for i, v := range st.out {
			if live[v] {
				rows, live[v] = append(rows, i), false
			}
		}
		if rows == nil {
			continue
		}
		st = st.only(rows)
		for _, v := range st.in {
			live[v] = true
		}
		steps = append(steps, st)
	}
	slices.Reverse(steps)
	for v, needed := range live {
		if needed {
			needs = append(needs, Var(v))
		}
	}
	return steps, needs
}

// Compile returns the program that computes out from in, which must include
// all that [Solution.Needs] names.
func (s *Solution) Compile(in, out []Var) (Program, error) {
	const none = -1
	slots := slices.Repeat([]Var{none}, int(s.vars)+len(out))
	for i, v := range in {
		slots[v] = Var(i)
	}
	steps, needs := s.prune(out)
	if slices.ContainsFunc(needs, func(v Var) bool { return slots[v] == none }) {
		return Program{}, ErrUndetermined
	}
	for i, v := range out {
		if slots[v] != none { // wanted twice, or given
			twin := s.vars + Var(i)
			steps, v = append(steps, assign(twin, Sum{{v, 1}})), twin
		}
		slots[v] = Var(len(in) + i)
	}
	steps, vars := factor(fuse(steps, len(slots)), Var(len(slots)))
	if sums := int(vars) - len(slots); sums > 0 {
		slots = append(slots, slices.Repeat([]Var{none}, sums)...)
		steps = fuse(steps, len(slots)) // the new sums may share inputs too
	}

	// A temporary's slot is free again after the last step that reads it.
	lastUse := make([]int, len(slots))
	for n, st := range steps {
		for _, v := range st.in {
			lastUse[v] = n
		}
	}
	firstTemporary := Var(len(in) + len(out))
	var free []Var
	temporaries := 0
	for n, st := range steps {
		for i, v := range st.out {
			if slots[v] == none {
				if len(free) == 0 {
					free = append(free, firstTemporary+Var(temporaries))
					temporaries++
				}
				slots[v], free = free[len(free)-1], free[:len(free)-1]
			}
			st.out[i] = slots[v]
		}
		for j, v := range st.in {
			if slots[v] >= firstTemporary && lastUse[v] == n {
				free = append(free, slots[v])
			}
			st.in[j] = slots[v]
		}
	}
	return newProgram(len(in), len(out), temporaries, steps), nil
}
