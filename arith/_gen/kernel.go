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
	general  form = "general"
	delta    form = "delta"
	xor      form = "xor"
	balanced form = "balanced"
	summed   form = "summed"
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
	nibbleMask      reg.VecVirtual
}

func emitKernel(set instructionSet, f form) {
	k := kernel{instructionSet: set, form: f}
	minOutputs, maxOutputs := 1, 4
	if f == balanced || f == summed {
		minOutputs = 2 // with one, it is the xor form
	}
	if f == xor {
		maxOutputs = 1
		TEXT(string(f)+set.name, NOSPLIT, "func(out, in [][]byte, from, to int, add bool)")
	} else {
		numbers := "from, to"
		if f == summed {
			numbers = "ones, from, to"
		}
		TEXT(string(f)+set.name, NOSPLIT,
			"func(table "+set.tableType()+", out, in [][]byte, coef []byte, "+numbers+" int, add bool)")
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

	count := Load(Param("out").Len(), GP64())
	for outputs := maxOutputs; outputs >= minOutputs; outputs-- {
		fewer := fmt.Sprintf("below%d", outputs)
		if outputs > minOutputs {
			CMPQ(count, U8(outputs))
			JB(LabelRef(fewer))
		}
		if f == delta {
			k.heldLoop(2, outputs)
		} else {
			k.heldShapes(outputs)
			k.blockLoops(outputs)
		}
		k.lastLoop(outputs)
		VZEROUPPER()
		RET()
		if outputs > minOutputs {
			Label(fewer)
		}
	}
}

func (k kernel) unlessBytesLeft(n int, label string) {
	next := GP64()
	LEAQ(Mem{Base: k.pos, Disp: n}, next)
	CMPQ(next, k.end)
	JA(LabelRef(label))
}

// unlessAdd jumps to the label if the outputs are to be overwritten.
func unlessAdd(label string) {
	add := Load(Param("add"), GP8())
	TESTB(add, add)
	JZ(LabelRef(label))
}

// pointer loads the start of the i-th slice of a list of headers.
func pointer(headers reg.Register, i int) reg.Register {
	p := GP64()
	MOVQ(Mem{Base: headers, Disp: i * sliceBytes}, p)
	return p
}

func pointers(headers reg.Register, first, n int) (list []reg.Register) {
	for i := range n {
		list = append(list, pointer(headers, first+i))
	}
	return list
}
