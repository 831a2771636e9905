package mend_test

import (
	"bytes"
	"errors"
	"testing"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/commit/committest"
	"ecfs/stripe"
	"ecfs/stripe/mend"
)

var (
	layout = format.LayoutID{Group: 1}
	region = format.RegionID{LayoutID: layout}
)

func filled(t *testing.T) (*committest.Pool, format.Span, [][]byte) {
	p := committest.New(t, format.Shape{Code: "diagonal", Data: 2, Parity: 2})
	pages := p.Pages(16)
	return p, p.Append(pages), pages
}

func mendRegion(p *committest.Pool) (out mend.Outcome) {
	p.Must(p.Commit(func(tx *stripe.Tx) (err error) {
		out, err = mend.Region(tx, region)
		return err
	}))
	p.Checkpoint()
	return out
}

func enough(int64) bool { return false }

func unsound(p *committest.Pool) bool {
	out, err := mend.Verify(p.Store, region, enough)
	p.Must(err)
	return len(out.Unsound) > 0
}

func TestMendingRestoresEachColumnExactly(t *testing.T) {
	for c := range 4 {
		p, _, _ := filled(t)
		good := p.Volumes[c].ReadFile(committest.ColumnFile(c))
		p.Rot(c, 3)
		before := unsound(p)
		out := mendRegion(p)
		after := unsound(p)
		if !before || after || out.Rebuilt != format.ElementSize || !bytes.Equal(p.Volumes[c].ReadFile(committest.ColumnFile(c)), good) {
			t.Errorf("column %d: unsound before %t, and after %t; %+v", c, before, after, out)
		}
	}
}

func TestAWoundLastsUntilItsDataIsBack(t *testing.T) {
	p, span, pages := filled(t)
	good := p.Volumes[0].ReadFile(committest.ColumnFile(0))
	for c := range 3 {
		p.Rot(c, 3)
	}
	if out := mendRegion(p); !out.Wounded || out.Lost != 2*format.ElementSize {
		t.Errorf("at first: %+v", out)
	}
	if out := mendRegion(p); out.Wounded || out.Healed {
		t.Errorf("again: %+v", out)
	}
	p.Volumes[0].WriteFile(committest.ColumnFile(0), good)
	if out := mendRegion(p); !out.Healed || out.Lost != 0 {
		t.Errorf("in the end: %+v", out)
	}
	p.Holds(span, pages)
}

func TestARewriteWaitsForAMemberThatMayHoldWhatIsLost(t *testing.T) {
	p, span, pages := filled(t)
	p.Rot(1, 3)
	p.Rot(2, 3)
	p.Volumes[0].Unplug()
	p.Members.Look()
	err := p.Commit(func(tx *stripe.Tx) error {
		_, err := mend.Rewrite(tx, 1, []format.MemberID{2, 3, 4}, enough)
		return err
	})
	for steps := 0; err == nil && steps < 3; steps++ {
		err = p.Commit(func(tx *stripe.Tx) error {
			_, err := mend.Rewrite(tx, 1, nil, enough)
			return err
		})
	}
	if awaited, ok := errors.AsType[mend.AwaitedError](err); !ok || awaited.Member != 1 {
		t.Errorf("it gives %v", err)
	}
	span.Count = 6
	p.Holds(span, pages[:6])
	span.Count = 7
	if err := p.Store.Read(span, disk.Aligned(7*format.ElementSize), format.Span{}); !errors.Is(err, format.ErrLost) {
		t.Errorf("meanwhile a read gives %v", err)
	}
}
