package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// block emits the code for one block of every output.
type block struct {
	kernel
	// sums is indexed by output, then by vector.
	sums [][]reg.VecVirtual
	// in and coef point at an input's header and its first coefficient.
	in, coef reg.Register
	// mask selects the bytes before the end, or is nil for whole vectors.
	mask Op
}

// loop handles blocks of the given number of vectors for as long as they fit.
// Under AVX-512 single vectors are masked, so that they reach the very end.
func (k kernel) loop(outputs, vectors int) {
	name := fmt.Sprintf("out%dvec%d", outputs, vectors)
	size := vectors * k.vectorBytes()
	b := block{kernel: k, sums: make([][]reg.VecVirtual, outputs)}
	for i := range b.sums {
		for range vectors {
			b.sums[i] = append(b.sums[i], k.vector())
		}
	}

	Label(name)
	if k.avx512 && vectors == 1 {
		left := GP64()
		MOVQ(k.end, left)
		SUBQ(k.pos, left)
		JLE(LabelRef(name + "Done"))
		// BZHI reads one byte of left: enough, as less than a block remains.
		bits := GP64()
		MOVQ(I32(-1), bits)
		BZHIQ(left, bits, bits)
		b.mask = K()
		KMOVQ(bits, b.mask)
	} else {
		k.unlessBytesLeft(size, name+"Done")
	}
	b.start(name)
	if k.form != delta {
		b.remainingInputs(name)
	}
	b.eachSum(func(sum reg.VecVirtual, at Mem) { k.store(sum, b.mask, at) })
	ADDQ(U32(size), k.pos)
	JMP(LabelRef(name))
	Label(name + "Done")
}

// start makes the sums from the first input, and from the outputs if add is set.
func (b *block) start(name string) {
	b.in = Load(Param("in").Base(), GP64())
	if b.form != xor {
		b.coef = Load(Param("coef").Base(), GP64())
	}
	add := Load(Param("add"), GP8())
	TESTB(add, add)
	JZ(LabelRef(name + "Fresh"))
	b.eachSum(func(sum reg.VecVirtual, at Mem) { b.load(at, b.mask, sum) })
	b.step(0, 1, false)
	JMP(LabelRef(name + "Started"))
	Label(name + "Fresh")
	b.step(0, 1, true)
	Label(name + "Started")
}

// remainingInputs takes in every input but the first.
func (b *block) remainingInputs(name string) {
	left := GP64()
	MOVQ(b.stride, left)
	advance := func(inputs int) {
		ADDQ(U32(inputs*sliceBytes), b.in)
		if b.form != xor {
			ADDQ(U8(inputs), b.coef)
		}
		SUBQ(U8(inputs), left)
	}

	// Unrolling gives each input load instructions of its own, whose constant
	// stride the processor's prefetcher can follow.
	unrolled, together := 1, 1
	if len(b.sums[0]) > 1 {
		unrolled = 10
		if b.avx512 && b.form == general {
			// Pairs halve the number of XORs. An unpaired input goes before them.
			together = 2
			TESTQ(U32(1), left)
			JNZ(LabelRef(name + "Inputs"))
			b.step(1, 1, false)
			advance(1)
		}
	}
	Label(name + "Inputs")
	for j := 1; j <= unrolled; j += together {
		CMPQ(left, U8(j))
		JE(LabelRef(name + "Store"))
		b.step(j, together, false)
	}
	advance(unrolled)
	JMP(LabelRef(name + "Inputs"))
	Label(name + "Store")
}

// step takes the given number of inputs into the sums, starting j past b.in.
// Under the delta form, the difference of the two inputs counts as one.
func (b *block) step(j, inputs int, fresh bool) {
	switch b.form {
	case general:
		b.multiplyIn(pointers(b.in, j, inputs), j, inputs, fresh)
	case delta:
		b.multiplyIn(pointers(b.in, 0, 2), 0, 1, fresh)
	case xor:
		b.xorIn(pointer(b.in, j), fresh)
	}
}

func (b *block) xorIn(source reg.Register, fresh bool) {
	for v, sum := range b.sums[0] {
		if fresh {
			b.load(b.at(source, v), b.mask, sum)
		} else {
			b.xor(b.read(source, v), sum, sum)
		}
	}
}

// multiplyIn loads each vector and each factor just before its first use.
// Whichever kind is fewer stays in registers while the other passes through.
func (b *block) multiplyIn(sources []reg.Register, j, inputs int, fresh bool) {
	outputs, vectors := len(b.sums), len(b.sums[0])
	factors, xs := make([]parts, outputs), make([]parts, vectors)
	for n := range outputs * vectors {
		i, v := n/vectors, n%vectors
		if outputs < vectors {
			i, v = n%outputs, n/outputs
		}
		if xs[v] == nil {
			xs[v] = b.inputParts(sources, v)
		}
		if factors[i] == nil {
			factors[i] = b.factors(i, j, inputs)
		}
		b.multiply(xs[v], factors[i], b.sums[i][v], fresh)
	}
}

func (b *block) inputParts(sources []reg.Register, v int) (x parts) {
	if b.form == delta {
		difference := b.read(sources[0], v)
		b.xor(b.read(sources[1], v), difference, difference)
		return b.split(difference, b.nibbleMask)
	}
	for _, source := range sources {
		x = append(x, b.split(b.read(source, v), b.nibbleMask)...)
	}
	return x
}

// factors looks up the coefficients of output i for a run of inputs.
func (b *block) factors(i, first, inputs int) (f parts) {
	for j := range inputs {
		f = append(f, b.factor(b.table, b.coefficient(i, first+j))...)
	}
	return f
}

// coefficient addresses the coefficient of output i for the input j past b.in.
func (b *block) coefficient(i, j int) Mem {
	return []Mem{
		{Base: b.coef},
		{Base: b.coef, Index: b.stride, Scale: 1},
		{Base: b.coef, Index: b.stride, Scale: 2},
		{Base: b.coef, Index: b.stride3, Scale: 1},
	}[i].Offset(j)
}

// eachSum calls f with every sum and its place in the outputs.
func (b *block) eachSum(f func(sum reg.VecVirtual, at Mem)) {
	for i, sums := range b.sums {
		target := pointer(b.out, i)
		for v, sum := range sums {
			f(sum, b.at(target, v))
		}
	}
}

func (b *block) read(source reg.Register, v int) reg.VecVirtual {
	x := b.vector()
	b.load(b.at(source, v), b.mask, x)
	return x
}

// at addresses vector v of this block in the slice that starts at base.
func (b *block) at(base reg.Register, v int) Mem {
	return Mem{Base: base, Index: b.pos, Scale: 1, Disp: v * b.vectorBytes()}
}
