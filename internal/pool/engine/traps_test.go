package engine_test

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

// If the others' journals still counted on the failed member, a recovery that
// finds it without the commit would take the commit for unacknowledged.
func TestAMemberThatFailsIsRecordedAsOutBeforeTheCommitIsAcknowledged(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.during(op(0, simdisk.Sync, logFile), simdisk.Fail, func() { r.save("a", 0, element) })
	r.tolerates(1)
	r.crash()
	r.unplug(4, 5)
	r.refusesToOpen("/d0 is not up to date", noIndex)
	r.plug(4, 5)
	r.open(noIndex)
	r.healthy()
}

func TestADroppedCommitStaysDeadWhenItsHolderReturns(t *testing.T) {
	for _, when := range []string{"while mounted", "at the next mount", "after a crash"} {
		t.Run(when, func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			before := maps.Clone(r.files)
			r.crashAt(op(1, simdisk.Write, logFile), func() { r.save("a", 0, element) })
			r.files = before
			r.unplug(0)
			r.open()
			r.intact()
			switch when {
			case "while mounted":
				r.plug(0)
			case "at the next mount":
				r.close()
				r.plug(0)
				r.open(noIndex)
			default:
				r.crash()
				r.plug(0)
				r.open(noIndex)
			}
			r.healthy()
			r.intact()
		})
	}
}

// Two commits follow one parent here: the dropped one on member 0, and the
// start of the next epoch, on which member 1 has already built a checkpoint.
func TestADroppedCommitDoesNotOustTheEpochThatReplacedIt(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.crashAt(op(1, simdisk.Write, logFile), func() { r.save("b", 0, 0) })
	delete(r.files, "b")
	r.unplug(0)
	r.crashAt(op(2, simdisk.Write, anchorsFile), func() { r.open() })
	r.plug(0)
	r.unplug(1)
	r.open()
	r.intact()
	r.plug(1)
	r.healthy()
}

func TestARottenRecordIsNotOneThatWasNeverWritten(t *testing.T) {
	written := func(t *testing.T) (*rig, map[string][]byte) {
		r := filled(t, setup{}, 64*kib)
		before := maps.Clone(r.files)
		for i := range 3 {
			r.save("a", i*element, element)
		}
		r.crash()
		return r, before
	}
	for what, block := range map[string]int{"header": 0, "element": 1, "sums": 2} {
		t.Run("the "+what+" on two members", func(t *testing.T) {
			r, _ := written(t)
			r.rot(0, logFile, block)
			r.rot(4, logFile, block)
			r.open()
			r.healthy()
		})
	}
	t.Run("on all members", func(t *testing.T) {
		r, before := written(t)
		for i := range r.disks {
			r.rot(i, logFile, 0)
		}
		r.refusesToOpen("the last 2 commits are damaged")
		r.files = before
		r.open(force)
		r.healthy()
	})
}

func TestATrimmedRecordIsNotOneThatWasNeverWritten(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	// Member 0 has put the commit in place and emptied its log. The others have not.
	r.crashAt(op(1, simdisk.Write, anchorsFile), func() { _ = r.Sync() })
	r.unplug(4, 5)
	r.open()
	r.intact()
	r.plug(4, 5)
	r.healthy()
}

func TestAfterAFailedSyncAMemberIsStaleFromItsLastSyncedCommit(t *testing.T) {
	for _, c := range []struct {
		file string
		size int
	}{{logFile, element}, {".col", element}, {".col", 256 * kib}, {".sum", element}, {".table", element}, {anchorsFile, element}} {
		t.Run(fmt.Sprint(c.file, " ", c.size), func(t *testing.T) {
			r := filled(t, setup{}, 256*kib)
			r.save("a", 128*kib, element) // sent and logged, but not yet in place
			r.during(op(0, simdisk.Sync, c.file).nth(1), simdisk.Fail, func() {
				r.save("a", 0, c.size)
				r.ok(r.Sync())
			})
			r.is(0, "faulted")
			r.tolerates(1)
			r.ok(r.Clear())
			r.healthy()
		})
	}
}

func TestAMemberReturnsOnlyAfterItsLateCallHasLanded(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.during(op(0, simdisk.Write, ".col").nth(1), simdisk.Hang, func() {
		r.save("a", 0, element)
		r.ok(r.Sync())
	})
	r.save("a", 0, element) // what the late write would undo
	r.ok(r.Clear())
	r.settle()
	r.is(0, "faulted")
	r.m.Land(path(0))
	r.ok(r.Clear())
	r.healthy()
}

func TestBadOldDataGoesIntoNoParityDelta(t *testing.T) {
	for what, column := range map[string]int{"data": 0, "parity": 4} {
		t.Run(what, func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			r.rot(column, columnFile(column), 0)
			r.save("a", 0, element)
			r.tolerates(2)
		})
	}
}

func TestBadOldDataGoesIntoNoRebuild(t *testing.T) {
	for _, decode := range []bool{false, true} {
		t.Run(fmt.Sprint("decode=", decode), func(t *testing.T) {
			r := filled(t, setup{spares: 1, options: engine.Options{Decode: decode}}, mib)
			r.rot(1, columnFile(1), 3)
			r.rot(2, sumFile(2), 1)
			r.unplug(0)
			r.reopen()
			r.wait(delay)
			r.healthy()
		})
	}
}

var twoAndTwo = setup{members: 4, shape: engine.Shape{Data: 2, Parity: 2}}

func TestHalfTheMembersWriteOnlyWithAnIndexThatAgreesOrForce(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.close()
	r.unplug(2, 3)
	r.refusesToOpen("only 2 of 4 members", noIndex)
	r.open(noIndex, readOnly)
	r.intact()
	r.reopen()
	r.save("a", 0, element)
	r.reopen(noIndex, force)
	r.intact()
}

func TestMembersThatWereLeftBehindDoNotPassForThePool(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.unplug(2, 3)
	r.save("a", 0, element)
	r.crash()
	r.plug(2, 3)
	r.unplug(0, 1)
	r.refusesToOpen("newer members exist somewhere")
	r.plug(0, 1)
}

// part lets members 0 and 1 go one way, which the model follows, and 2 and 3 another.
func (r *rig) part() {
	r.close()
	ours := maps.Clone(r.files)
	r.unplug(0, 1)
	r.open(elsewhere, force)
	r.save("theirs", 0, element)
	r.save("a", 0, element)
	r.close()
	r.files = ours
	r.plug(0, 1)
	r.unplug(2, 3)
	r.open()
	r.save("ours", 0, element)
}

func TestHistoriesThatPartedAreNeverMerged(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.part()
	r.close()
	r.plug(2, 3)
	r.refusesToOpen("/d0, /d1", force)
	r.refusesToOpen("/d2, /d3", force)
	r.open(at(path(0), path(1)))
	r.intact()
	for _, o := range only(r.record(r.settle), changes) {
		equal(r, "the other side is written to", o.Path == path(2) || o.Path == path(3), false)
	}
	r.is(2, "faulted")
	r.ok(second(r.Add([]string{path(2), path(3)}, false, true)))
	r.healthy()
}

func TestOneProcessOwnsAPoolAndHoldsNothingOnAnIdleMember(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	for _, o := range r.record(func() { r.wait(time.Hour); r.Status(); r.settle() }) {
		equal(r, "an idle pool's operation", o.Kind, simdisk.Look)
	}
	for i, d := range r.disks {
		equal(r, path(i)+" is held", d.Held(), false)
	}
	r.changesNothing(r.intact)
	owner := r.Pool
	r.refusesToOpen("in use by another ecfs process", noIndex)
	r.refusesToOpen("in use by another ecfs process", noIndex, at(path(3)), readOnly)
	r.Pool = owner
}

func TestTwoDirectoriesWithOneMemberIDAreRefused(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.close()
	r.m.Mount("/twin", r.disks[0].Clone())
	r.refusesToOpen("copies of one member", at(path(0), path(1), "/twin"))
}

func TestLastKnownPathsAreFollowedOnlyFromAMembersOwnPath(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.reopen(at(path(3)))
	r.healthy()
	r.close()
	r.m.Mount("/copy", r.disks[3].Clone())
	r.refusesToOpen("5 of 6 members are missing", at("/copy"), noIndex)
}

func TestACopyThatLacksAMemberNeverTouchesTheOriginal(t *testing.T) {
	for _, torn := range []bool{false, true} {
		t.Run(fmt.Sprint("with a commit to drop=", torn), func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			if before := maps.Clone(r.files); torn {
				r.crashAt(op(1, simdisk.Write, logFile), func() { r.save("b", 0, element) })
				r.files = before
			} else {
				r.close()
			}
			var copies []string
			for _, i := range []int{4, 2, 0, 1, 3} {
				copies = append(copies, "/copy"+path(i)[1:])
				r.m.Mount("/copy"+path(i)[1:], r.disks[i].Clone())
			}
			for _, o := range r.record(func() {
				r.open(at(copies...), noIndex)
				r.intact()
				r.settle()
				r.reopen(at(copies...), noIndex)
				r.settle()
				r.close()
			}) {
				if o.Path == path(5) {
					t.Fatalf("the copy went to the original: %v", o)
				}
			}
		})
	}
}

func TestALateCallIsAwaitedByTheNextMount(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.during(op(0, simdisk.Write, ".col").nth(1), simdisk.Hang, func() {
		r.save("a", 0, element)
		r.ok(r.Sync())
	})
	r.save("a", 0, element) // what the late write would undo
	r.reopen()
	r.settle()
	r.m.Land(path(0))
	r.ok(r.Clear())
	r.healthy()
}
