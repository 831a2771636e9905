package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	// unrolledInputs is how many inputs in a row get load instructions of their
	// own. Each of those has a constant stride, which the processor's prefetcher
	// can follow.
	unrolledInputs = 10
	// shortBytes bounds the slices that are taken to be in cache, where
	// prefetching costs a tenth of the speed and brings nothing.
	shortBytes = 8 << 10
)

// blockLoops handles any number of inputs, and leaves less than a block undone.
// The processor loses track of the inputs beyond those unrolled, and would wait
// for every line that is not in cache. So a second loop prefetches, for slices
// that are long or more than twice that many.
func (k kernel) blockLoops(outputs int) {
	plain, ahead := fmt.Sprintf("out%dPlain", outputs), fmt.Sprintf("out%dAhead", outputs)
	CMPQ(k.stride, U8(1+unrolledInputs))
	JBE(LabelRef(plain))
	CMPQ(k.stride, U8(2*unrolledInputs))
	JA(LabelRef(ahead))
	k.unlessBytesLeft(shortBytes+1, plain)

	vectors := k.blockVectors(outputs)
	b := k.newBlock(outputs, vectors)
	b.prefetch = true
	b.loop(ahead, unrolledInputs)
	k.newBlock(outputs, vectors).loop(plain, unrolledInputs)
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
	b.rewind()
	if b.form == delta {
		b.step(0, 2, true)
		return
	}
	b.step(0, 1, true)
	count := GP64()
	if b.form != summed {
		MOVQ(b.stride, count)
		b.takeFollowing(name, count, unrolled)
		return
	}
	b.takeFollowing(name+"Ones", Load(Param("ones"), count), unrolled)

	// Go on from the last input that has a 1.
	b.rewind()
	last, headers := Load(Param("ones"), GP64()), GP64()
	DECQ(last)
	IMUL3Q(U8(sliceBytes), last, headers)
	ADDQ(headers, b.in)
	ADDQ(last, b.coef)
	MOVQ(b.stride, count)
	SUBQ(last, count)
	b.pastOnes = true
	b.takeFollowing(name+"Zeros", count, unrolled)
}

// rewind points the block at the first input.
func (b *block) rewind() {
	b.in = Load(Param("in").Base(), GP64())
	if b.form != xor {
		b.coef = Load(Param("coef").Base(), GP64())
	}
}

// step takes the given number of inputs into the sums, starting j past b.in.
func (b *block) step(j, inputs int, fresh bool) {
	b.take(pointers(b.in, j, inputs), func(i int) parts { return b.factors(i, j, inputs) }, fresh)
}

// takeFollowing takes the inputs after the one at b.in. left counts that one too.
func (b *block) takeFollowing(name string, left reg.Register, unrolled int) {
	advance := func(inputs int) {
		ADDQ(U32(inputs*sliceBytes), b.in)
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
		b.step(1, 1, false)
		advance(1)
	}
	Label(name + "Inputs")
	for j := 1; j <= unrolled; j += together {
		CMPQ(left, U8(j))
		JE(LabelRef(name + "Taken"))
		b.step(j, together, false)
	}
	advance(unrolled)
	JMP(LabelRef(name + "Inputs"))
	Label(name + "Taken")
}
