// Package arith computes in GF(2^8), with the polynomial 0x11D and the generator 2.
package arith

import "errors"

// ErrSize is returned when slices or matrices have sizes that do not fit together.
var ErrSize = errors.New("arith: sizes do not match")

type kernel struct{}

var active kernel

// Kernel returns the name of the path in use.
func Kernel() string { return "go" }

// Combine sets out[i] to the sum over j of coef[i*len(in)+j] times in[j].
func Combine(out, in [][]byte, coef []byte) error { return combine(out, in, coef, false) }

// Accumulate is like Combine, but adds each sum to what out[i] holds.
func Accumulate(out, in [][]byte, coef []byte) error { return combine(out, in, coef, true) }

func combine(out, in [][]byte, coef []byte, add bool) error {
	if len(coef) != len(out)*len(in) {
		return ErrSize
	}
	n := -1
	for _, list := range [][][]byte{out, in} {
		for _, s := range list {
			if n >= 0 && len(s) != n {
				return ErrSize
			}
			n = len(s)
		}
	}
	active.apply(out, in, coef, add)
	return nil
}

func (kernel) apply(out, in [][]byte, coef []byte, add bool) {
	for i, dst := range out {
		if !add {
			clear(dst)
		}
		for j, src := range in {
			for p, v := range src {
				dst[p] ^= Mul(coef[i*len(in)+j], v)
			}
		}
	}
}
