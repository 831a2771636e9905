// Package committest makes a pool with no files on a simulated machine, for the
// tests of the packages that a commit runs through.
package committest

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/pool/commit"
	"ecfs/journal"
	"ecfs/stripe"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// Pool is one whose members have the ids 1, 2, ... and the paths /d0, /d1, ...
// Its symbols are one element, and its regions 16 in each column.
type Pool struct {
	commit.Parts
	Lock    *commit.Lock
	Machine *simdisk.Machine
	Volumes []*simdisk.Volume
	Paths   []string
	Random  *rand.Rand
	t       testing.TB
}

// New makes one with a member for each column.
func New(t testing.TB, shape format.Shape) *Pool {
	p := &Pool{t: t, Machine: simdisk.New(1), Random: rand.New(rand.NewPCG(1, 1))}
	for i := range shape.Data + shape.Parity {
		p.Paths = append(p.Paths, fmt.Sprint("/d", i))
		p.Volumes = append(p.Volumes, p.Machine.Add(p.Paths[i], simdisk.Config{Size: 64 << 20}))
	}
	p.Members, p.DB, p.Log = members.New(p.Config(), 7), meta.New(meta.Config{}), slog.New(slog.DiscardHandler)
	candidates, err := p.Members.Vet(p.Paths, false)
	p.Must(err)
	for i, c := range candidates {
		_, err := p.Members.Enlist(c, format.MemberID(i+1), format.Active)
		p.Must(err)
	}
	batch := p.DB.Begin()
	batch.Put(format.ShapeKey(), format.Marshal(&shape))
	batch.Commit()
	p.Journal = journal.New(p.Members, p.DB, p.Random.Uint64)
	p.Store, p.Groups, err = stripe.Open(group.Config{Set: p.Members.Set, DB: p.DB}, geometry.Scale{Symbol: 1, Region: 16, Column: 256 << 10})
	p.Must(err)
	p.Lock = commit.New(p.Parts)
	p.Must(p.Lock.Do(func(w *commit.Writer) error {
		for _, m := range p.Members.All() {
			_, err := w.Journal.Admit(m)
			p.Must(err)
		}
		return w.Apply(nil)
	}))
	return p
}

// Config is that of the machine's running process.
func (p *Pool) Config() members.Config {
	return members.Config{Host: p.Machine.Host(), Clock: p.Machine, Serial: true, Deadline: func() time.Duration { return time.Minute }}
}

// Must ends the test at an error.
func (p *Pool) Must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

// Commit runs an edit, with no checkpoint unless one is due.
func (p *Pool) Commit(edit func(*stripe.Tx) error) error {
	return p.Lock.Do(func(w *commit.Writer) error { return w.Commit(edit) })
}

// Checkpoint makes one.
func (p *Pool) Checkpoint() { p.Must(p.Lock.Do((*commit.Writer).Checkpoint)) }

// Pages gives elements of noise.
func (p *Pool) Pages(n int) (pages [][]byte) {
	for range n {
		page := disk.Aligned(format.ElementSize)
		for i := range page {
			page[i] = byte(p.Random.Uint32())
		}
		pages = append(pages, page)
	}
	return pages
}

// Append stores pages, which must fit in one span, and puts them in place.
func (p *Pool) Append(pages [][]byte) format.Span {
	p.t.Helper()
	var spans []format.Span
	p.Store.Hold(format.Elements(len(pages)))
	p.Must(p.Commit(func(tx *stripe.Tx) (err error) {
		spans, err = tx.Append(pages)
		return err
	}))
	p.Checkpoint()
	if len(spans) != 1 {
		p.t.Fatalf("the pages went to %v", spans)
	}
	return spans[0]
}

// Holds ends the test unless a span reads as these pages.
func (p *Pool) Holds(span format.Span, pages [][]byte) {
	p.t.Helper()
	got := disk.Aligned(int(span.Count.Bytes()))
	p.Must(p.Store.Read(span, got, format.Span{}))
	if !bytes.Equal(got, bytes.Join(pages, nil)) {
		p.t.Fatalf("%+v has wrong bytes", span)
	}
}

// Record lists the operations of do, but for looks at the members.
func (p *Pool) Record(do func()) (ops []simdisk.Op) {
	p.Machine.OnOp(func(op simdisk.Op) simdisk.Fate {
		if op.Kind != simdisk.Look {
			ops = append(ops, op)
		}
		return simdisk.Fine
	})
	defer p.Machine.OnOp(nil)
	do()
	return ops
}

// ColumnFile is the name of a column of the first group.
func ColumnFile(column int) string { return fmt.Sprintf("columns/0/1-0-%d.col", column) }

// Rot damages one element of that, on the member with the same number.
func (p *Pool) Rot(column int, index format.Elements) {
	p.Volumes[column].Rot(ColumnFile(column), disk.Run{Offset: index.Bytes(), Length: 1})
}
