package stripe_test

import (
	"errors"
	"strings"
	"testing"

	"ecfs/coding"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/commit/committest"
	"ecfs/stripe"
)

func overwrite(p *committest.Pool, span format.Span, at format.Elements, page []byte) (declined bool) {
	span.Start, span.Count = span.Start+at, 1
	p.Must(p.Commit(func(tx *stripe.Tx) error {
		all, err := tx.Overwrite([]format.Extent{{Span: span}}, [][][]byte{{page}})
		declined = err == nil && all[0]
		return err
	}))
	return declined
}

func columnsTouched(ops []simdisk.Op, kind simdisk.Kind) (elements int64) {
	for _, op := range ops {
		if op.Kind == kind && strings.HasSuffix(op.Name, ".col") {
			elements += op.Length / format.ElementSize
		}
	}
	return elements
}

func TestBothWritePathsLeaveACodewordUnderEveryCode(t *testing.T) {
	for _, name := range coding.Names() {
		code, err := coding.New(name, 2, 2)
		if err != nil {
			continue
		}
		t.Run(name, func(t *testing.T) {
			p := committest.New(t, format.Shape{Code: code.Name(), Data: 2, Parity: 2})
			pages := p.Pages(40)
			span := p.Append(pages)
			for range 10 {
				at := p.Random.IntN(len(pages))
				pages[at] = p.Pages(1)[0]
				if overwrite(p, span, format.Elements(at), pages[at]) {
					t.Fatal("an update was declined")
				}
			}
			p.Checkpoint()
			p.Volumes[0].Unplug()
			p.Volumes[1].Unplug()
			p.Holds(span, pages)
		})
	}
}

func TestAnUpdateGoesThroughTheJournalAndTouchesOneElementPerParity(t *testing.T) {
	p := committest.New(t, format.Shape{Code: "diagonal", Data: 4, Parity: 2})
	span := p.Append(p.Pages(32))
	ops := p.Record(func() { overwrite(p, span, 5, p.Pages(1)[0]) })
	if read, written := columnsTouched(ops, simdisk.Read), columnsTouched(ops, simdisk.Write); read != 3 || written != 0 {
		t.Errorf("the commit reads %d elements, and writes %d in place", read, written)
	}
	if written := columnsTouched(p.Record(p.Checkpoint), simdisk.Write); written != 3 {
		t.Errorf("the checkpoint writes %d elements", written)
	}
}

func TestAnUpdateOfWhatIsLostIsDeclined(t *testing.T) {
	p := committest.New(t, format.Shape{Code: "diagonal", Data: 2, Parity: 1})
	span := p.Append(p.Pages(8))
	p.Rot(0, 0)
	p.Rot(1, 0)
	if !overwrite(p, span, 0, p.Pages(1)[0]) || p.Store.Budget().Reserved != 1 {
		t.Error("it was made, or no other place was set aside for it")
	}
	if err := p.Store.Read(span, disk.Aligned(8*format.ElementSize), format.Span{}); !errors.Is(err, format.ErrLost) {
		t.Errorf("a read gives %v", err)
	}
}

// Under zigzag one update changes parity in several rows.
func TestUpdatesThatOutgrowTheJournalOfAFullMemberAreDeclined(t *testing.T) {
	p := committest.New(t, format.Shape{Code: "zigzag", Data: 4, Parity: 2})
	pages := p.Pages(64)
	span := p.Append(pages)
	p.Must(p.Commit(func(tx *stripe.Tx) error {
		tx.Budget.Allowance = format.ElementSize
		for i := range tx.Budget.Rooms {
			tx.Budget.Rooms[i].Bytes = 0
		}
		span := format.Span{Group: span.Group, Count: 3}
		declined, err := tx.Overwrite([]format.Extent{{Span: span}}, [][][]byte{p.Pages(3)})
		if err == nil && !declined[0] {
			t.Error("they were made")
		}
		return err
	}))
	p.Holds(span, pages)
}

func TestPromisedDataTakesLowStripesOnFullMembers(t *testing.T) {
	p := committest.New(t, format.Shape{Code: "zigzag", Data: 4, Parity: 2})
	for _, v := range p.Volumes {
		v.Fill(64 << 10)
	}
	p.Checkpoint()
	pages := p.Pages(2)
	p.Holds(p.Append(pages), pages)
	if height := p.Store.Layouts()[0].Column; height != 1 {
		t.Errorf("two elements take %d on each member", height)
	}
}
