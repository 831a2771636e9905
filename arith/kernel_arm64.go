//go:build !purego

package arith

import "github.com/klauspost/cpuid/v2"

// vectorKernels lists the assembly that this processor can run.
func vectorKernels() []kernel {
	if cpuid.CPU.Supports(cpuid.ASIMD) {
		return []kernel{neon}
	}
	return nil
}

// vectorPass computes as much of the bytes [from, to) as the assembly can, and
// returns where it stopped. It needs an input, and from one to passOutputs
// outputs; the xor form takes only one.
func (k kernel) vectorPass(f form, out, in [][]byte, coef []byte, from, to int, add bool) int {
	const blockBytes = 64
	to -= (to - from) % blockBytes
	if k != neon || from == to {
		return from
	}
	if f == xor {
		xorNEON(out, in, from, to, add)
	} else {
		multiplyNEON(nibbleProducts, out, in, coef, from, to, add, f == delta)
	}
	return to
}

//go:noescape
func multiplyNEON(table *[256][32]byte, out, in [][]byte, coef []byte, from, to int, add, paired bool)

//go:noescape
func xorNEON(out, in [][]byte, from, to int, add bool)
