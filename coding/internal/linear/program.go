package linear

import (
	"errors"
	"fmt"

	"ecfs/arith"
)

// ErrSize means that buffers have the wrong number or length.
var ErrSize = errors.New("wrong size")

const (
	// maxSliceBytes is how much of each symbol one pass over the steps takes,
	// so that a step finds the symbols of the last ones still in cache. Less
	// is slower: the kernels gain more from long runs than from a closer cache.
	maxSliceBytes = 64 << 10
	// scratchBytes bounds a run's temporaries, even if that slows it down.
	scratchBytes = 8 << 20
	// lineBytes is the size of a cache line, and of the widest vector.
	lineBytes = 64
	// gatherOperands is how many operands a pass looks up at a time.
	gatherOperands = 256
)

// Program computes output symbols from input symbols. Its operands name slots:
// the inputs, then the outputs, then the temporaries.
type Program struct {
	inputs, outputs int
	matrix          []byte // set in place of calls where one does it all

	calls       []call
	operands    []Var  // of each call in turn, outputs first
	coef        []byte // of each call in turn
	temporaries int
}

// call is the shape of one kernel call.
type call struct{ outputs, inputs int32 }

// newProgram lays out steps over slots in the order in which a run reads them.
func newProgram(inputs, outputs, temporaries int, steps []step) Program {
	p := Program{inputs: inputs, outputs: outputs, temporaries: temporaries}
	if len(steps) == 1 && inputs > 0 && len(steps[0].in) == inputs {
		st := steps[0]
		p.matrix = make([]byte, len(st.coef))
		for i, out := range st.out {
			for j, in := range st.in {
				p.matrix[(int(out)-inputs)*inputs+int(in)] = st.row(i)[j]
			}
		}
		return p
	}
	var operands, terms int
	for _, st := range steps {
		operands, terms = operands+len(st.out)+len(st.in), terms+len(st.coef)
	}
	p.calls, p.operands, p.coef = make([]call, len(steps)), make([]Var, 0, operands), make([]byte, 0, terms)
	for n, st := range steps {
		st = st.plainLast()
		p.calls[n] = call{int32(len(st.out)), int32(len(st.in))}
		p.operands = append(append(p.operands, st.out...), st.in...)
		p.coef = append(p.coef, st.coef...)
	}
	return p
}

// Bytes estimates the memory that the program holds.
func (p *Program) Bytes() int {
	return 128 + cap(p.matrix) + 8*cap(p.calls) + 4*cap(p.operands) + cap(p.coef)
}

// Run overwrites out, which must not overlap in. All symbols have one length.
func (p *Program) Run(in, out [][]byte) error {
	if len(in) != p.inputs || len(out) != p.outputs {
		return fmt.Errorf("%w: %d inputs and %d outputs given where the plan has %d and %d",
			ErrSize, len(in), len(out), p.inputs, p.outputs)
	}
	if len(out) == 0 {
		return nil
	}
	if p.matrix != nil {
		// The kernel checks the lengths itself, before it writes.
		if err := arith.Combine(out, in, p.matrix); err != nil {
			return fmt.Errorf("%w: %w", ErrSize, err)
		}
		return nil
	}
	size := len(out[0])
	for _, symbols := range [...][][]byte{in, out} {
		for _, symbol := range symbols {
			if len(symbol) != size {
				return fmt.Errorf("%w: symbols of %d and of %d bytes in one call", ErrSize, size, len(symbol))
			}
		}
	}
	return p.runCalls(in, out, size)
}

func (p *Program) runCalls(in, out [][]byte, size int) error {
	width := min(p.sliceBytes(), size)
	w := workspaces.Get().(*workspace)
	defer w.release()
	w.reserve(p, width)
	for from := 0; from < size; from += width {
		w.point(in, out, from, min(from+width, size))
		if err := p.pass(w); err != nil {
			return err
		}
	}
	return nil
}

// pass makes every call once. It looks up the operands of many calls at a time,
// since each call sweeps the lists out of the cache, and misses that come
// together overlap.
func (p *Program) pass(w *workspace) error {
	operands, coef := p.operands, p.coef
	var ready [][]byte
	for _, c := range p.calls {
		outputs, count := int(c.outputs), int(c.outputs+c.inputs)
		if len(ready) < count {
			ready = w.gather(operands[:min(len(operands), max(count, gatherOperands))])
		}
		terms := outputs * int(c.inputs)
		if err := arith.Combine(ready[:outputs], ready[outputs:count], coef[:terms]); err != nil {
			return err
		}
		ready, operands, coef = ready[count:], operands[count:], coef[terms:]
	}
	return nil
}

// sliceBytes is how much of each symbol one pass over the steps works on.
func (p *Program) sliceBytes() int {
	width := maxSliceBytes
	for width > lineBytes && width*p.temporaries > scratchBytes {
		width /= 2
	}
	return width
}
