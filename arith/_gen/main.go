// Command gen writes the amd64 kernels of package arith.
//
// Every kernel walks its slices in blocks of a few vectors. The sums of a block
// stay in registers while all inputs are multiplied into them, so each input is
// read once and each output is written once. Small shapes also keep their
// pointers and coefficients in registers from one block to the next.
package main

import (
	. "github.com/mmcloughlin/avo/build"
)

func main() {
	ConstraintExpr("!purego")
	for _, set := range []instructionSet{avx2, avx2GFNI, avx512GFNI} {
		emitKernel(set, general)
		emitKernel(set, delta)
		emitKernel(set, balanced)
		emitKernel(set, summed)
	}
	// XOR has no use for GFNI, so one routine serves both AVX2 kernels.
	emitKernel(avx2, xor)
	emitKernel(avx512GFNI, xor)
	Generate()
}
