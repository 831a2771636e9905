package engine_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"ecfs/internal/base/disk/simdisk"
)

func TestRecoveryReplaysTheBlocksOfWholeMembers(t *testing.T) {
	r := filled(t, setup{}, mib)
	r.save("a", 0, 3*element)
	r.save("a", element, element)
	r.save("b", 0, element)
	r.crash()
	r.changesNothing(func() {
		r.open(readOnly)
		r.intact()
		r.close()
	})
	ops := r.record(func() { r.open() })
	equal(r, "bytes of stored data that recovery read", bytesOf(ops, op(anyMember, simdisk.Read, ".col")), 0)
	r.healthy()
	equal(r, "there was a rebuild", r.Status().LastRebuild != nil, false)
}

// The commit changes columns 0, 4 and 5 of one stripe, and reaches the members in order.
func TestRecoveryKeepsATailIfNoStripeLacksMoreThanParityCovers(t *testing.T) {
	for _, c := range []struct {
		reached int
		absent  []int
		kept    bool
	}{
		{0, nil, false}, {1, nil, true}, {5, nil, true}, {6, []int{0, 4}, true},
		{1, []int{0}, false}, {4, []int{1}, false}, {4, []int{4, 5}, true},
		{5, []int{1}, true}, {5, []int{1, 2}, false}, {5, []int{0, 4}, false},
	} {
		t.Run(fmt.Sprintf("on %d members, without %v", c.reached, c.absent), func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			before := maps.Clone(r.files)
			r.killsAt(op(c.reached, simdisk.Write, logFile), func() { r.save("a", 0, element) })
			if r.crash(); !c.kept {
				r.files = before
			}
			r.unplug(c.absent...)
			r.open()
			r.intact()
			for i := range r.disks {
				equal(r, "errors", r.member(i).ChecksumErrors, 0)
			}
			r.tolerates(2 - len(c.absent))
			r.plug(c.absent...)
			r.healthy()
		})
	}
}

func TestRecoveryGivesLackingMembersTheTailBeforeItBuildsOnIt(t *testing.T) {
	for _, size := range []int{element, 64 * kib, 200 * kib} { // an update, and fresh stripes through the journal and past it
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			r.crashAt(op(4, simdisk.Write, logFile), func() { r.save("a", 0, size) })
			// The new epoch's commit reaches one member, which proves the tail complete.
			r.crashAt(op(1, simdisk.Write, logFile), func() { r.open() })
			r.unplug(1, 2)
			r.open()
			r.intact()
			r.plug(1, 2)
			r.healthy()
		})
	}
}

func TestRecoverySyncsWhatItReadBeforeItBuildsOnIt(t *testing.T) {
	for _, file := range []string{logFile, anchorsFile} {
		r := filled(t, setup{}, 64*kib)
		r.killsAt(op(5, simdisk.Sync, file), func() {
			r.save("a", 0, element)
			r.ok(r.Sync())
		})
		ops := r.record(func() { r.open() })
		first := slices.IndexFunc(ops, func(o simdisk.Op) bool { return o.Kind == simdisk.Write && !strings.HasPrefix(o.Name, "label") })
		equal(r, "syncs of "+file+" before the first write", len(only(ops[:first], op(anyMember, simdisk.Sync, file))), 6)
	}
}

func TestRecoveryDoesNotBelieveARecordThatIsOnlyInThePageCache(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.killsAt(op(1, simdisk.Write, logFile).nth(2), func() { r.save("a", 0, element) }, op(0, simdisk.Sync, logFile))
	r.crashAt(op(anyMember, simdisk.Write, ".col"), func() { r.open() })
	r.unplug(4, 5)
	r.open()
	r.intact()
	r.plug(4, 5)
}

func TestALackingMemberWhoseSumsHaveRottedIsRebuilt(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.crashAt(op(5, simdisk.Write, logFile), func() { r.save("a", 0, element) })
	r.rot(5, sumFile(5), 0)
	r.open()
	r.is(5, "rebuilding")
	r.healthy()
}

func TestAnIndexOfAnEarlierCommitIsRebuilt(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.reopen(noIndex)
	r.save("b", 0, element)
	r.reopen()
	r.intact()
}

func TestRecoveryAdmitsAMemberThatHasLessOrIsNotOnTheList(t *testing.T) {
	for name, leave := range map[string]func(*rig){
		"it missed commits": func(r *rig) {
			r.unplug(0)
			r.save("a", 0, element)
			r.save("b", 0, 200*kib)
			r.crash()
			r.plug(0)
		},
		"it has all but the tail, whose columns it failed to sync": func(r *rig) {
			r.during(op(0, simdisk.Sync, ".col"), simdisk.Fail, func() { r.save("b", 0, 200*kib) })
			r.kill() // its page cache still shows them
		},
		"it has no journal": func(r *rig) {
			r.close()
			r.disks[0].RemoveFile(anchorsFile)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, 64*kib)
			leave(r)
			r.open(readOnly)
			r.is(0, "stale")
			r.intact()
			r.reopen()
			r.is(0, "rebuilding")
			r.tolerates(1)
			r.healthy()
		})
	}
}

func TestRecoveryRefusesAMemberWithACommitThatTheOthersHaveNot(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.part()
	r.crash()
	r.plug(3)
	r.refusesToOpen("histories are never merged")
	r.unplug(3)
	r.open()
	r.plug(3)
	r.settle()
	r.is(3, "faulted")
	r.intact()
	r.unplug(3)
}

func TestRecoveryWritesNothingWithTooFewMembers(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	r.crash()
	r.unplug(0, 4, 5)
	r.refusesToOpen("3 of 6 members are missing")
	r.changesNothing(func() {
		r.open(salvage)
		r.ok(r.read("a", element, 3*element))
		r.close()
	})
	r.plug(0, 4, 5)
	r.open()
	r.healthy()
}

// Their columns still match the digests, so nothing is lost.
func TestMoreMembersThanParityMayLoseTheirJournals(t *testing.T) {
	r := filled(t, setup{}, 600*kib)
	r.close()
	for i := range 3 {
		r.rotAll(i, anchorsFile)
	}
	r.open()
	r.intact()
	r.healthy()
}

func TestACrashAtEachWriteOrSyncLeavesOneCommit(t *testing.T) {
	base := filled(t, setup{members: 3}, 64*kib)
	steps := []func(*rig){
		func(r *rig) { r.save("a", element, element) },
		func(r *rig) { r.save("a", 8*element, 40*element) },
		func(r *rig) { r.ok(r.Sync()) },
	}
	for n, fired := 1, true; fired; n++ {
		r := base.fork(uint64(n))
		r.open()
		var before map[string][]byte
		fired = r.killsAt(pattern(changes).nth(n), func() {
			for _, step := range steps {
				before = maps.Clone(r.files)
				step(r)
			}
		})
		r.crash()
		r.unplug(n % 3)
		r.open()
		got := make([]byte, mib)
		size, err := r.FS().Read(r.ino("a"), got, 0)
		if r.ok(err); slices.Equal(got[:size], before["a"]) {
			r.files = before
		}
		r.intact()
		r.plug(n % 3)
		r.healthy()
		r.check()
	}
}

func TestFreedStripesAreNotUsedWhileAJournalCanReplayIntoThem(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("b", 0, 64*kib)
	r.reopen() // so that the search for room starts at the first stripe
	r.save("a", 0, element)
	r.remove("a")
	r.ok(r.FS().Sync())
	writes := only(r.record(func() { r.save("c", 0, 300*kib) }), columnWrites)
	equal(r, "where the new file starts in a column", writes[0].Offset, 32*kib)
	r.tolerates(2)
}
