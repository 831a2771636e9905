package engine_test

import (
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

// These faults take several steps to meet. Each is the shortest story of one.

func TestAMemberThatACommitSkippedCannotStandInForOneThatFails(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.unplug(0)
	r.Status()
	sleeps := 0
	r.m.OnSleep(func(time.Duration) {
		sleeps++
		if member, due := map[int]int{1: 0, 4: 1}[sleeps]; due {
			r.plug(member)
		}
	})
	r.unplugsAt(1, op(1, simdisk.Write, ".col").nth(1), func() { r.save("b", 0, 256*kib) })
	equal(r, "pauses until both were back", sleeps, 4)
	r.healthy()
}

func TestNoCommitIsWitnessedBeforeAMemberHasIt(t *testing.T) {
	r := newRig(t, setup{members: 3, shape: engine.Shape{Data: 1, Parity: 2}})
	r.unplug(0, 1)
	r.save("empty", 0, 0)
	r.settle()
	r.plug(0, 1)
	equal(r, "the crash came", r.killsAt(op(0, simdisk.Write, anchorsFile), func() { r.Step() }, op(2, simdisk.Write, logFile)), true)
	r.open()
	r.healthy()
}

func (r *rig) pileUpTables() {
	for range 20 {
		r.write("a", 0, 10)
		r.ok(r.Sync())
	}
}

func TestBackgroundWorkWaitsForAMergeThatIsNeeded(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.pileUpTables()
	r.ok(second(r.Reshape(engine.Shape{Data: 1})))
	r.disks[0].Fill(0)
	r.Step()
	equal(r, "the tables were merged", tables(r.disks[0]) < 5, true)
}

func TestTablesThatWereRemovedStayAwayAfterAPowerCut(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.pileUpTables()
	r.settle()
	for seed := range uint64(4) {
		f := r.fork(seed)
		f.m.PowerCut()
		equal(r, "tables", tables(f.disks[0]), tables(r.disks[0]))
	}
}
