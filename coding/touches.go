package coding

// Term is a parity symbol with the factor by which a data symbol enters it.
type Term struct {
	Symbol      Symbol
	Coefficient byte
}

// probeWidth is the number of data symbols that one run of the encoder traces.
const probeWidth = 64

// touched holds the terms of up to probeWidth consecutive data symbols.
type touched struct {
	terms [][]Term
}

// Touches returns the parity symbols that depend on one data symbol, in the
// order of the encoder's outputs. When that symbol changes, add
// Coefficient*(old+new) to each. The result is nil if data is not a data symbol
// of the stripe. The slice is shared: do not change it.
func (c *Code) Touches(stripe int64, data Symbol) []Term {
	rows := c.StripeRows()
	if uint(data.Column) >= uint(c.Data()) || uint(data.Row) >= uint(rows) {
		return nil
	}
	index := uint(data.Column*rows + data.Row)
	first := index - index%probeWidth
	stripe = c.variant(stripe)
	key := c.key(touchesKind, stripe, uint64(first), 0)
	t, ok := plans.Get(&key).(*touched)
	if !ok {
		t = &touched{probe(c.Encoder(stripe), int(first))}
		bytes := 24
		for _, terms := range t.terms {
			bytes += 24 * (1 + cap(terms))
		}
		plans.Put(&key, t, bytes)
	}
	return t.terms[index-first]
}

// probe finds the terms of the encoder's inputs from first on, by encoding a
// stripe in which each of them has a single 1, in a byte of its own.
func probe(encoder *Plan, first int) [][]Term {
	width := min(probeWidth, len(encoder.inputs)-first)
	in, out := make([][]byte, len(encoder.inputs)), newSymbols(len(encoder.outputs), width)
	units := newSymbols(width+1, width)
	for i := range in {
		in[i] = units[width]
	}
	for i := range width {
		units[i][i] = 1
		in[first+i] = units[i]
	}
	if err := encoder.Run(in, out); err != nil {
		panic(err) // carrying on would leave parity stale
	}
	var all []Term
	ends := make([]int, width)
	for i := range width {
		for o, symbol := range out {
			if symbol[i] != 0 {
				all = append(all, Term{encoder.outputs[o], symbol[i]})
			}
		}
		ends[i] = len(all)
	}
	all = append(make([]Term, 0, len(all)), all...)
	terms, start := make([][]Term, width), 0
	for i, end := range ends {
		terms[i], start = all[start:end:end], end
	}
	return terms
}

// newSymbols returns count zeroed symbols of size bytes.
func newSymbols(count, size int) [][]byte {
	symbols, buffer := make([][]byte, count), make([]byte, count*size)
	for i := range symbols {
		symbols[i] = buffer[i*size:][:size:size]
	}
	return symbols
}
