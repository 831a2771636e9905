package arith

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
)

const kernelVariable = "ECFS_KERNEL"

var active = choose(os.Getenv(kernelVariable), os.Stderr)

// Kernel returns the name of the kernel in use, as the package comment lists them.
func Kernel() string { return active.String() }

// usableKernels lists the kernels that this machine can run, fastest first.
func usableKernels() []kernel { return append(vectorKernels(), plainGo) }

// choose returns the wanted kernel if it is usable and sound, and otherwise the
// fastest one that is. An empty name asks for none in particular.
func choose(wanted string, warnings io.Writer) kernel {
	kernels := usableKernels()
	if i := slices.IndexFunc(kernels, func(k kernel) bool { return k.String() == wanted }); i >= 0 {
		first := kernels[i]
		kernels = slices.Insert(slices.Delete(kernels, i, i+1), 0, first)
	} else if wanted != "" {
		fmt.Fprintf(warnings, "ecfs: warning: ignoring %s=%q, which is no kernel that this machine can run; unset it or use one of %v\n",
			kernelVariable, wanted, kernels)
	}
	for i, k := range kernels {
		if k == plainGo || k.agreesWithPlainGo() {
			return k
		}
		fmt.Fprintf(warnings, "ecfs: warning: the %v kernel gave wrong results in its self-test, so falling back to %v; have this machine's processor and memory checked\n",
			k, kernels[i+1])
	}
	return plainGo
}

// agreesWithPlainGo tries each form in each shape that has code of its own,
// and then every coefficient. It delays the start of every program, so the
// slices are only long enough for a block, a single vector and a remainder.
func (k kernel) agreesWithPlainGo() bool {
	const size = 256 + 64 + 7
	// Up to 7 inputs may be held in registers, and more than 20 are prefetched.
	const manyInputs = 21
	random := rand.NewChaCha8([32]byte{})
	matrix := func(rows, cols int) [][]byte {
		m := NewMatrix(rows, cols)
		_, _ = random.Read(m.entries) // never fails
		return m.rowSlices()
	}
	in, got, want := matrix(manyInputs, size), matrix(passOutputs, size), matrix(passOutputs, size)
	agrees := func(outputs int, in [][]byte, coef []byte) bool {
		for _, add := range []bool{true, false} {
			for i := range outputs {
				copy(got[i], want[i])
			}
			k.apply(got[:outputs], in, coef, add)
			plainGo.apply(want[:outputs], in, coef, add)
			if !slices.EqualFunc(got[:outputs], want[:outputs], bytes.Equal) {
				return false
			}
		}
		return true
	}

	pairs := []byte{0x1D, 0x1D, 0x8E, 0x8E, 0x53, 0x53, 0xF2, 0xF2}
	for outputs := 1; outputs <= passOutputs; outputs++ {
		for _, inputs := range []int{1, 2, 3, 4, 5, 6, 7, 8, manyInputs} {
			coef := slices.Clone(powers[100:][:outputs*inputs])
			if !agrees(outputs, in[:inputs], coef) {
				return false
			}
			balance(inputs, coef) // which for one output is the xor form
			if !agrees(outputs, in[:inputs], coef) {
				return false
			}
			sumFirst(1+inputs/2, inputs, coef)
			if !agrees(outputs, in[:inputs], coef) {
				return false
			}
		}
		if !agrees(outputs, in[:2], pairs[:2*outputs]) {
			return false
		}
	}

	const short = 64
	got[0], want[0] = got[0][:short], want[0][:short]
	everyByte := products[1][:]
	in = matrix(len(everyByte), short)
	for _, src := range in {
		// Random bytes alone would miss some entries of the nibble tables.
		for nibble := range byte(16) {
			src[nibble] = nibble<<4 | nibble
		}
	}
	return agrees(1, in, everyByte)
}

// balance sets the last output's coefficients so that each input's add up to 1.
func balance(inputs int, coef []byte) {
	sumFirst(inputs, inputs, coef)
	others := len(coef) - inputs
	for i, c := range coef[:others] {
		coef[others+i%inputs] ^= c
	}
}

// sumFirst makes the last output the plain sum of the first few inputs.
func sumFirst(ones, inputs int, coef []byte) {
	last := coef[len(coef)-inputs:]
	clear(last)
	for j := range ones {
		last[j] = 1
	}
}
