package linear

import "slices"

// step sets out[i] to the sum of coef[i*len(in)+j] * in[j]: one kernel call.
type step struct {
	out, in []Var
	coef    []byte
}

// assign returns the step v = sum.
func assign(v Var, sum Sum) step {
	sum = sum.Normal()
	vars := make([]Var, 1+len(sum))
	st := step{out: vars[:1:1], in: vars[1:], coef: make([]byte, len(sum))}
	st.out[0] = v
	for j, t := range sum {
		st.in[j], st.coef[j] = t.Var, t.Coef
	}
	return st
}

func (st step) row(i int) []byte { return st.coef[i*len(st.in):][:len(st.in)] }

// plainRow returns the first output with no coefficient but 0 and 1, or -1.
func (st step) plainRow() int {
	for i := range st.out {
		if !slices.ContainsFunc(st.row(i), func(c byte) bool { return c > 1 }) {
			return i
		}
	}
	return -1
}

// plainLast reorders st into the pattern in which the kernels take a plain sum
// without multiplying: it is the last output, and its inputs come first.
func (st step) plainLast() step {
	plain := st.plainRow()
	if plain < 0 || len(st.out) == 1 {
		return st
	}
	var rows, ones, zeros []int
	for i := range st.out {
		if i != plain {
			rows = append(rows, i)
		}
	}
	for j, c := range st.row(plain) {
		if c == 1 {
			ones = append(ones, j)
		} else {
			zeros = append(zeros, j)
		}
	}
	return st.pick(append(rows, plain), append(ones, zeros...))
}

func stepBytes(steps []step) int {
	bytes := 72 * cap(steps)
	for _, st := range steps {
		bytes += 4*(cap(st.out)+cap(st.in)) + cap(st.coef) + 16
	}
	return bytes
}

// only returns a copy of st with just these outputs and the inputs they use.
func (st step) only(rows []int) step {
	columns := make([]int, 0, len(st.in))
	for j := range st.in {
		if slices.ContainsFunc(rows, func(i int) bool { return st.row(i)[j] != 0 }) {
			columns = append(columns, j)
		}
	}
	return st.pick(rows, columns)
}

// pick returns a copy of st with these outputs and inputs, in this order.
func (st step) pick(rows, columns []int) step {
	part := step{make([]Var, len(rows)), make([]Var, len(columns)), make([]byte, 0, len(rows)*len(columns))}
	for n, j := range columns {
		part.in[n] = st.in[j]
	}
	for n, i := range rows {
		part.out[n] = st.out[i]
		row := st.row(i)
		for _, j := range columns {
			part.coef = append(part.coef, row[j])
		}
	}
	return part
}
