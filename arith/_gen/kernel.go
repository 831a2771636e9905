package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// form is a pattern of coefficients, named as in package arith.
type form string

const (
	general form = "general"
	delta   form = "delta"
	xor     form = "xor"
)

// sliceBytes is the size of a slice header, which starts with its pointer.
const sliceBytes = 24

// kernel holds the registers that live through a whole function.
type kernel struct {
	instructionSet
	form form

	table, out, pos, end reg.Register
	// stride is the distance between the coefficients of adjacent outputs,
	// which is also the number of inputs. stride3 is three times that.
	stride, stride3 reg.Register
	inEnd           reg.Register
	nibbleMask      reg.VecVirtual
}

func emitKernel(set instructionSet, f form) {
	k := kernel{instructionSet: set, form: f}
	maxOutputs := 4
	if f == xor {
		maxOutputs = 1
		TEXT(string(f)+set.name, NOSPLIT, "func(out, in [][]byte, from, to int, add bool)")
	} else {
		TEXT(string(f)+set.name, NOSPLIT,
			"func(table "+set.tableType()+", out, in [][]byte, coef []byte, from, to int, add bool)")
		k.table = Load(Param("table"), GP64())
		if !set.gfni {
			k.nibbleMask = lowNibbles()
		}
	}
	Pragma("noescape")

	k.out = Load(Param("out").Base(), GP64())
	k.pos = Load(Param("from"), GP64())
	k.end = Load(Param("to"), GP64())
	k.stride, k.stride3 = Load(Param("in").Len(), GP64()), GP64()
	LEAQ(Mem{Base: k.stride, Index: k.stride, Scale: 2}, k.stride3)
	k.inEnd = Load(Param("in").Base(), GP64())
	LEAQ(Mem{Base: k.inEnd, Index: k.stride3, Scale: sliceBytes / 3}, k.inEnd)

	count := Load(Param("out").Len(), GP64())
	for outputs := maxOutputs; outputs >= 1; outputs-- {
		fewer := fmt.Sprintf("below%d", outputs)
		if outputs > 1 {
			CMPQ(count, U8(outputs))
			JB(LabelRef(fewer))
		}
		k.loop(outputs, set.blockVectors(outputs))
		k.loop(outputs, 1)
		VZEROUPPER()
		RET()
		if outputs > 1 {
			Label(fewer)
		}
	}
}

// block emits the code for one block of every output.
type block struct {
	kernel
	// sums is indexed by output, then by vector.
	sums [][]reg.VecVirtual
	// in and coef point at the next input's header and its first coefficient.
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
	left := GP64()
	MOVQ(k.end, left)
	SUBQ(k.pos, left)
	if k.avx512 && vectors == 1 {
		JLE(LabelRef(name + "Done"))
		// BZHI reads one byte of left: enough, as less than a block remains.
		bits := GP64()
		MOVQ(I32(-1), bits)
		BZHIQ(left, bits, bits)
		b.mask = K()
		KMOVQ(bits, b.mask)
	} else {
		CMPQ(left, U32(size))
		JL(LabelRef(name + "Done"))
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
	b.step(1, false)
	JMP(LabelRef(name + "Started"))
	Label(name + "Fresh")
	b.step(1, true)
	Label(name + "Started")
}

func (b *block) remainingInputs(name string) {
	if b.avx512 && b.form == general {
		// Taking two inputs at a time halves the number of XORs.
		second := GP64()
		Label(name + "Pair")
		LEAQ(Mem{Base: b.in, Disp: sliceBytes}, second)
		CMPQ(second, b.inEnd)
		JAE(LabelRef(name + "Unpaired"))
		b.step(2, false)
		JMP(LabelRef(name + "Pair"))
		Label(name + "Unpaired")
	}
	CMPQ(b.in, b.inEnd)
	JAE(LabelRef(name + "Store"))
	Label(name + "Input")
	b.step(1, false)
	CMPQ(b.in, b.inEnd)
	JB(LabelRef(name + "Input"))
	Label(name + "Store")
}

// step takes the given number of inputs into the sums, and moves past them.
// Under the delta form, the difference of the two inputs counts as one.
func (b *block) step(inputs int, fresh bool) {
	sources := []reg.Register{pointer(b.in, 0)}
	if inputs == 2 || b.form == delta {
		sources = append(sources, pointer(b.in, 1))
	}
	if b.form == xor {
		b.xorIn(sources[0], fresh)
	} else {
		b.multiplyIn(sources, inputs, fresh)
	}
	if b.form == general {
		ADDQ(U8(inputs), b.coef)
	}
	if b.form != delta {
		ADDQ(U8(inputs*sliceBytes), b.in)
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
func (b *block) multiplyIn(sources []reg.Register, inputs int, fresh bool) {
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
			for j := range inputs {
				factors[i] = append(factors[i], b.factor(b.table, b.coefficient(i, j))...)
			}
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

// coefficient addresses the coefficient of output i for the j-th next input.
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

// pointer loads the start of the i-th slice of a list of headers.
func pointer(headers reg.Register, i int) reg.Register {
	p := GP64()
	MOVQ(Mem{Base: headers, Disp: i * sliceBytes}, p)
	return p
}
