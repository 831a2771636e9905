package linear

import (
	"slices"

	"ecfs/arith"
)

// invert solves what is left of a block with one dense step.
func (s *solver) invert(b block) error {
	size := len(b.unknowns)
	if size == 0 {
		return nil
	}
	rows := make([][]byte, len(b.equations))
	known := make([]Sum, len(b.equations))
	terms := 0
	for r, i := range b.equations {
		rows[r] = make([]byte, size+len(rows))
		rows[r][size+r] = 1
		for _, t := range s.equations[i].unknown {
			c, _ := slices.BinarySearch(b.unknowns, t.Var)
			rows[r][c] = t.Coef
		}
		known[r] = s.equations[i].known.Normal()
		terms += len(known[r])
	}
	if err := gaussJordan(rows, size); err != nil {
		return err
	}

	// Where the equations mostly hold the same known variables, as in a
	// Reed-Solomon row, multiplying the inverse through saves a pass.
	in := Vars(known)
	if size*len(in) > terms+size*(size+2*denseAdvantage) {
		for r := range known {
			known[r] = s.share(known[r])
		}
		in = Vars(known)
	}
	coef := make([]byte, size*len(in))
	for r, sum := range known {
		for _, t := range sum {
			j, _ := slices.BinarySearch(in, t.Var)
			for u := range size {
				coef[u*len(in)+j] ^= arith.Mul(rows[u][size+r], t.Coef)
			}
		}
	}
	s.steps = append(s.steps, step{out: b.unknowns, in: in, coef: coef})
	return nil
}

// gaussJordan makes the top left corner of rows an identity of the given size.
func gaussJordan(rows [][]byte, size int) error {
	others, factors := make([][]byte, 0, len(rows)), make([]byte, 0, len(rows))
	for c := range size {
		p := slices.IndexFunc(rows[c:], func(row []byte) bool { return row[c] != 0 })
		if p < 0 {
			return ErrUndetermined
		}
		rows[c], rows[c+p] = rows[c+p], rows[c]
		pivot := rows[c][c:]
		if scale := arith.Inv(pivot[0]); scale != 1 {
			for j := range pivot {
				pivot[j] = arith.Mul(scale, pivot[j])
			}
		}
		others, factors = others[:0], factors[:0]
		for r, row := range rows {
			if r != c && row[c] != 0 {
				others, factors = append(others, row[c:]), append(factors, row[c])
			}
		}
		if len(others) == 0 {
			continue
		}
		if err := arith.Accumulate(others, [][]byte{pivot}, factors); err != nil {
			return err
		}
	}
	return nil
}

// Interpolate solves Vandermonde checks in closed form, which is quick enough
// to do for every row of a diagonal code. The checks say that the sum of
// value*locator^t is zero for each t < len(unknown). It takes the distinct
// locators of the known and the unknown values, and returns the program from
// the known values to the unknown ones whose locators are in want.
func Interpolate(known, unknown, want []byte) Program {
	// Lagrange's polynomial for y is the product over all unknown locators
	// with y's own factor divided out.
	product := func(x byte) byte {
		p := byte(1)
		for _, y := range unknown {
			if y != x {
				p = arith.Mul(p, x^y)
			}
		}
		return p
	}
	coef := make([]byte, len(want)*len(known))
	for j, x := range known {
		all := product(x)
		for i, y := range want {
			coef[i*len(known)+j] = arith.Div(all, x^y)
		}
	}
	for i, y := range want {
		scale, row := arith.Inv(product(y)), coef[i*len(known):][:len(known)]
		for j := range row {
			row[j] = arith.Mul(row[j], scale)
		}
	}
	return Program{inputs: len(known), outputs: len(want), matrix: coef}
}
