package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// unrolledInputs is how many inputs, after the first, get load instructions of
// their own. Each of those has a constant stride, which the processor's
// prefetcher can follow.
const unrolledInputs = 10

// blockLoops handles any number of inputs, and leaves less than a block undone.
func (k kernel) blockLoops(outputs int) {
	vectors := k.blockVectors(outputs)
	many := fmt.Sprintf("out%dMany", outputs)
	CMPQ(k.stride, U8(1+unrolledInputs))
	JA(LabelRef(many))
	k.newBlock(outputs, vectors).loop(fmt.Sprintf("out%dFew", outputs), unrolledInputs)

	// The processor loses track of more inputs than that, and would wait for
	// every line that is not in cache.
	b := k.newBlock(outputs, vectors)
	b.prefetch = true
	b.loop(many, 2)
}

// lastLoop goes vector by vector. Under AVX-512 they are masked, so that they
// reach the very end.
func (k kernel) lastLoop(outputs int) {
	k.newBlock(outputs, 1).loop(fmt.Sprintf("out%dLast", outputs), 1)
}

// loop repeats the block for as long as it fits.
func (b *block) loop(name string, unrolled int) {
	size := len(b.sums[0]) * b.vectorBytes()
	Label(name)
	if b.avx512 && len(b.sums[0]) == 1 {
		b.maskBytesLeft(name + "Done")
	} else {
		b.unlessBytesLeft(size, name+"Done")
	}
	b.takeInputs(name, unrolled)
	b.balance()

	target := func(i int) reg.Register { return pointer(b.out, i) }
	unlessAdd(name + "Store")
	b.addOutputs(target)
	Label(name + "Store")
	b.storeOutputs(target)
	ADDQ(U32(size), b.pos)
	JMP(LabelRef(name))
	Label(name + "Done")
}

// maskBytesLeft sets the mask, or jumps to the label if no bytes are left.
func (b *block) maskBytesLeft(label string) {
	left := GP64()
	MOVQ(b.end, left)
	SUBQ(b.pos, left)
	JLE(LabelRef(label))
	// BZHI reads one byte of left: enough, as less than a block remains.
	bits := GP64()
	MOVQ(I32(-1), bits)
	BZHIQ(left, bits, bits)
	b.mask = K()
	KMOVQ(bits, b.mask)
}

// takeInputs makes the sums from all the inputs.
func (b *block) takeInputs(name string, unrolled int) {
	in := Load(Param("in").Base(), GP64())
	if b.form != xor {
		b.coef = Load(Param("coef").Base(), GP64())
	}
	step := func(j, inputs int, fresh bool) {
		b.take(pointers(in, j, inputs), func(i int) parts { return b.factors(i, j, inputs) }, fresh)
	}
	if b.form == delta {
		step(0, 2, true)
		return
	}
	step(0, 1, true)

	left := GP64()
	MOVQ(b.stride, left)
	advance := func(inputs int) {
		ADDQ(U32(inputs*sliceBytes), in)
		if b.form != xor {
			ADDQ(U8(inputs), b.coef)
		}
		SUBQ(U8(inputs), left)
	}
	together := 1
	if b.avx512 && unrolled > 1 {
		// Pairs halve the number of XORs. An unpaired input goes before them.
		together = 2
		TESTQ(U32(1), left)
		JNZ(LabelRef(name + "Inputs"))
		step(1, 1, false)
		advance(1)
	}
	Label(name + "Inputs")
	for j := 1; j <= unrolled; j += together {
		CMPQ(left, U8(j))
		JE(LabelRef(name + "Taken"))
		step(j, together, false)
	}
	advance(unrolled)
	JMP(LabelRef(name + "Inputs"))
	Label(name + "Taken")
}
