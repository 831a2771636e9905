package arith

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// eachKernel makes each kernel active in turn, and skips by name those that
// this machine cannot run.
func eachKernel[T interface {
	testing.TB
	Run(string, func(T)) bool
}](t T, run func(T)) {
	defer func(chosen kernel) { active = chosen }(active)
	for k, name := range kernelNames {
		t.Run(name, func(t T) {
			if !slices.Contains(usableKernels(), kernel(k)) {
				t.Skipf("this machine or build cannot run the %s kernel", name)
			}
			active = kernel(k)
			run(t)
		})
	}
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func randomBytes(random *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

func coefficients(random *rand.Rand, f form, outputs, inputs int) []byte {
	coef := randomBytes(random, outputs*inputs)
	for i := range coef {
		switch f {
		case xor:
			coef[i] = 1
		case delta:
			coef[i] = coef[i&^1]
		}
	}
	if f == balanced && len(coef) > 0 {
		balance(inputs, coef)
	}
	if f == summed && len(coef) > 0 {
		sumFirst(1+random.IntN(inputs), inputs, coef)
	}
	return coef
}

// inputCounts gives each form a number of inputs that it can have.
func inputCounts(random *rand.Rand) []int {
	some := func() int { return 1 + random.IntN(24) }
	return []int{general: some(), delta: 2, xor: some(), balanced: some(), summed: some()}
}

func call(out, in [][]byte, coef []byte, add bool) error {
	if add {
		return Accumulate(out, in, coef)
	}
	return Combine(out, in, coef)
}

// addProduct is the definition. It is exempt from the race detector, under
// which it would take most of a minute.
//
//go:norace
func addProduct(dst, src []byte, c byte) {
	for p, v := range src {
		dst[p] ^= products[c][v]
	}
}

// checkAgainstDefinition places the slices at random alignments between guard
// bytes in one arena, and compares the whole arena afterwards.
func checkAgainstDefinition(t *testing.T, random *rand.Rand, outputs, inputs, size int, coef []byte) {
	t.Helper()
	const guard = 64
	slot := size + 3*guard
	got := randomBytes(random, (outputs+inputs)*slot)
	want := slices.Clone(got)
	var gots, wants [][]byte
	for i := range outputs + inputs {
		at := i*slot + guard + random.IntN(guard)
		gots, wants = append(gots, got[at:at+size]), append(wants, want[at:at+size])
	}
	for _, add := range []bool{true, false} {
		for i, dst := range wants[:outputs] {
			if !add {
				clear(dst)
			}
			for j, src := range wants[outputs:] {
				addProduct(dst, src, coef[i*inputs+j])
			}
		}
		if err := call(gots[:outputs], gots[outputs:], coef, add); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("wrong bytes for %d outputs, %d inputs, size %d, add %v, coefficients %x", outputs, inputs, size, add, coef)
		}
	}
}

func TestEveryShape(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		random := newRandom()
		for outputs := range 2*passOutputs + 2 {
			for _, inputs := range []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 23} {
				for _, size := range []int{0, 1, 64, 255, 256, 623} {
					for _, f := range []form{general, delta, xor, balanced, summed} {
						checkAgainstDefinition(t, random, outputs, inputs, size, coefficients(random, f, outputs, inputs))
					}
				}
			}
		}
	})
}

func TestEveryLength(t *testing.T) {
	sizes := []int{4096, spanBytes - 1, spanBytes, spanBytes + 1, 2*spanBytes + 333}
	for size := range 530 {
		sizes = append(sizes, size)
	}
	eachKernel(t, func(t *testing.T) {
		random := newRandom()
		for _, size := range sizes {
			outputs := 1 + random.IntN(passOutputs+2)
			for f, inputs := range inputCounts(random) {
				checkAgainstDefinition(t, random, outputs, inputs, size, coefficients(random, form(f), outputs, inputs))
			}
		}
	})
}

func TestLongSlicesOfManyInputs(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		random := newRandom()
		for outputs := 1; outputs <= passOutputs; outputs++ {
			for _, f := range []form{general, xor, balanced, summed} {
				inputs, size := 12+random.IntN(12), spanBytes/2+random.IntN(256)
				checkAgainstDefinition(t, random, outputs, inputs, size, coefficients(random, f, outputs, inputs))
			}
		}
	})
}

func TestAlmostASpecialForm(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		random := newRandom()
		for _, f := range []form{delta, xor, balanced, summed} {
			for outputs := passOutputs; outputs <= passOutputs+1; outputs++ {
				for odd := range outputs * 2 {
					coef := coefficients(random, f, outputs, 2)
					coef[odd] ^= 0x40
					checkAgainstDefinition(t, random, outputs, 2, 100, coef)
				}
			}
		}
	})
}

func TestSpecialFormsAreRecognized(t *testing.T) {
	random := newRandom()
	for f, inputs := range inputCounts(random) {
		if got := formOf(3, inputs, coefficients(random, form(f), 3, inputs)); got != form(f) {
			t.Errorf("form %d was taken for %d", f, got)
		}
	}
}

func TestEveryProduct(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		everyByte := make([]byte, 256)
		for i := range everyByte {
			everyByte[i] = byte(i)
		}
		table := NewMatrix(256, 256)
		if err := Combine(table.rowSlices(), [][]byte{everyByte}, everyByte); err != nil {
			t.Fatal(err)
		}
		for i, got := range table.entries {
			if a, b := byte(i>>8), byte(i); got != longMul(a, b) {
				t.Fatalf("%#x times %#x gave %#x, want %#x", a, b, got, longMul(a, b))
			}
		}
	})
}

func TestWrongSizesWriteNothing(t *testing.T) {
	for name, c := range map[string]struct {
		out, in []int
		coefs   int
	}{
		"few coefficients":  {[]int{64, 64}, []int{64, 64}, 3},
		"many coefficients": {[]int{64}, []int{64}, 2},
		"short input":       {[]int{64}, []int{64, 63}, 2},
		"long input":        {[]int{64}, []int{65}, 1},
		"short output":      {[]int{64, 63}, []int{64}, 2},
		"empty first":       {[]int{0, 64}, []int{64}, 2},
		"no inputs":         {[]int{64, 63}, nil, 0},
		"no outputs":        {nil, []int{64, 63}, 0},
	} {
		filled := func(sizes []int) (list [][]byte) {
			for _, size := range sizes {
				list = append(list, bytes.Repeat([]byte{7}, size))
			}
			return list
		}
		for _, add := range []bool{true, false} {
			out := filled(c.out)
			if err := call(out, filled(c.in), powers[1:][:c.coefs], add); !errors.Is(err, ErrSize) {
				t.Errorf("%s: got %v, want ErrSize", name, err)
			}
			if !slices.EqualFunc(out, filled(c.out), bytes.Equal) {
				t.Errorf("%s: an output was written", name)
			}
		}
	}
}

func TestArgumentsStayOnTheStack(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		allocs := testing.AllocsPerRun(10, func() {
			var a, b, sum [100]byte
			out, in := [][]byte{sum[:]}, [][]byte{a[:], b[:]}
			for _, coef := range [][]byte{{2, 3}, {2, 2}, {1, 1}} {
				if Combine(out, in, coef) != nil || Accumulate(out, in, coef) != nil {
					t.Error("sizes that fit were refused")
				}
			}
		})
		if allocs != 0 {
			t.Errorf("%v allocations, want none", allocs)
		}
	})
}

func TestConcurrentCallsShareInputs(t *testing.T) {
	in := [][]byte{randomBytes(newRandom(), 4099)}
	var group sync.WaitGroup
	for c := range byte(8) {
		group.Go(func() {
			out := [][]byte{make([]byte, len(in[0]))}
			if err := Combine(out, in, []byte{c}); err != nil {
				t.Error(err)
			}
			if !slices.EqualFunc(out[0], in[0], func(got, v byte) bool { return got == Mul(c, v) }) {
				t.Errorf("wrong products for %d", c)
			}
		})
	}
	group.Wait()
}
