package space

import (
	"testing"

	"ecfs/internal/base/format"
)

// nearlyFull is a 2+1 pool whose members have room for so many more bytes of columns.
func nearlyFull(stripe Stripe, room int64, layouts ...Layout) Budget {
	var members []Member
	for id := range 3 {
		m := blank(id, 256*mib)
		m.Free = Allowance(m.Size) + 64<<10 + room + room/500
		members = append(members, m)
	}
	return count(members, layouts, Shape{stripe, 4096, 1024})
}

var (
	low  = Stripe{Data: 2, Parity: 1, Column: 16, FanOut: 1}
	tall = Stripe{Data: 2, Parity: 1, Column: 2048, FanOut: 2048}
)

func withHoles(stripe Stripe, holes, ruined format.Elements) Layout {
	return Layout{Stripe: stripe, Members: []format.MemberID{1, 2, 3}, Stripes: 100, Reach: 100, Live: 100, Elements: 100*stripe.elements() - holes, Ruined: ruined, Fits: true}
}

func TestWhatDFPromisesOfAFullPool(t *testing.T) {
	for name, c := range map[string]struct {
		budget         Budget
		promised, fits format.Elements
	}{
		"holes":                                    {nearlyFull(low, 0, withHoles(low, 90, 0)), 90, 90},
		"no holes that are too damaged to fill":    {nearlyFull(low, 0, withHoles(low, 90, 40)), 50, 50},
		"no holes that outgrow the journal":        {nearlyFull(tall, 0, withHoles(tall, 90, 0)), 0, 0},
		"no stripe that one more table crowds out": {nearlyFull(low, low.Column.Bytes()), 0, 32},
		"no stripe that needs room for its holes":  {nearlyFull(tall, tall.Column.Bytes()+2*mib), 0, 4096},
		"no holes that a few names make useless":   {nearlyFull(low, -7*mib/4, withHoles(low, 90, 0)), 0, 90},
	} {
		if _, promised := c.budget.Space(); promised != c.promised || c.budget.Free != c.fits {
			t.Errorf("%s: %d are promised and %d fit, want %d and %d", name, promised, c.budget.Free, c.promised, c.fits)
		}
	}
}

func TestRequestsAreSplitBeforeTheFreshStripesRunOut(t *testing.T) {
	b := nearlyFull(low, 4*mib)
	if b.Tight(1) || !b.Tight(b.Fresh/2) {
		t.Errorf("with %d fresh elements, one is tight: %t, and half of them: %t", b.Fresh, b.Tight(1), b.Tight(b.Fresh/2))
	}
	b = nearlyFull(low, 0, withHoles(low, 3000, 0))
	if elements, overwrites, _ := b.Limits(); elements != overwrites || overwrites.Bytes() > b.Allowance/2 {
		t.Errorf("a commit may put %d elements into holes, and %d through a journal of %d bytes", elements, overwrites, b.Allowance)
	}
}
