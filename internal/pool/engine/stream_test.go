package engine_test

import (
	"slices"
	"testing"

	"ecfs/internal/base/disk/simdisk"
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
