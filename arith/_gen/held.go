package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// heldShapes emits a heldLoop for the small numbers of inputs whose factors all
// fit in registers. Any other number falls through with nothing done.
func (k kernel) heldShapes(outputs int) {
	if k.form != general || !k.gfni || outputs > 2 {
		return
	}
	for inputs := 1; inputs <= 4; inputs++ {
		other := fmt.Sprintf("out%dNotIn%d", outputs, inputs)
		CMPQ(k.stride, U8(inputs))
		JNE(LabelRef(other))
		k.heldLoop(inputs, outputs)
		Label(other)
	}
}

// heldLoop handles one exact shape, with every pointer and factor loaded once
// beforehand. It leaves fewer than two vectors undone.
func (k kernel) heldLoop(inputs, outputs int) {
	const vectors = 2
	name := fmt.Sprintf("out%din%d", outputs, inputs)
	b := block{kernel: k, coef: Load(Param("coef").Base(), GP64())}

	factors := make([]parts, outputs)
	for i := range factors {
		if k.form == delta {
			factors[i] = b.factors(i, 0, 1)
		} else {
			factors[i] = b.factors(i, 0, inputs)
		}
	}
	sources := pointers(Load(Param("in").Base(), GP64()), 0, inputs)
	targets := pointers(k.out, 0, outputs)

	add := Load(Param("add"), GP8())
	TESTB(add, add)
	JZ(LabelRef(name + "Fresh"))
	size := vectors * k.vectorBytes()
	for _, fresh := range []bool{false, true} {
		top := name + "Add"
		if fresh {
			top = name + "Fresh"
		}
		Label(top)
		k.unlessBytesLeft(size, name+"Done")
		for v := range vectors {
			b.heldVector(sources, targets, factors, v, fresh)
		}
		ADDQ(U32(size), k.pos)
		JMP(LabelRef(top))
	}
	Label(name + "Done")
}

func (b *block) heldVector(sources, targets []reg.Register, factors []parts, v int, fresh bool) {
	x := b.inputParts(sources, v)
	sums := make([]reg.VecVirtual, len(targets))
	for i, target := range targets {
		if fresh {
			sums[i] = b.vector()
		} else {
			sums[i] = b.read(target, v)
		}
		b.multiply(x, factors[i], sums[i], fresh)
	}
	// Stores come last, because a load waits for an earlier store that is a
	// multiple of 4 KiB away.
	for i, target := range targets {
		b.store(sums[i], nil, b.at(target, v))
	}
}
