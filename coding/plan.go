package coding

import (
	"fmt"
	"slices"

	"ecfs/coding/internal/family"
	"ecfs/coding/internal/linear"
)

// Plan computes some symbols of a stripe from others. It never changes.
type Plan struct {
	program         linear.Program
	err             error // why an encoder could not be planned; no offered code has one
	inputs, outputs []Symbol
}

// Inputs lists the symbols that Run reads. The slice is shared: do not change it.
func (p *Plan) Inputs() []Symbol { return p.inputs }

// Outputs lists the symbols that Run writes. The slice is shared: do not change it.
func (p *Plan) Outputs() []Symbol { return p.outputs }

// Run overwrites out with the outputs, given the inputs in the order of
// [Plan.Inputs]. All the slices have one length, and no output overlaps another
// slice. Bytes are coded independently, so they may be the same part of every
// symbol. Run does not allocate, and cannot tell whether the inputs are intact.
func (p *Plan) Run(in, out [][]byte) error {
	if p.err != nil {
		return p.err
	}
	return p.program.Run(in, out)
}

func (p *Plan) bytes() int { return 64 + p.program.Bytes() + 16*(cap(p.inputs)+cap(p.outputs)) }

// Encoder returns the plan that computes a stripe's parity. Its inputs are all
// the data symbols, column by column, and its outputs all the parity symbols.
func (c *Code) Encoder(stripe int64) *Plan {
	stripe = c.variant(stripe)
	key := c.key(encoderKind, stripe, 0, 0)
	if p, ok := plans.Get(&key).(*Plan); ok {
		return p
	}
	p, err := c.plan(stripe, c.parityColumns(), c.symbols(c.parityColumns()))
	if err != nil {
		return &Plan{err: err}
	}
	plans.Put(&key, p, p.bytes())
	return p
}

// Decoder returns the plan that recovers the symbols in want, in that order,
// without the missing columns. Each must be in a missing column; nil stands for
// all their symbols, column by column. The plan's inputs are only those that it
// needs, data rather than parity.
//
// With more than r columns missing, the error wraps [ErrTooManyErasures].
func (c *Code) Decoder(stripe int64, missing Columns, want []Symbol) (*Plan, error) {
	stripe = c.variant(stripe)
	key := c.key(decoderKind, stripe, uint64(missing), digest(want))
	if p, ok := plans.Get(&key).(*Plan); ok && (want == nil || slices.Equal(want, p.outputs)) {
		return p, nil
	}
	if err := c.checkErasures(missing); err != nil {
		return nil, err
	}
	for _, s := range want {
		if !missing.Has(s.Column) || s.Row < 0 || s.Row >= c.StripeRows() {
			return nil, fmt.Errorf("cannot decode row %d of column %d: a wanted symbol must be in a missing column and in rows 0 to %d",
				s.Row, s.Column, c.StripeRows()-1)
		}
	}
	outputs := append([]Symbol{}, want...)
	if want == nil {
		outputs = c.symbols(family.Columns(missing))
	}
	p, err := c.plan(stripe, family.Columns(missing), outputs)
	if err != nil {
		return nil, err
	}
	plans.Put(&key, p, p.bytes())
	return p, nil
}

func (c *Code) checkErasures(missing Columns) error {
	if err := c.checkColumns(missing); err != nil {
		return err
	}
	if missing.Count() > c.Parity() {
		return fmt.Errorf("%w: %d columns are missing, and %s at %d+%d can do without %d",
			ErrTooManyErasures, missing.Count(), c.name, c.Data(), c.Parity(), c.Parity())
	}
	return nil
}

// digest hashes want, and is zero for nil alone.
func digest(want []Symbol) uint64 {
	if want == nil {
		return 0
	}
	h := uint64(len(want))
	for _, s := range want {
		h = (h<<27 | h>>37 ^ uint64(s.Row)<<6 ^ uint64(s.Column)) * 0x9E3779B97F4A7C15
	}
	return h | 1
}
