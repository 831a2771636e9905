package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// spotless demands that neither a scrub nor a check finds anything.
func (r *rig) spotless() {
	r.t.Helper()
	r.reopen()
	s := r.scrub()
	equal(r, "bytes still to repair", s.RepairedBytes+s.LostBytes, 0)
	r.reopen(readOnly)
	report, err := r.Check()
	r.ok(err)
	equal(r, "notes", fmt.Sprint(report.Notes), "[]")
	r.reopen()
	r.healthy()
}

func TestAReadHealsWhatItFinds(t *testing.T) {
	for name, damage := range map[string]func(*rig){
		"rotten element": func(r *rig) { r.rot(1, columnFile(1), 2) },
		"rotten sums":    func(r *rig) { r.rot(1, sumFile(1), 0) },
		"both":           func(r *rig) { r.rot(1, columnFile(1), 2); r.rot(1, sumFile(1), 0) },
		"short file":     func(r *rig) { r.disks[1].WriteFile(columnFile(1), r.disks[1].ReadFile(columnFile(1))[:5000]) },
		"missing files":  func(r *rig) { r.disks[1].RemoveFile(columnFile(1)); r.disks[1].RemoveFile(sumFile(1)) },
		"another column": func(r *rig) {
			r.disks[1].WriteFile(columnFile(1), r.disks[2].ReadFile(columnFile(2)))
			r.disks[1].WriteFile(sumFile(1), r.disks[2].ReadFile(sumFile(2)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, 300*kib)
			good := r.disks[1].ReadFile(columnFile(1))
			damage(r)
			r.reopen()
			r.intact()
			m := r.member(1)
			equal(r, "errors were counted", m.ChecksumErrors+m.ReadErrors > 0, true)
			r.settle()
			equal(r, "the column is as it was", slices.Equal(r.disks[1].ReadFile(columnFile(1)), good), true)
			r.spotless()
		})
	}
}

func TestAReadErrorErasesOneElement(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	// Three members have a bad sector, each in another stripe.
	bad := func(o simdisk.Op) bool {
		at := int64(slices.Index(r.paths, o.Path)) * element
		return columnReads(o) && at < 3*element && o.Offset <= at && at < o.Offset+o.Length
	}
	written := r.disks[0].Stats().BytesWritten
	r.during(bad, simdisk.Fail, func() {
		r.intact()
		r.settle()
	})
	equal(r, "it was written back", r.disks[0].Stats().BytesWritten > written, true)
	r.is(0, "online")
	r.healthy()
}

func TestRottenSumsAloneEraseNothing(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	for i := range r.disks {
		r.rotAll(i, ".sum")
	}
	r.reopen()
	r.intact()
	r.scrub()
	r.spotless()
}

func TestRotInEveryKindOfFileIsSurvivedAndScrubbedAway(t *testing.T) {
	for _, kind := range []string{".col", ".sum", ".table", anchorsFile, logFile, disk.LabelName, disk.LabelCopyName} {
		for _, when := range []string{"mounted", "after a crash"} {
			t.Run(kind+" "+when, func(t *testing.T) {
				r := filled(t, twoAndTwo, 200*kib)
				r.save("a", 0, element)
				r.save("b", 0, element)
				if when != "mounted" {
					r.crash()
				}
				r.rotAll(0, kind)
				r.rotAll(3, kind)
				if r.Pool == nil {
					r.open(noIndex)
					r.intact()
				}
				r.scrub()
				r.tolerates(2)
				r.spotless()
			})
		}
	}
}

func TestDroppedAndMisdirectedWritesInEveryKindOfFileAreSurvived(t *testing.T) {
	for _, kind := range []string{".col", ".sum", ".table", anchorsFile, logFile} {
		for _, fate := range []simdisk.Fate{simdisk.Drop, simdisk.Misdirect} {
			t.Run(fmt.Sprint(kind, " ", fate), func(t *testing.T) {
				r := filled(t, twoAndTwo, 200*kib)
				r.during(op(0, simdisk.Write, kind), fate, func() {
					r.save("a", 0, element)
					r.save("b", 0, 200*kib)
					r.ok(r.Sync())
					r.save("a", element, element)
					r.save("c", 0, element)
				})
				r.crash()
				r.unplug(1)
				r.open(noIndex)
				r.intact()
				r.plug(1)
				r.scrub()
				r.spotless()
			})
		}
	}
}

func TestAnOldElementBesideItsOldSumIsNotServed(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.save("a", 0, element)
	r.during(func(o simdisk.Op) bool { return op(0, simdisk.Write, ".col")(o) || op(0, simdisk.Write, ".sum")(o) }, simdisk.Drop, r.close)
	r.open()
	r.intact()
	r.settle()
	r.spotless()
}

func TestAScrubRepairsParityThatNoReadWouldMeet(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.rot(5, columnFile(5), 1)
	s := r.scrub()
	equal(r, "repaired", s.RepairedBytes, element)
	equal(r, "errors", r.member(5).ChecksumErrors, 1)
	r.ok(r.Clear())
	equal(r, "errors after clear", r.member(5).ChecksumErrors, 0)
	r.spotless()
}

func TestAScrubPausesAndResumes(t *testing.T) {
	r := filled(t, setup{}, mib)
	r.ok(r.Scrub())
	r.stepUntil("some progress", func(s report.Status) bool { return s.Scrub.DoneBytes > 0 })
	r.ok(r.PauseScrub())
	done := r.Status().Scrub.DoneBytes
	equal(r, "bytes read while paused", bytesOf(r.record(r.settle), columnReads), 0)
	equal(r, "bytes read afterwards", bytesOf(r.record(func() { r.scrub() }), columnReads), mib*6/4-done)
}

// ruined has three files, and one stripe of "b" has rotted on these members.
func ruined(t *testing.T, s setup, members ...int) *rig {
	r := filled(t, s, 256*kib)
	r.save("b", 0, 256*kib)
	r.save("c", 0, 1200*kib)
	r.ok(r.Sync())
	for _, i := range members {
		r.rot(i, columnFile(i), 20)
	}
	r.wrecked = true
	return r
}

// onlyBIsDamaged is for a pool that ruined made.
func (r *rig) onlyBIsDamaged() {
	r.t.Helper()
	s := r.Status()
	equal(r, "state", s.State, report.Damaged)
	equal(r, "damaged files", fmt.Sprint(s.DamagedFiles), "[b]")
	r.fails(r.read("b", 16*element, element), syscall.EIO)
	r.ok(r.read("b", 0, 16*element))
	r.ok(r.read("b", 19*element, mib))
	r.ok(r.read("a", 0, mib))
	r.ok(r.read("c", 0, 2*mib))
}

func TestDamageBeyondRepairNamesTheFileAndSparesTheRest(t *testing.T) {
	for finder, find := range map[string]func(*rig){
		"a read":  func(r *rig) { r.fails(r.read("b", 0, mib), syscall.EIO) },
		"a scrub": func(r *rig) { equal(r, "lost", r.scrub().LostBytes, 3*element) },
	} {
		t.Run(finder, func(t *testing.T) {
			r := ruined(t, setup{}, 0, 1, 2)
			find(r)
			r.settle()
			r.reopen(noIndex)
			r.onlyBIsDamaged()
			r.save("b", 16*element, 3*element) // restored from a backup
			r.scrub()
			r.wrecked = false
			r.spotless()
		})
	}
}

// Each guess would decode a whole codeword, and allocate its 1,152 missing elements.
func TestNothingIsGuessedWhereNoGuessCouldBeProved(t *testing.T) {
	r := filled(t, setup{members: 8, shape: engine.Shape{Data: 4, Parity: 4, Code: "binary-even"}, disk: simdisk.Config{Size: 64 * mib}}, 64*kib)
	r.close()
	for member := range 8 {
		r.rotAll(member, ".sum")
		r.rotAll(member, ".col")
	}
	r.wrecked = true
	r.open(readOnly)
	if count := testing.AllocsPerRun(1, func() { r.fails(r.read("a", 0, element), syscall.EIO) }); count > 10_000 {
		t.Fatalf("a read of a lost element made %v allocations", count)
	}
}

func TestARebuildThatMeetsDamageNamesTheFileAndFinishesTheRest(t *testing.T) {
	r := ruined(t, setup{spares: 1}, 1, 2)
	r.unplug(0)
	r.wait(delay)
	r.is(6, "online")
	r.onlyBIsDamaged()
	r.remove("b")
	r.wrecked = false
	r.healthy()
}

func TestARewriteThatMeetsDamageNamesTheFileAndFinishesTheRest(t *testing.T) {
	r := ruined(t, setup{}, 0, 1, 2)
	r.ok(second(r.Reshape(engine.Shape{Data: 3})))
	r.settle()
	r.onlyBIsDamaged()
	r.ok(second(r.Reshape(engine.Shape{Data: 2})))
	r.settle()
	r.reopen(noIndex)
	r.onlyBIsDamaged()
	r.remove("b")
	r.wrecked = false
	r.healthy()
}

// A new file must not go into a stripe whose parity cannot be brought up to date.
func TestNewDataAvoidsAStripeThatIsBeyondRepair(t *testing.T) {
	r := filled(t, setup{}, element)
	for _, i := range []int{0, 1, 4} {
		r.rot(i, columnFile(i), 0)
	}
	r.save("b", 0, element)
	r.remove("a")
	r.healthy()
}

func TestARewriteWhoseNewPlaceIsRuinedNamesTheLossAndGoesOn(t *testing.T) {
	r := filled(t, setup{}, mib)
	r.save("b", 0, mib)
	r.ok(second(r.Reshape(engine.Shape{Data: 3})))
	r.remove("b")
	r.ok(r.FS().Allocate(r.ino("a"), 0, 6*element, fs.Allocation{Zero: true, KeepSize: true}, nil))
	r.ok(r.Sync())
	r.stepUntil("the move", underWay)
	r.close()
	r.wrecked = true
	for _, d := range r.disks {
		for _, name := range d.Files() {
			if strings.HasPrefix(name, "columns/0/1-1-") {
				d.RemoveFile(name)
			}
		}
	}
	r.open()
	r.settle()
	r.ok(r.read("a", mib-element, element))
	s := r.Status()
	equal(r, "status", fmt.Sprintf("%s %t %d %v", s.State, s.Busy, s.Data, s.DamagedFiles), "damaged false 3 [a]")
}

func TestAnOverwriteLeavesAStripeWhoseParityIsBeyondRepair(t *testing.T) {
	r := filled(t, setup{}, 4*element)
	for _, i := range []int{1, 2, 4} {
		r.rot(i, columnFile(i), 0)
	}
	r.save("a", 0, element)
	r.ok(r.FS().Truncate(r.ino("a"), element, nil))
	r.files["a"] = r.files["a"][:element]
	r.ok(r.FS().Sync())
	r.tolerates(2)
}

// Zeros take the place of the deleted file, which changes the parity, so that must be atomic.
func TestMendingRestoresParityWhereOnlyDeletedDataIsBeyondRepair(t *testing.T) {
	r := filled(t, setup{}, element)
	r.save("b", 0, 3*element)
	r.remove("b")
	r.ok(r.Sync())
	for _, i := range []int{1, 2, 3} {
		r.rot(i, columnFile(i), 0)
	}
	ops := r.record(func() { equal(r, "lost", r.scrub().LostBytes, 0) })
	equal(r, "the journal comes first", slices.IndexFunc(ops, op(5, simdisk.Sync, logFile)) < slices.IndexFunc(ops, columnWrites), true)
	r.spotless()
}

func TestWrongParityWithATrueSumGivesNoWrongBytesAndIsScrubbedAway(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	good, parity := r.disks[0].ReadFile(columnFile(0)), r.disks[4].ReadFile(columnFile(4))
	for i, b := range []byte{0xf1, 0x76, 0xec, 0x05, 0x01} { // the polynomial of CRC-32C
		parity[i] ^= b
	}
	r.disks[4].WriteFile(columnFile(4), parity)
	r.rot(0, columnFile(0), 0)
	r.fails(r.read("a", 0, element), syscall.EIO)
	r.disks[0].WriteFile(columnFile(0), good)
	r.scrub()
	equal(r, "checksum errors of the parity", r.member(4).ChecksumErrors, 0)
	r.spotless()
}

func TestAScrubReadsPastThePageCache(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	good := r.disks[0].ReadFile(columnFile(0))[:element]
	r.rot(0, columnFile(0), 0)
	// A failed sync leaves the good bytes in the cache, over the bad ones.
	place, err := r.m.Host().Look(path(0))
	r.ok(err)
	d, err := r.m.Host().Open(path(0), place.Identity, false)
	r.ok(err)
	r.ok(d.Write(columnFile(0), 0, [][]byte{good}, disk.Cached))
	r.during(op(0, simdisk.Sync, ""), simdisk.Fail, func() { r.fails(d.Sync(columnFile(0)), syscall.EIO) })
	d.Close()
	equal(r, "repaired", r.scrub().RepairedBytes, element)
	r.healthy()
}

// A repair that its process never synced looks good even past the page cache.
func TestWhatAScrubFoundGoodSurvivesAPowerCut(t *testing.T) {
	for _, kind := range []string{".col", ".table", disk.LabelName, disk.LabelCopyName} {
		t.Run(kind, func(t *testing.T) {
			r := filled(t, setup{}, 300*kib)
			r.close()
			place, err := r.m.Host().Look(path(0))
			r.ok(err)
			repaired := map[string][]byte{}
			for _, name := range r.disks[0].Files() {
				if strings.HasSuffix(name, kind) {
					repaired[name] = r.disks[0].ReadFile(name)
				}
			}
			r.rotAll(0, kind)
			d, err := r.m.Host().Open(path(0), place.Identity, false)
			r.ok(err)
			for name, good := range repaired {
				r.ok(d.Write(name, 0, [][]byte{good}, disk.Direct))
			}
			d.Close()
			r.open()
			r.scrub()
			for seed := range uint64(8) {
				f := r.fork(seed)
				f.m.PowerCut()
				for name, good := range repaired {
					if strings.HasPrefix(name, disk.LabelName) {
						good = r.disks[0].ReadFile(name) // each mount puts its claim there
					}
					equal(r, name+" is durable", slices.Equal(f.disks[0].ReadFile(name), good), true)
				}
			}
		})
	}
}

// The disk holds a good page of sums, and the page cache what a failed sync left over it.
func TestCheckReadsPastThePageCache(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.close()
	place, err := r.m.Host().Look(path(0))
	r.ok(err)
	d, err := r.m.Host().Open(path(0), place.Identity, false)
	r.ok(err)
	r.ok(d.Write(sumFile(0), 0, [][]byte{make([]byte, element)}, disk.Cached))
	r.during(op(0, simdisk.Sync, ".sum"), simdisk.Fail, func() { _ = d.Sync(sumFile(0)) })
	d.Close()
	r.open(salvage)
	report, err := r.Check()
	r.ok(err)
	equal(r, "notes", len(report.Notes), 0)
}
