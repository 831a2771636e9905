package stripe

import (
	"slices"

	"ecfs/coding"
	"ecfs/internal/base/format"
)

// freshStripe is a dead stripe that is written whole. It is encoded only when
// the Tx is sealed, while its data is already on its way to the members.
type freshStripe struct {
	*regionEdit
	stripe  int64
	first   format.Elements // its first index in each column
	columns [][][]byte
	// journalled is the columns that cannot go straight to their places.
	journalled coding.Columns
}

// writeStripe has a dead stripe of an open region written. data is in logical
// order, and what is nil or missing from it is zeros.
func (tx *Tx) writeStripe(e *regionEdit, stripe int64, data [][]byte) {
	height := int(e.stripeColumn())
	all := append(make([][]byte, e.k*height, e.n*height), tx.memory.elements(e.parity()*height)...)
	f := &freshStripe{regionEdit: e, stripe: stripe, first: format.Elements(stripe) * e.stripeColumn(), columns: slices.Collect(slices.Chunk(all, height))}
	for start := format.Elements(0); start < e.stripeData(); start += e.symbol {
		p := e.placeOf(start)
		symbol := f.columns[p.column][p.index:][:e.symbol]
		copy(symbol, data[min(int(start), len(data)):])
		for w := range symbol {
			if symbol[w] == nil {
				symbol[w] = zeros
			}
		}
	}
	tx.fresh = append(tx.fresh, f)
	for column, m := range e.holders {
		tx.store.space.take(m, e.stripeColumn().Bytes(), e.reached(stripe))
		switch {
		case !e.takes(column):
		case f.awaited(column):
			f.journalled = f.journalled.With(column)
		default:
			tx.queue(e, place{column, f.first}, f.columns[column]...)
		}
	}
}

func (f *freshStripe) awaited(column int) bool {
	for i := range f.stripeColumn() {
		if f.awaits(place{column, f.first + i}) {
			return true
		}
	}
	return false
}

func (f *freshStripe) at(p place) []byte { return f.columns[p.column][p.index-f.first] }

// encode works out the parity, and the sums while the elements are in the processor's cache.
func (f *freshStripe) encode() error {
	plan := f.code.Encoder(f.stripe)
	in, out := make([][]byte, len(plan.Inputs())), make([][]byte, len(plan.Outputs()))
	for w := range f.symbol {
		f.pick(in, slice{f.stripe, w}, plan.Inputs(), f.at)
		f.pick(out, slice{f.stripe, w}, plan.Outputs(), f.at)
		if err := plan.Run(in, out); err != nil {
			return err
		}
	}
	for column := range each(f.allColumns() &^ f.skipped) {
		for i, element := range f.columns[column] {
			if p := (place{column, f.first + format.Elements(i)}); f.journalled.Has(column) {
				f.put(p, keep(element))
			} else {
				f.setSum(f.pages[column], p, element)
			}
		}
	}
	return nil
}

func (tx *Tx) encodeFresh() error {
	for _, f := range tx.fresh {
		if err := f.encode(); err != nil {
			return err
		}
	}
	return nil
}

// pick lists the elements of a slice in the order of a plan's symbols.
func (g geometry) pick(into [][]byte, s slice, symbols []coding.Symbol, at func(place) []byte) {
	for i, symbol := range symbols {
		into[i] = at(g.placeIn(s, symbol))
	}
}
