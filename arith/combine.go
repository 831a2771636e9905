package arith

import (
	"errors"
	"fmt"
)

// ErrSize is wrapped by the error for slices or matrices whose sizes do not fit together.
var ErrSize = errors.New("arith: sizes do not match")

// Combine sets each out[i] to the sum over j of coef[i*len(in)+j] times in[j],
// byte by byte. With no inputs, it fills the outputs with zeros.
//
// The slices in out and in may have any alignment, but need one length, and coef
// needs len(out)*len(in) entries. Otherwise the error wraps [ErrSize] and nothing
// is written. Inputs may overlap each other. An output must overlap no other
// argument: that is not checked, and leaves the outputs undefined.
//
// A call that succeeds allocates nothing, and none keeps its arguments. New
// coefficients cost nothing to prepare. Some patterns take a faster path:
//
//   - all coefficients are 1;
//   - two inputs have equal coefficients in each output;
//   - over at most four outputs, each input's coefficients add up to 1;
//   - the last of at most four outputs has ones, followed only by zeros.
func Combine(out, in [][]byte, coef []byte) error {
	if err := checkSizes(out, in, coef); err != nil {
		return err
	}
	active.apply(out, in, coef, false)
	return nil
}

// Accumulate is like [Combine], but adds each sum to what out[i] already holds.
func Accumulate(out, in [][]byte, coef []byte) error {
	if err := checkSizes(out, in, coef); err != nil {
		return err
	}
	active.apply(out, in, coef, true)
	return nil
}

// checkSizes is all that keeps the assembly within its slices.
func checkSizes(out, in [][]byte, coef []byte) error {
	if int64(len(coef)) != int64(len(out))*int64(len(in)) {
		return fmt.Errorf("%w: %d coefficients for %d outputs of %d inputs; give one for each pair",
			ErrSize, len(coef), len(out), len(in))
	}
	var size int
	if len(out) > 0 {
		size = len(out[0])
	} else if len(in) > 0 {
		size = len(in[0])
	}
	for i, s := range out {
		if len(s) != size {
			return lengthError("output", i, len(s), size)
		}
	}
	for j, s := range in {
		if len(s) != size {
			return lengthError("input", j, len(s), size)
		}
	}
	return nil
}

func lengthError(role string, index, got, want int) error {
	return fmt.Errorf("%w: %s %d has %d bytes, not %d; give all slices one length", ErrSize, role, index, got, want)
}
