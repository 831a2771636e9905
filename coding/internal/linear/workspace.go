package linear

import (
	"slices"
	"sync"
)

// workspace is the memory of one run.
type workspace struct {
	slots    [][]byte // the part of each that the pass works on
	gathered [][]byte
	scratch  []byte
	stride   int // from one temporary in scratch to the next
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// reserve makes room for passes of p over up to width bytes.
func (w *workspace) reserve(p *Program, width int) {
	slots := p.inputs + p.outputs + p.temporaries
	w.slots = slices.Grow(w.slots, slots)[:slots]
	// One more line keeps the temporaries out of each other's cache sets.
	w.stride = (width + 2*lineBytes - 1) &^ (lineBytes - 1)
	if bytes := p.temporaries * w.stride; len(w.scratch) < bytes {
		w.scratch = make([]byte, bytes)
	}
}

// release returns w to the pool, which must not keep the caller's buffers alive.
func (w *workspace) release() {
	clear(w.slots)
	clear(w.gathered)
	w.slots, w.gathered = w.slots[:0], w.gathered[:0]
	workspaces.Put(w)
}

// point sets the slots for a pass over the bytes [from, to) of every symbol.
func (w *workspace) point(in, out [][]byte, from, to int) {
	slots := w.slots
	for _, symbols := range [...][][]byte{in, out} {
		if len(symbols) > 0 && len(symbols[0]) == to-from {
			copy(slots, symbols) // the usual case, and several times as quick
		} else {
			for i, symbol := range symbols {
				slots[i] = symbol[from:to]
			}
		}
		slots = slots[len(symbols):]
	}
	for i := range slots {
		slots[i] = w.scratch[i*w.stride:][:to-from]
	}
}

// gather lists what is in these slots. The list lasts until the next.
func (w *workspace) gather(operands []Var) [][]byte {
	if more := len(operands) - len(w.gathered); more > 0 {
		w.gathered = slices.Grow(w.gathered, more)[:len(operands)]
	}
	list, slots := w.gathered[:len(operands)], w.slots
	for i, slot := range operands {
		list[i] = slots[slot]
	}
	return list
}
