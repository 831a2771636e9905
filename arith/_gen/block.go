package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	lineBytes = 64
	// prefetchBytes is how far ahead of its loads a block prefetches. Further
	// ahead, slices that are a multiple of 4 KiB apart evict each other's lines.
	prefetchBytes = 256
)

// block emits the code for a few vectors of every output.
type block struct {
	kernel
	// sums is indexed by output, then by vector.
	sums [][]reg.VecVirtual
	// in and coef point at an input's header and its first coefficient.
	in, coef reg.Register
	// offset is where the block starts, in bytes past pos.
	offset int
	// mask selects the bytes before the end, or is nil for whole vectors.
	mask     Op
	prefetch bool
	// pastOnes is set for the inputs that the summed form's last output leaves out.
	pastOnes bool
}

func (k kernel) newBlock(outputs, vectors int) *block {
	b := &block{kernel: k, sums: make([][]reg.VecVirtual, outputs)}
	for i := range b.sums {
		for range vectors {
			b.sums[i] = append(b.sums[i], k.vector())
		}
	}
	return b
}

// multiplied is the number of outputs that take products. Any other is the last,
// and takes the inputs as they are.
func (b *block) multiplied() int {
	if b.form == general || b.form == delta {
		return len(b.sums)
	}
	return len(b.sums) - 1
}

// take adds some inputs into the sums, or starts the sums with them if fresh is
// set. It loads each vector and each output's factors just before their first
// use. Whichever kind is fewer stays in registers while the other passes through.
func (b *block) take(sources []reg.Register, factorsOf func(output int) parts, fresh bool) {
	outputs, vectors := b.multiplied(), len(b.sums[0])
	if outputs == 0 {
		for v := range vectors {
			b.inputParts(sources, v, fresh)
		}
	}
	factors, xs := make([]parts, outputs), make([]parts, vectors)
	for n := range outputs * vectors {
		i, v := n/vectors, n%vectors
		if outputs < vectors {
			i, v = n%outputs, n/outputs
		}
		if xs[v] == nil {
			xs[v] = b.inputParts(sources, v, fresh)
		}
		if factors[i] == nil {
			factors[i] = factorsOf(i)
		}
		b.multiply(xs[v], factors[i], b.sums[i][v], fresh)
	}
}

// inputParts reads vector v of the inputs, adds it to the output that takes no
// products, and prepares it for those that do.
func (b *block) inputParts(sources []reg.Register, v int, fresh bool) (x parts) {
	var inputs []reg.VecVirtual
	for _, source := range sources {
		if b.prefetch && v*b.vectorBytes()%lineBytes == 0 {
			PREFETCHT0(b.at(source, v).Offset(prefetchBytes))
		}
		inputs = append(inputs, b.read(source, v))
	}
	switch {
	case b.form == delta:
		b.add(inputs[1:], inputs[0], false)
		inputs = inputs[:1]
	case b.form == balanced, b.form == summed && !b.pastOnes:
		b.add(inputs, b.sums[b.multiplied()][v], fresh)
	case b.form == xor:
		b.add(inputs, b.sums[0][v], fresh)
		return nil
	}
	for _, input := range inputs {
		x = append(x, b.split(input, b.nibbleMask)...)
	}
	return x
}

// factors looks up the coefficients of output i for a run of inputs. Under the
// delta form, the two inputs have one between them.
func (b *block) factors(i, first, inputs int) (f parts) {
	if b.form == delta {
		inputs = 1
	}
	for j := range inputs {
		f = append(f, b.factor(b.table, b.coefficient(i, first+j))...)
	}
	return f
}

// coefficient addresses the coefficient of output i for the input j past b.coef.
func (b *block) coefficient(i, j int) Mem {
	return []Mem{
		{Base: b.coef},
		{Base: b.coef, Index: b.stride, Scale: 1},
		{Base: b.coef, Index: b.stride, Scale: 2},
		{Base: b.coef, Index: b.stride3, Scale: 1},
	}[i].Offset(j)
}

// balance completes the last output of the balanced form, which so far is the
// sum of the inputs, by taking the other outputs off it.
func (b *block) balance() {
	if b.form != balanced {
		return
	}
	for v, last := range b.sums[b.multiplied()] {
		var others []reg.VecVirtual
		for _, sums := range b.sums[:b.multiplied()] {
			others = append(others, sums[v])
		}
		b.add(others, last, false)
	}
}

// addOutputs adds what the outputs hold to the sums. It goes before any store,
// because a load waits for an earlier store that is a multiple of 4 KiB away.
func (b *block) addOutputs(target func(output int) reg.Register) {
	for i, sums := range b.sums {
		base := target(i)
		for v, sum := range sums {
			b.xor(b.read(base, v), sum, sum)
		}
	}
}

func (b *block) storeOutputs(target func(output int) reg.Register) {
	for i, sums := range b.sums {
		base := target(i)
		for v, sum := range sums {
			b.store(sum, b.mask, b.at(base, v))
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
	return Mem{Base: base, Index: b.pos, Scale: 1, Disp: b.offset + v*b.vectorBytes()}
}
