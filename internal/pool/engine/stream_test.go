package engine_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/mem"
)

func streamed(t *testing.T) *rig {
	return filled(t, setup{fullScale: true, disk: simdisk.Config{Size: 256 * mib}}, 16*mib)
}

func TestAStreamReadsEachElementOnceInLongRuns(t *testing.T) {
	r := streamed(t)
	for _, lost := range [][]int{nil, {0}} {
		r.unplug(lost...)
		r.Status()
		ops := r.record(func() {
			for offset := 0; offset < 16*mib; offset += mib / 2 {
				r.ok(r.read("a", offset, mib/2))
			}
		})
		equal(r, "bytes read", bytesOf(ops, columnReads), 16*mib)
		if slices.ContainsFunc(only(ops, columnReads), func(o simdisk.Op) bool { return o.Length < mib }) {
			t.Fatalf("a short run among %v", ops)
		}
		r.plug(lost...)
	}
	r.settle()
}

func TestAStreamSeesWhatWasCommittedAfterItReadAhead(t *testing.T) {
	r := streamed(t)
	r.ok(r.read("a", 0, mib))
	r.save("a", mib+4096, 4096)
	r.ok(r.read("a", mib, mib))
	r.save("a", 2*mib, mib)
	r.ok(r.read("a", 2*mib, 2*mib))
}

func TestAStreamReadsNothingOfTheFilesBesideIt(t *testing.T) {
	r := newRig(t, setup{fullScale: true, disk: simdisk.Config{Size: 256 * mib}})
	for offset := 0; offset < 8*mib; offset += 2 * mib {
		r.save("a", offset, 2*mib)
		r.save("b", offset, mib)
	}
	ops := r.record(func() {
		for offset := 0; offset < 8*mib; offset += mib / 2 {
			r.ok(r.read("a", offset, mib/2))
		}
	})
	equal(r, "bytes read", bytesOf(ops, columnReads), 8*mib)
}

func TestAStreamIsReadAheadOfAndASingleReadIsNot(t *testing.T) {
	r := streamed(t)
	read := func(offset int) int64 {
		return bytesOf(r.record(func() { r.ok(r.read("a", offset, mib)) }), columnReads)
	}
	equal(r, "bytes for the first read", read(0), 4*mib)
	equal(r, "bytes ahead of the second", read(mib), 4*mib)
	equal(r, "bytes for the third", read(2*mib), 0)
}

var columnHints = op(anyMember, simdisk.Prefetch, ".col")

func TestASlowStreamKeepsItsWindows(t *testing.T) {
	r := streamed(t)
	ops := r.record(func() {
		for offset := 0; offset < 16*mib; offset += mib {
			r.ok(r.read("a", offset, mib))
			r.wait(5 * time.Second)
		}
	})
	equal(r, "bytes read", bytesOf(ops, columnReads), 16*mib)
}

func TestStreamsThatShareTheDisksTakeLongTurns(t *testing.T) {
	const size = 44 * mib
	r := filled(t, setup{fullScale: true, disk: simdisk.Config{Size: 1 << 30}}, size)
	r.save("b", 0, size)
	r.unplug(0)
	r.Status()
	hints := only(r.record(func() {
		for offset := 0; offset < size; offset += mib {
			r.ok(r.read("a", offset, mib))
			r.ok(r.read("b", offset, mib))
		}
	}), columnHints)
	// Each has begun alone. The rest is three turns, on four members.
	equal(r, "hints", len(hints), 2*3*4)
	equal(r, "the first turn", hints[0].Length >= 4*mib, true)
	equal(r, "hints to the member that stands in", len(only(hints, op(4, simdisk.Prefetch, ""))), 2*3)
	r.plug(0)
	r.settle()
}

func TestTheSecondSmallFileBringsItsNeighbours(t *testing.T) {
	r := newRig(t, setup{fullScale: true, disk: simdisk.Config{Size: 256 * mib}})
	for i := range 80 {
		r.write(fmt.Sprint(i), 0, 64*kib)
	}
	r.ok(r.Sync())
	hinted := func(file int) int64 {
		return bytesOf(r.record(func() { r.ok(r.read(fmt.Sprint(file), 0, 64*kib)) }), columnHints)
	}
	equal(r, "for one file", hinted(7), 0)
	equal(r, "for that again", hinted(7), 0)
	equal(r, "for one elsewhere", hinted(70), 0)
	equal(r, "for a second beside the first", hinted(30), 4*mib)
	equal(r, "for a third", hinted(31), 0)
}

func TestManyRandomReadsBringTheirRegionOnce(t *testing.T) {
	r := filled(t, setup{fullScale: true, disk: simdisk.Config{Size: 1 << 30}}, 24*mib)
	hinted := func(from, reads int) int64 {
		return bytesOf(r.record(func() {
			for i := range reads {
				r.ok(r.read("a", from+i*37%2048*element, element))
			}
		}), columnHints)
	}
	equal(r, "for 31 reads in each of two regions", hinted(0, 31)+hinted(16*mib, 31), 0)
	equal(r, "for one more", hinted(8*mib, 1), 16*mib)
	r.save("a", 0, element)
	equal(r, "for a hundred more, after a commit", hinted(0, 100), 0)
	equal(r, "for one more where the data ends", hinted(16*mib, 1), 8*mib)
}

func TestAStreamBorrowsWhatWasReadAheadAndNothingStale(t *testing.T) {
	r := streamed(t)
	borrow := func(offset int) ([][]byte, func()) { return r.FS().Borrow(r.ino("a"), mib, int64(offset)) }
	parts, _ := borrow(0)
	equal(r, "parts with no window", len(parts), 0)
	r.ok(r.read("a", 0, mib))
	parts, giveBack := borrow(mib)
	want := slices.Clone(r.files["a"][mib : 2*mib])
	equal(r, "parts, one for each symbol", len(parts), 16)

	r.write("a", 2*mib+element, element)
	stale, _ := borrow(2 * mib)
	equal(r, "parts under a write", len(stale), 0)
	r.ok(r.Sync())
	stale, _ = borrow(2 * mib)
	equal(r, "parts after its commit", len(stale), 0)

	r.wait(time.Minute)
	r.intact()
	for range 128 { // all that are idle
		slab := mem.TakeSlab()
		defer slab.Release()
		clear(slab[:])
	}
	equal(r, "the loan is as it was", slices.Equal(slices.Concat(parts...), want), true)
	giveBack()
}
