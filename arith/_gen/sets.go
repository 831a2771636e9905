package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// instructionSet says which instructions a kernel may use.
type instructionSet struct {
	name string
	// gfni multiplies by a bit matrix, in place of two table look-ups.
	gfni bool
	// avx512 brings 32 registers of 64 bytes, masks, and a three-way XOR.
	avx512 bool
}

var (
	avx2       = instructionSet{name: "AVX2"}
	avx2GFNI   = instructionSet{name: "AVX2GFNI", gfni: true}
	avx512GFNI = instructionSet{name: "AVX512GFNI", gfni: true, avx512: true}
)

// parts is an input or a coefficient in registers: one vector under GFNI, and
// otherwise one for the low nibbles and one for the high.
type parts []reg.VecVirtual

func (s instructionSet) vectorBytes() int {
	if s.avx512 {
		return 64
	}
	return 32
}

// blockVectors is the length of a block whose sums fill at most half of the registers.
func (s instructionSet) blockVectors(outputs int) int {
	if s.avx512 || outputs <= 2 {
		return 4
	}
	return 2
}

func (s instructionSet) tableType() string {
	if s.gfni {
		return "*[256]uint64"
	}
	return "*[256][32]byte"
}

func (s instructionSet) vector() reg.VecVirtual {
	if s.avx512 {
		return ZMM()
	}
	return YMM()
}

// load reads a vector, or the bytes of it that a non-nil mask selects.
func (s instructionSet) load(from Mem, mask Op, to reg.VecVirtual) {
	switch {
	case mask != nil:
		VMOVDQU8_Z(from, mask, to)
	case s.avx512:
		VMOVDQU64(from, to)
	default:
		VMOVDQU(from, to)
	}
}

// store writes a vector, or the bytes of it that a non-nil mask selects.
func (s instructionSet) store(from reg.VecVirtual, mask Op, to Mem) {
	switch {
	case mask != nil:
		VMOVDQU8(from, mask, to)
	case s.avx512:
		VMOVDQU64(from, to)
	default:
		VMOVDQU(from, to)
	}
}

func (s instructionSet) xor(a, b, to reg.VecVirtual) {
	if s.avx512 {
		VPXORQ(a, b, to)
	} else {
		VPXOR(a, b, to)
	}
}

// xorOfThree is the truth table that makes VPTERNLOG add three vectors.
const xorOfThree = 0x96

// add adds the terms to sum. A fresh sum holds nothing yet, and is overwritten.
func (s instructionSet) add(terms []reg.VecVirtual, sum reg.VecVirtual, fresh bool) {
	for i := 0; i < len(terms); i++ {
		switch paired := i+1 < len(terms); {
		case fresh && i == 0 && paired:
			s.xor(terms[0], terms[1], sum)
			i++
		case fresh && i == 0:
			VMOVAPS(terms[0], sum)
		case s.avx512 && paired:
			VPTERNLOGQ(U8(xorOfThree), terms[i], terms[i+1], sum)
			i++
		default:
			s.xor(terms[i], sum, sum)
		}
	}
}

// lowNibbles returns a vector of 0x0F bytes.
func lowNibbles() reg.VecVirtual {
	scalar, v := GP32(), YMM()
	MOVL(U32(0x0F), scalar)
	VMOVD(scalar, v.AsX())
	VPBROADCASTB(v.AsX(), v)
	return v
}

// split prepares the input x for multiply, and may overwrite it.
func (s instructionSet) split(x, nibbleMask reg.VecVirtual) parts {
	if s.gfni {
		return parts{x}
	}
	high := s.vector()
	VPSRLQ(U8(4), x, high)
	VPAND(nibbleMask, x, x)
	VPAND(nibbleMask, high, high)
	return parts{x, high}
}

// factor looks up the table entry of the coefficient at coef.
func (s instructionSet) factor(table reg.Register, coef Mem) parts {
	c := GP64()
	MOVBQZX(coef, c)
	if s.gfni {
		matrix := s.vector()
		VPBROADCASTQ(Mem{Base: table, Index: c, Scale: 8}, matrix)
		return parts{matrix}
	}
	low, high := s.vector(), s.vector()
	entry := Mem{Base: table, Index: c, Scale: 1}
	SHLQ(U8(5), c)
	VBROADCASTI128(entry, low)
	VBROADCASTI128(entry.Offset(16), high)
	return parts{low, high}
}

// multiply adds the products of matching parts of x and factor to sum. A fresh
// sum holds nothing yet, and is overwritten.
func (s instructionSet) multiply(x, factor parts, sum reg.VecVirtual, fresh bool) {
	product := func(i int, to reg.VecVirtual) reg.VecVirtual {
		if s.gfni {
			VGF2P8AFFINEQB(U8(0), factor[i], x[i], to)
		} else {
			VPSHUFB(x[i], factor[i], to)
		}
		return to
	}
	for i := 0; i < len(x); i++ {
		switch {
		case fresh && i == 0:
			product(i, sum)
		case s.avx512 && i+1 < len(x):
			VPTERNLOGQ(U8(xorOfThree), product(i, s.vector()), product(i+1, s.vector()), sum)
			i++
		default:
			s.xor(product(i, s.vector()), sum, sum)
		}
	}
}
