package linear

import (
	"slices"

	"ecfs/arith"
)

// factorOutputs is the fewest outputs at which the multiplications that factor
// saves are worth storing and loading a temporary.
const factorOutputs = 5

// factor looks for inputs that enter all the outputs of a step in proportion,
// as a symbol and its transpose do in MISER, and adds them up in a step before.
// It numbers those sums from vars on, and returns the new number of variables.
func factor(steps []step, vars Var) ([]step, Var) {
	factored := make([]step, 0, len(steps))
	for _, st := range steps {
		if len(st.out) < factorOutputs {
			factored = append(factored, st)
			continue
		}
		groups := proportional(st)
		rest := step{out: st.out, in: make([]Var, len(groups)), coef: make([]byte, len(st.out)*len(groups))}
		for j, g := range groups {
			rest.in[j] = g.sum[0].Var
			if len(g.sum) > 1 {
				rest.in[j] = vars
				factored = append(factored, assign(vars, g.sum))
				vars++
			}
			for i, c := range g.column {
				rest.row(i)[j] = c
			}
		}
		factored = append(factored, rest)
	}
	return factored, vars
}

// group is a sum of inputs, with its coefficient in each output of a step.
type group struct {
	sum    Sum
	column []byte
}

// proportional sorts the inputs of st into as few groups as it can. Those of a
// single input come first, so that they still ascend once the others are named.
func proportional(st step) []group {
	var groups []group
	byShape := make(map[string]int, len(st.in))
	for j, v := range st.in {
		column := make([]byte, len(st.out))
		for i := range column {
			column[i] = st.row(i)[j]
		}
		lead := slices.IndexFunc(column, func(c byte) bool { return c != 0 })
		shape := make([]byte, len(column))
		for i, c := range column {
			shape[i] = arith.Div(c, column[lead])
		}
		n, seen := byShape[string(shape)]
		if !seen {
			n, byShape[string(shape)] = len(groups), len(groups)
			groups = append(groups, group{column: column})
		}
		groups[n].sum = append(groups[n].sum, Term{v, arith.Div(column[lead], groups[n].column[lead])})
	}
	slices.SortStableFunc(groups, func(a, b group) int { return len(a.sum) - len(b.sum) })
	return groups
}
