//go:build !purego

package arith

import "github.com/klauspost/cpuid/v2"

// bitMatrices[c] is multiplication by c, as an operand of GF2P8AFFINEQB. GFNI's
// own multiplication is of no use, being fixed to the polynomial 0x11B.
var bitMatrices = bitMatrixTable()

func bitMatrixTable() *[256]uint64 {
	table := new([256]uint64)
	for c := range table {
		for j := range 8 {
			column := uint64(products[c][1<<j])
			for i := range 8 {
				table[c] |= (column >> i & 1) << (8*(7-i) + j)
			}
		}
	}
	return table
}

// vectorKernels lists the assembly that this processor can run, fastest first.
func vectorKernels() []kernel {
	var kernels []kernel
	for _, k := range []kernel{avx512GFNI, avx2GFNI, avx2} {
		if cpuid.CPU.Supports(features[k]...) {
			kernels = append(kernels, k)
		}
	}
	return kernels
}

var features = map[kernel][]cpuid.FeatureID{
	avx2:       {cpuid.AVX, cpuid.AVX2},
	avx2GFNI:   {cpuid.AVX, cpuid.AVX2, cpuid.GFNI},
	avx512GFNI: {cpuid.AVX, cpuid.AVX512F, cpuid.AVX512BW, cpuid.BMI2, cpuid.GFNI},
}

// vectorPass computes as much of the bytes [from, to) as the assembly can, and
// returns where it stopped. It needs an input, and from one to passOutputs
// outputs; the xor form takes only one.
func (k kernel) vectorPass(f form, out, in [][]byte, coef []byte, from, to int, add bool) int {
	const avx2Bytes = 32
	ones := 0
	if f == summed {
		ones = leadingOnes(coef[len(coef)-len(in):])
	}
	switch k {
	case avx512GFNI:
		switch f {
		case general:
			generalAVX512GFNI(bitMatrices, out, in, coef, from, to, add)
		case delta:
			deltaAVX512GFNI(bitMatrices, out, in, coef, from, to, add)
		case xor:
			xorAVX512GFNI(out, in, from, to, add)
		case balanced:
			balancedAVX512GFNI(bitMatrices, out, in, coef, from, to, add)
		case summed:
			summedAVX512GFNI(bitMatrices, out, in, coef, ones, from, to, add)
		}
		return to
	case avx2GFNI:
		switch f {
		case general:
			generalAVX2GFNI(bitMatrices, out, in, coef, from, to, add)
		case delta:
			deltaAVX2GFNI(bitMatrices, out, in, coef, from, to, add)
		case xor:
			xorAVX2(out, in, from, to, add)
		case balanced:
			balancedAVX2GFNI(bitMatrices, out, in, coef, from, to, add)
		case summed:
			summedAVX2GFNI(bitMatrices, out, in, coef, ones, from, to, add)
		}
	case avx2:
		switch f {
		case general:
			generalAVX2(nibbleProducts, out, in, coef, from, to, add)
		case delta:
			deltaAVX2(nibbleProducts, out, in, coef, from, to, add)
		case xor:
			xorAVX2(out, in, from, to, add)
		case balanced:
			balancedAVX2(nibbleProducts, out, in, coef, from, to, add)
		case summed:
			summedAVX2(nibbleProducts, out, in, coef, ones, from, to, add)
		}
	default:
		return from
	}
	return to - (to-from)%avx2Bytes
}
