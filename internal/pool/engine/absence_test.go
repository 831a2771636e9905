package engine_test

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func TestThePoolStaysWritableWithAnyTwoMembersGone(t *testing.T) {
	base := filled(t, setup{}, 200*kib)
	for first := range 6 {
		for other := range first {
			r := base.fork(0)
			r.open()
			r.unplug(first, other)
			r.save("a", 3*element, 6*element)
			r.save("b", 0, 300*kib+1)
			r.tolerates(0)
			r.check()
		}
	}
}

func TestBeyondParityThePoolIsSuspendedAndThenResumes(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	r.write("b", 0, element)
	r.unplug(0, 1, 2)
	r.changesNothing(func() {
		equal(r, "state", r.Status().State, report.Suspended)
		r.fails(r.read("a", 0, 64*kib), syscall.EIO)
		r.fails(r.FS().Sync(), syscall.EIO)
		r.wait(10 * delay)
	})
	r.plug(0, 1, 2)
	r.healthy()
	equal(r, "there was a rebuild", r.Status().LastRebuild != nil, false)
}

// outage pulls three members at the first selected operation of do, unannounced,
// and brings them back once the pool has waited for them a few times.
func (r *rig) outage(p pattern, do func()) {
	r.t.Helper()
	pulled, sleeps := false, 0
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if !pulled && p(o) {
			pulled = true
			r.unplug(1, 2, 3)
		}
		return simdisk.Fine
	})
	r.m.OnSleep(func(time.Duration) {
		if sleeps++; sleeps == 3 {
			r.plug(1, 2, 3)
		} else if sleeps > 10 {
			r.t.Fatal("the pool does not resume")
		}
	})
	do()
	r.m.OnOp(nil)
	r.neverWait()
	equal(r, "the members were pulled", pulled, true)
	if sleeps < 3 {
		r.Status()
		r.plug(1, 2, 3)
	}
}

func TestACommitOrCheckpointThatMeetsSuspensionGoesOnAfterwards(t *testing.T) {
	for name, p := range map[string]pattern{
		"old elements": op(anyMember, simdisk.Read, ".col"), "fresh stripes": op(2, simdisk.Sync, ".col"),
		"log": op(2, simdisk.Sync, logFile), "placing": op(2, simdisk.Write, ".sum"),
		"table": op(2, simdisk.Sync, ".table"), "anchor": op(2, simdisk.Sync, anchorsFile),
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, 256*kib)
			r.intact()
			r.outage(p, func() {
				r.write("a", element, 2*element)
				r.save("b", 0, 200*kib)
				r.ok(r.Sync())
			})
			r.healthy()
		})
	}
}

// A disk that is pulled stays mounted, and answers EIO to everything.
func TestAnOutageIsNotTakenForDamage(t *testing.T) {
	reading := op(1, simdisk.Read, ".col")
	t.Run("by a read", func(t *testing.T) {
		r := filled(t, setup{}, 256*kib)
		r.intact()
		r.outage(reading, func() { r.fails(r.read("a", 0, 256*kib), syscall.EIO) })
		r.healthy()
	})
	t.Run("by a rewrite", func(t *testing.T) {
		r := filled(t, setup{}, mib)
		r.ok(second(r.Reshape(engine.Shape{Data: 3})))
		r.stepUntil("the move", underWay)
		r.outage(reading, r.settle)
		r.healthy()
	})
	t.Run("by a rebuild", func(t *testing.T) {
		r := filled(t, setup{spares: 1}, mib)
		r.unplug(0)
		r.ok(second(r.Replace(path(0), path(6))))
		r.outage(reading, r.settle)
		r.healthy()
	})
}

func TestClosingASuspendedPoolSaysWhatWasNotSaved(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	r.write("b", 0, element)
	delete(r.files, "b")
	r.unplug(0, 1, 2)
	r.fails(r.Close(), engine.ErrSuspended)
	r.refusesToOpen("3 of 6 members are missing", force)
	r.plug(0, 1, 2)
	r.open()
	r.healthy()
}

// A commit would leave the third member stale, and then nothing could rebuild the first two.
func TestNoCommitLeavesBehindAMemberThatStaleOnesNeed(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.unplug(0, 1)
	r.save("a", 0, 2*element)
	r.plug(0, 1)
	r.Step()
	r.is(0, "rebuilding")
	equal(r, "tolerates", r.Status().Tolerates, 0)
	r.disks[4].Unmount()
	equal(r, "state", r.Status().State, report.Suspended)
	r.write("b", 0, element)
	r.fails(r.FS().Sync(), syscall.EIO)
	r.plug(4)
	r.healthy()
}

func TestAReturningMemberGetsOnlyWhatItMissed(t *testing.T) {
	const region = 16 * element
	r := filled(t, setup{}, 4*mib)
	r.disks[0].Unmount()
	r.settle()
	r.save("a", 0, element)
	r.save("a", 65*element, element) // in the next region, on member 1 and the parity
	r.ok(r.Sync())
	r.plug(0)
	equal(r, "bytes written to columns", bytesOf(r.record(r.settle), op(anyMember, simdisk.Write, ".col")), region)
	equal(r, "rebuilt", r.Status().LastRebuild.RebuiltBytes, region)
	r.healthy()
}

func TestAnOldCopyOfAMemberIsBroughtUpToDate(t *testing.T) {
	for _, when := range []string{"mounted", "mounted, before a checkpoint", "closed"} {
		t.Run(when, func(t *testing.T) {
			r := filled(t, setup{}, 256*kib)
			old := r.disks[0].Clone()
			r.save("a", 0, element)
			r.save("b", 0, 200*kib)
			switch when {
			case "mounted":
				r.ok(r.Sync())
			case "closed":
				r.close()
			}
			r.disks[0] = old
			if r.plug(0); r.Pool == nil {
				r.open()
			}
			r.healthy()
		})
	}
}

func TestAnOfflineMemberIsNotReplaced(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	r.ok(r.Offline(path(0)))
	equal(r, "held", r.disks[0].Held(), false)
	r.save("a", 0, element)
	r.reopen()
	r.wait(10 * delay)
	r.is(0, "offline")
	r.is(6, "spare")
	r.tolerates(1)
	r.ok(r.Online(path(0)))
	r.healthy()
}

func TestChangesAreCommittedUnasked(t *testing.T) {
	r := newRig(t, setup{})
	r.write("a", 0, element)
	r.wait(400 * time.Millisecond)
	r.tolerates(2)
	for i := range 49 { // requests that never pause
		r.write("b", i*element, element)
		r.Step()
		r.m.Advance(100 * time.Millisecond)
	}
	f := r.fork(0)
	f.m.PowerCut()
	f.open()
	f.ok(f.read("b", 0, 30*element))
}

func TestACopyOfAMemberFromBeforeACheckpointDoesNotSimplyResume(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	old := r.disks[0].Clone()
	r.ok(r.Sync())
	r.disks[0] = old
	r.plug(0)
	r.settle()
	r.save("b", 0, element)
	r.healthy()
}

func TestOnlyAMissingMemberIsTakenInAtItsPath(t *testing.T) {
	for reason, find := range map[string]func(*rig) *simdisk.Volume{
		"a copy of /d1":      func(r *rig) *simdisk.Volume { return r.disks[1].Clone() },
		"retired or offline": func(r *rig) *simdisk.Volume { r.ok(r.Offline(path(1))); return r.disks[1] },
		"another pool":       func(r *rig) *simdisk.Volume { r.neighbours(); return r.m.At("/other0") },
	} {
		t.Run(reason, func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			r.m.Mount(path(0), find(r))
			r.changesNothing(r.settle)
			r.refused(errors.New(r.member(0).Reason), reason)
			r.reopen(at(path(2)))
			r.intact()
			r.plug(0, 1)
		})
	}
}

func TestToleratesRisesOnlyOnceARebuildIsDurable(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.unplug(0)
	r.save("a", 0, element)
	r.plug(0)
	commits := 0
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if commits == 0 && op(0, simdisk.Write, logFile)(o) { // the next is the history's
			commits++
			equal(r, "tolerates", r.Status().Tolerates, 1)
		}
		return simdisk.Fine
	})
	r.settle()
	r.m.OnOp(nil)
	equal(r, "commits", commits, 1)
	r.healthy()
}
