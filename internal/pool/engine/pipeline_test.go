package engine_test

import (
	"slices"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// large is a pool at full scale, whose one group has eight regions.
func large(t *testing.T) *rig {
	return filled(t, setup{spares: 1, fullScale: true, shape: engine.Shape{Data: 2, Parity: 1}, members: 3, disk: simdisk.Config{Size: 1 << 30}}, 64*mib)
}

func working(s report.Status) bool { return s.Work != nil && s.Work.DoneBytes > 0 }

// longWork starts each kind of work that writes to the spare of a pool that large made.
var longWork = map[string]func(*rig){
	"rebuild": func(r *rig) {
		r.unplug(0)
		r.ok(second(r.Replace(path(0), path(3))))
	},
	"move": func(r *rig) { r.ok(second(r.Reshape(engine.Shape{Data: 1, Parity: 2}))) },
}

func TestAStepWritesWhileItReadsAndFlushesOnce(t *testing.T) {
	for name, start := range longWork {
		t.Run(name, func(t *testing.T) {
			r := large(t)
			start(r)
			ops := r.record(r.settle)
			firstWrite := slices.IndexFunc(ops, columnWrites)
			if before, all := bytesOf(ops[:firstWrite], columnReads), bytesOf(ops, columnReads); before > all/2 {
				t.Errorf("%d of %d bytes were read before the first was written", before, all)
			}
			equal(r, "flushes of a column", len(only(ops, op(pathNumber(ops[firstWrite]), simdisk.Sync, ".col"))), 1)
		})
	}
}

func pathNumber(o simdisk.Op) int { return int(o.Path[len(o.Path)-1] - '0') }

func TestAStepEndsEarlyForACommit(t *testing.T) {
	for name, start := range longWork {
		t.Run(name, func(t *testing.T) {
			r := large(t)
			start(r)
			r.write("b", 0, element)
			r.stepUntil("the first step", working)
			if work := r.Status().Work; work.DoneBytes > work.TotalBytes/2 {
				t.Errorf("a commit had to wait for %d of %d bytes", work.DoneBytes, work.TotalBytes)
			}
		})
	}
}

// A member that loses its power loses what it was sent, and nothing could send that again.
func TestAStepIsTakenAgainIfAMemberWentBeforeItsFlush(t *testing.T) {
	for name, p := range map[string]pattern{"writing": op(6, simdisk.Write, ".col").nth(2), "flushing": op(6, simdisk.Sync, ".col")} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{spares: 1}, mib)
			r.unplug(0)
			r.ok(second(r.Replace(path(0), path(6))))
			fired, back, starts := false, false, 0
			r.m.OnSleep(func(time.Duration) {
				back = true
				r.plug(1, 2, 6)
			})
			r.during(func(o simdisk.Op) bool {
				if columnWrites(o) && o.Offset == 0 {
					starts++
				}
				if fired || !p(o) {
					return false
				}
				fired = true
				r.unplug(1, 2, 6)
				equal(r, "state", r.Status().State, report.Suspended)
				return true
			}, simdisk.Fine, r.settle)
			if !back {
				r.plug(1, 2, 6)
			}
			starts += len(only(r.record(r.settle), func(o simdisk.Op) bool { return columnWrites(o) && o.Offset == 0 }))
			equal(r, "writes of the first batch", starts, 2)
			r.healthy()
		})
	}
}

func TestSumsAreFetchedManyPagesAtATime(t *testing.T) {
	r := large(t)
	r.reopen()
	ops := r.record(func() { r.ok(r.read("a", 40*mib, element)) })
	equal(r, "bytes of sums announced", bytesOf(ops, op(anyMember, simdisk.Prefetch, ".sum")), 256*kib)
	ops = r.record(func() { r.scrub() })
	equal(r, "a scrub's reads of sums", len(only(ops, op(anyMember, simdisk.Read, ".sum"))), 3)
	equal(r, "their bytes", bytesOf(ops, op(anyMember, simdisk.Read, ".sum")), 3*8*element)
}
