package engine_test

import (
	"maps"
	"slices"
	"testing"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

// overtaken leaves a commit on members 0 to 3, and on member 0 alone a record that follows it.
var overtaken = map[string]func(*rig){
	"by the record of who failed": func(r *rig) {
		r.killsAt(op(1, simdisk.Write, logFile).nth(2), func() { r.save("a", 0, element) },
			op(4, simdisk.Write, logFile), op(5, simdisk.Write, logFile))
		r.m.PowerCut()
	},
	"by an interrupted recovery": func(r *rig) {
		r.crashAt(op(4, simdisk.Write, logFile), func() { r.save("a", 0, element) })
		r.unplug(4, 5)
		r.crashAt(op(1, simdisk.Write, logFile), func() { r.open() })
		r.plug(4, 5)
	},
}

// dropping gives a pool whose next mount, without member 0, drops a commit that member 0 takes for complete.
// Kept is the file as of that commit.
func dropping(t *testing.T, overtake func(*rig)) (r *rig, kept []byte) {
	r = filled(t, setup{}, 64*kib)
	r.save("a", 4*element, 4*element)
	before := maps.Clone(r.files)
	overtake(r)
	kept, r.files = r.files["a"], before
	r.unplug(0)
	return r, kept
}

func TestAMemberThatTookADroppedCommitForCompleteHasNotParted(t *testing.T) {
	for how, overtake := range overtaken {
		for _, when := range []string{"while mounted", "at the next mount"} {
			t.Run(how+", back "+when, func(t *testing.T) {
				r, _ := dropping(t, overtake)
				r.open()
				r.intact()
				if r.plug(0); when == "at the next mount" {
					r.reopen(noIndex)
				}
				r.healthy()
			})
		}
	}
}

// That mount writes over the commit, which member 0 alone cannot then bring back.
func TestNothingIsLostWhenTheMountThatDropsACommitIsInterrupted(t *testing.T) {
	for how, overtake := range overtaken {
		t.Run(how, func(t *testing.T) {
			base, kept := dropping(t, overtake)
			base.plug(0)
			for n, fired := 1, true; fired; n++ {
				r := base.fork(uint64(n))
				r.unplug(0)
				fired = r.killsAt(pattern(syncsJournal).nth(n), func() { r.open() })
				r.crash()
				r.plug(0)
				r.open()
				got := make([]byte, len(kept))
				if r.ok(second(r.FS().Read(r.ino("a"), got, 0))); slices.Equal(got, kept) {
					r.files["a"] = kept
				}
				r.intact()
				r.healthy()
			}
			base.files["a"] = kept
		})
	}
}

func syncsJournal(o simdisk.Op) bool {
	return o.Kind == simdisk.Sync && (o.Name == logFile || o.Name == anchorsFile)
}

// Member 3 has failed, and member 2 has lost the end of its log, which is all that 2+2 can do without.
func TestAnAcknowledgedCommitOutlivesALogThatLostIt(t *testing.T) {
	for n, fired := 1, true; fired; n++ {
		r := filled(t, twoAndTwo, 64*kib)
		log := r.disks[2].ReadFile(logFile)
		r.during(op(3, simdisk.Write, logFile), simdisk.Fail, func() { r.save("a", 0, element) })
		old := r.disks[2].Clone()
		fired = r.killsAt(pattern(syncsJournal).nth(n), func() { r.ok(r.Sync()) })
		r.crash()
		r.disks[2] = old
		old.WriteFile(logFile, log)
		r.plug(2)
		r.open(noIndex)
		r.intact()
		r.healthy()
	}
}

// Member 3 has failed, and member 1 has lost the end of its log, so the record of who failed looks overtaken.
// The guard knows better, and the absent member may too. Going on without that record could part it.
func TestAMountThatDoubtsWhatTheGuardHasNotedAsksFirst(t *testing.T) {
	for _, cure := range []func(*rig){
		func(r *rig) { r.plug(4); r.open(noIndex) },
		func(r *rig) { r.open(noIndex, force); r.plug(4) },
	} {
		r := filled(t, setup{members: 5, shape: engine.Shape{Data: 2, Parity: 3}}, 64*kib)
		log := r.disks[1].ReadFile(logFile)
		r.during(op(3, simdisk.Write, logFile), simdisk.Fail, func() { r.save("a", 0, 64*kib) })
		r.crash()
		r.disks[1].WriteFile(logFile, log)
		r.unplug(4)
		r.refusesToOpen("later state", noIndex)
		cure(r)
		r.intact()
		r.healthy()
	}
}
