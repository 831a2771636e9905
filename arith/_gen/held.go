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
	for inputs := 1; inputs <= k.heldInputs(outputs); inputs++ {
		other := fmt.Sprintf("out%dNotIn%d", outputs, inputs)
		CMPQ(k.stride, U8(inputs))
		JNE(LabelRef(other))
		k.heldLoop(inputs, outputs)
		Label(other)
	}
}

// heldInputs is the most inputs that have a heldLoop with this many outputs.
func (k kernel) heldInputs(outputs int) int {
	switch {
	case k.form == summed:
		return 0
	case k.form == xor, k.gfni && outputs == 1:
		return 7
	case k.gfni && outputs == 2:
		return 4
	default:
		return 0
	}
}

// heldLoop handles one exact shape, with every pointer and factor loaded once
// beforehand. It leaves fewer than two vectors undone.
func (k kernel) heldLoop(inputs, outputs int) {
	const vectors = 2
	name := fmt.Sprintf("out%din%d", outputs, inputs)
	b := k.newBlock(outputs, 1)
	b.rewind()
	factors := make([]parts, b.multiplied())
	for i := range factors {
		factors[i] = b.factors(i, 0, inputs)
	}
	sources := pointers(b.in, 0, inputs)
	targets := pointers(k.out, 0, outputs)
	target := func(i int) reg.Register { return targets[i] }

	unlessAdd(name + "Fresh")
	size := vectors * k.vectorBytes()
	for _, add := range []bool{true, false} {
		top := name + "Fresh"
		if add {
			top = name + "Add"
		}
		Label(top)
		k.unlessBytesLeft(size, name+"Done")
		for b.offset = 0; b.offset < size; b.offset += k.vectorBytes() {
			b.take(sources, func(i int) parts { return factors[i] }, true)
			b.balance()
			if add {
				b.addOutputs(target)
			}
			b.storeOutputs(target)
		}
		ADDQ(U32(size), k.pos)
		JMP(LabelRef(top))
	}
	Label(name + "Done")
}
