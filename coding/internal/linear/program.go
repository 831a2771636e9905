package linear

import (
	"errors"
	"fmt"
	"sync"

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
)

// Program computes output symbols from input symbols. Its steps name slots:
// the inputs, then the outputs, then the temporaries.
type Program struct {
	inputs, outputs int
	matrix          []byte // set in place of steps where one kernel call does it all

	steps       []step
	temporaries int
	operands    int // of the widest step
}

// flattened turns a single step over all the slots into a matrix.
func (p Program) flattened() Program {
	if len(p.steps) != 1 || p.inputs == 0 || len(p.steps[0].in) != p.inputs {
		return p
	}
	st := p.steps[0]
	matrix := make([]byte, len(st.coef))
	for i, out := range st.out {
		for j, in := range st.in {
			matrix[(int(out)-p.inputs)*p.inputs+int(in)] = st.row(i)[j]
		}
	}
	return Program{inputs: p.inputs, outputs: p.outputs, matrix: matrix}
}

// Bytes estimates the memory that the program holds.
func (p *Program) Bytes() int { return 96 + cap(p.matrix) + stepBytes(p.steps) }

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
	return p.runSteps(in, out, size)
}

func (p *Program) runSteps(in, out [][]byte, size int) error {
	width := min(p.sliceBytes(), size)
	// One more line keeps the temporaries out of each other's cache sets.
	stride := (width + 2*lineBytes - 1) &^ (lineBytes - 1)
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	operands, scratch := w.reserve(p.operands, p.temporaries*stride)
	defer clear(operands) // or the pool would keep the caller's buffers alive

	for from := 0; from < size; from += width {
		to := min(from+width, size)
		gather := func(symbols [][]byte, slots []Var) [][]byte {
			for i, slot := range slots {
				switch n := int(slot); {
				case n < len(in):
					symbols[i] = in[n][from:to]
				case n < len(in)+len(out):
					symbols[i] = out[n-len(in)][from:to]
				default:
					symbols[i] = scratch[(n-len(in)-len(out))*stride:][:to-from]
				}
			}
			return symbols[:len(slots)]
		}
		for i := range p.steps {
			st := &p.steps[i]
			if err := arith.Combine(gather(operands, st.out), gather(operands[len(st.out):], st.in), st.coef); err != nil {
				return err
			}
		}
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

// workspace is the memory of one run.
type workspace struct {
	operands [][]byte
	scratch  []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func (w *workspace) reserve(operands, bytes int) ([][]byte, []byte) {
	if len(w.operands) < operands {
		w.operands = make([][]byte, operands)
	}
	if len(w.scratch) < bytes {
		w.scratch = make([]byte, bytes)
	}
	return w.operands[:operands], w.scratch
}
