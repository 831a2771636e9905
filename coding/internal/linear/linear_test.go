package linear

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"ecfs/arith"
)

// TestSolveAgreesWithDenseInversion uses systems unlike any code's, from very
// sparse to dense, over GF(2) and GF(2^8), and singular as often as not.
func TestSolveAgreesWithDenseInversion(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	solved := 0
	for trial := range 600 {
		size, terms, field := 1+random.IntN(60), 1+random.IntN(12), []int{2, 256}[trial%2]
		values := make([][]byte, 2*size) // the unknowns, then one known to each check
		for v := range values {
			values[v] = []byte{byte(random.Uint32()), byte(random.Uint32())}
		}
		matrix, checks, unknown := arith.NewMatrix(size, size), make([]Sum, size), make([]bool, 2*size)
		for i := range checks {
			unknown[i] = true
			for v := i; len(checks[i]) < terms; v = random.IntN(size) {
				coef := byte(1 + random.IntN(field-1))
				checks[i] = append(checks[i], Term{Var(v), coef})
				matrix.Set(i, v, matrix.At(i, v)^coef)
			}
			checks[i] = append(checks[i], Term{Var(size + i), 1})
			if err := arith.Combine(values[size+i:][:1], values[:size], matrix.Row(i)); err != nil {
				t.Fatal(err)
			}
		}

		var program Program
		solution, err := Solve(checks, unknown)
		if err == nil {
			program, err = solution.Compile(Range(Var(size), size), Range(0, size))
		}
		if _, singular := matrix.Inverse(); singular != nil {
			if !errors.Is(err, ErrUndetermined) {
				t.Fatalf("trial %d is singular, but gave %v", trial, err)
			}
			continue
		}
		if err != nil {
			t.Fatalf("trial %d: %v", trial, err)
		}
		out := make([][]byte, size)
		for i := range out {
			out[i] = []byte{0xAA, 0x55}
		}
		if err := program.Run(values[size:], out); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(bytes.Join(out, nil), bytes.Join(values[:size], nil)) {
			t.Fatalf("trial %d has the wrong solution", trial)
		}
		solved++
	}
	if solved < 200 || solved > 500 {
		t.Errorf("%d of 600 systems were regular, which leaves one case barely tested", solved)
	}
}

func TestSumsOverTheSameInputsBecomeOneKernelCall(t *testing.T) {
	p, err := Evaluate([]Sum{{{0, 1}, {1, 1}, {2, 1}}, {{0, 2}, {1, 3}, {2, 4}}, {{0, 5}, {2, 6}}})
	if want := []byte{1, 1, 1, 2, 3, 4, 5, 0, 6}; err != nil || !bytes.Equal(p.matrix, want) {
		t.Errorf("matrix %v and error %v, want %v", p.matrix, err, want)
	}
}

func TestProportionalInputsAreAddedUpFirst(t *testing.T) {
	var sums []Sum
	for i := range maxFused {
		c := arith.Exp(i)
		sums = append(sums, Sum{{0, c}, {1, 1}, {2, arith.Mul(7, c)}})
	}
	p, err := Evaluate(sums)
	if want := []call{{1, 2}, {maxFused, 2}}; err != nil || !slices.Equal(p.calls, want) {
		t.Fatalf("calls %v and error %v, want %v", p.calls, err, want)
	}
	out := slices.Collect(slices.Chunk(make([]byte, len(sums)), 1))
	if err := p.Run([][]byte{{3}, {5}, {9}}, out); err != nil {
		t.Fatal(err)
	}
	for i, got := range out {
		if want := arith.Mul(arith.Exp(i), 3^arith.Mul(7, 9)) ^ 5; got[0] != want {
			t.Errorf("output %d is %d, want %d", i, got[0], want)
		}
	}
}

func TestAPlainSumGoesLastWithItsInputsFirst(t *testing.T) {
	got := step{out: []Var{7, 8}, in: []Var{0, 1, 2}, coef: []byte{1, 0, 1, 2, 3, 4}}.plainLast()
	want := step{out: []Var{8, 7}, in: []Var{0, 2, 1}, coef: []byte{2, 4, 3, 1, 1, 0}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
