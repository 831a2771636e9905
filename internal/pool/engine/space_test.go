package engine_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
)

// fill writes a file until the pool is full, and gives what df had promised and what fitted.
func (r *rig) fill(name string) (promised, fitted int64) {
	r.t.Helper()
	promised = r.Status().Bytes.Free
	r.ino(name)
	r.files[name] = slices.Grow(r.files[name], int(promised+promised/8))
	for {
		err := r.tryWrite(name, len(r.files[name]), 128*kib)
		if errors.Is(err, syscall.ENOSPC) {
			r.ok(r.FS().Sync())
			return promised, int64(len(r.files[name]))
		}
		r.ok(err)
		r.Step()
	}
}

// fillsAsPromised demands that df promises no more than fits, and is within 5% of it.
func (r *rig) fillsAsPromised(name string) int64 {
	r.t.Helper()
	promised, fitted := r.fill(name)
	if fitted < promised || promised < fitted*95/100 {
		r.t.Fatalf("df promised %d bytes, and %d fitted", promised, fitted)
	}
	return fitted
}

var small = simdisk.Config{Size: 8 * mib}

// least is the smallest member at full scale. The tests of df need that scale, since miniature regions spend far more on sums.
const least = 40 * mib

func TestAFullPoolRefusesWritesAndGivesSpaceBack(t *testing.T) {
	for name, c := range map[string]simdisk.Config{
		"plain": {Size: least}, "without punch and allocate": {Size: least, NoPunch: true, NoAllocate: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, setup{members: 3, disk: c, fullScale: true})
			first := r.fillsAsPromised("a")
			equal(r, "nine tenths of the members are used", first >= 2*c.Size*9/10, true)
			r.files["a"] = r.files["a"][:mib] // the rest is about to be cut off
			r.save("a", element, 300*kib)     // overwriting needs no room
			r.ok(r.FS().Truncate(r.ino("a"), 700*kib, nil))
			r.files["a"] = r.files["a"][:700*kib]
			r.ok(r.Sync())
			again := r.fillsAsPromised("b") + 700*kib
			equal(r, "the space came back", again >= first*99/100, true)
			r.remove("b")
			r.save("c", 0, 2*mib) // this waits for the space, unasked
			equal(r, "operations that found a member full", r.m.Faults().NoSpace, 0)
			r.healthy()
		})
	}
}

func TestStripesFreedInTheGroupThatIsBeingFilledAreUsed(t *testing.T) {
	r := newRig(t, setup{members: 3, disk: simdisk.Config{Size: least, NoPunch: true}, fullScale: true})
	r.save("a", 0, 3*mib+mib/2)
	r.save("b", 0, 128*kib)
	r.remove("a")
	r.ok(r.Sync())
	r.fillsAsPromised("c")
	r.ok(r.Sync())
	equal(r, "operations that found a member full", r.m.Faults().NoSpace, 0)
	r.healthy()
}

func TestRoomThatCannotBePunchedOutServesOnlyItsOwnGroup(t *testing.T) {
	r := newRig(t, setup{
		members: 4, shape: engine.Shape{Data: 2, Parity: 1}, disk: simdisk.Config{Size: least, NoPunch: true}, fullScale: true,
		options: engine.Options{RebuildDelay: time.Hour},
	})
	for at := 0; r.Status().Bytes.Free > 4*mib; at++ {
		r.save("a", at*2*mib, 2*mib)
		r.save("kept", at*128*kib, 128*kib)
	}
	r.remove("a")
	r.ok(r.Sync())
	r.unplug(3)
	r.settle()
	r.fillsAsPromised("b")
	equal(r, "operations that found a member full", r.m.Faults().NoSpace, 0)
	r.plug(3)
	r.settle()
	r.healthy()
}

func TestADiskThatItsOldColumnsFillCanBeReused(t *testing.T) {
	r := filled(t, setup{members: 3, spares: 1, disk: small}, 4*mib)
	r.unplug(0)
	r.wait(time.Hour)
	r.plug(0)
	r.disks[0].Fill(0)
	r.settle()
	r.ok(second(r.Add([]string{path(0)}, false, true)))
	r.settle()
	r.healthy()
}

func TestRoomThatSomeoneElseGivesBackIsNoticed(t *testing.T) {
	r := filled(t, setup{members: 3, disk: small}, mib)
	r.settle()
	free := r.Status().Bytes.Free
	r.disks[0].Fill(0)
	r.refused(r.Offline("/nowhere"), "not a member") // a request looks at the members, and changes nothing
	equal(r, "df has fallen", r.Status().Bytes.Free < free, true)
	r.disks[0].Fill(math.MaxInt64)
	r.settle()
	equal(r, "free", r.Status().Bytes.Free, free)
}

func TestHolesInStripesAreUsedBeforeAWriteIsRefused(t *testing.T) {
	r := newRig(t, setup{members: 3, disk: simdisk.Config{Size: 2 * mib}})
	for at := 0; r.tryWrite("a", at, element) == nil && r.tryWrite("b", at, element) == nil; at += element {
		r.ok(r.FS().Sync())
	}
	freed := int64(len(r.files["b"]))
	r.remove("b")
	r.ok(r.Sync())
	_, fitted := r.fill("c")
	equal(r, fmt.Sprintf("%d bytes fit where %d were freed", fitted, freed), fitted >= freed*9/10, true)
	r.healthy()
}

func TestMembersThatSomeoneElseFillsAreFullNotFailed(t *testing.T) {
	for _, count := range []int{1, 3} {
		t.Run(fmt.Sprint(count), func(t *testing.T) {
			r := filled(t, setup{members: 3, disk: small}, mib)
			r.save("old", 0, mib)
			r.save("b", 0, 0)
			r.write("accepted", 0, 64*kib)
			for _, d := range r.disks[:count] {
				d.Fill(0)
			}
			r.ok(r.Sync())
			r.fill("b")
			r.remove("old")
			r.ok(r.Sync())
			r.healthy()
			for _, d := range r.disks {
				d.Fill(math.MaxInt64)
			}
			r.remove("b")
			r.ok(r.Sync())
			r.settle()
			r.save("c", 0, 12*mib)
		})
	}
}

func TestMixedSizesAreUsedToNineTenthsWithATrueDF(t *testing.T) {
	for _, c := range []struct {
		sizes []int64
		shape engine.Shape
		best  int64
	}{
		{[]int64{least, 60 * mib, 60 * mib}, engine.Shape{Parity: 1}, 100 * mib},
		{[]int64{least, least, least, 45 * mib}, engine.Shape{Data: 2, Parity: 1}, 110 * mib},
	} {
		t.Run(fmt.Sprint(c.shape), func(t *testing.T) {
			r := newRig(t, setup{sizes: c.sizes, shape: c.shape, fullScale: true})
			fitted := r.fillsAsPromised("a")
			equal(r, fmt.Sprintf("%d is nine tenths of %d", fitted, c.best), fitted >= c.best*9/10, true)
			equal(r, "tolerates", r.Status().Tolerates, 1)
			r.unplug(1)
		})
	}
}

func TestDFIsTrueWhereMembersShareADisk(t *testing.T) {
	r := blank(t, setup{members: 1, fullScale: true, disk: simdisk.Config{Size: 64 * mib, Plain: true}})
	r.addDisk(simdisk.Config{Beside: r.disks[0]})
	r.addDisk(simdisk.Config{Beside: r.disks[0]})
	created, err := engine.Create(engine.CreateOptions{Machine: r.machine(), Members: r.paths})
	r.ok(err)
	equal(r, "warnings", len(created.Warnings), 1)
	r.open()
	r.fillsAsPromised("a")
	r.check()
}

func TestTheRoomThatIsSetAsideSurvivesAPowerCut(t *testing.T) {
	r := newRig(t, setup{})
	free := r.member(0).Free
	for seed := range uint64(8) {
		f := r.fork(seed)
		f.m.PowerCut()
		place, err := f.m.Host().Look(path(0))
		r.ok(err)
		equal(r, "free bytes", place.Free, free)
	}
}

func TestAJournalThatOutgrewItsAllowanceGivesTheRoomBack(t *testing.T) {
	const size, allowance = 4 * mib, 64 * kib
	r := filled(t, setup{members: 5, disk: simdisk.Config{Size: size}, shape: engine.Shape{Code: "rs-trace", Data: 2, Parity: 3}}, element)
	free := func() int64 {
		place, err := r.m.Host().Look(path(4))
		r.ok(err)
		return place.Free
	}
	before := free()
	logged := bytesOf(r.record(func() { r.save("a", element, 16*element) }), op(4, simdisk.Write, logFile))
	equal(r, "the journal outgrew its allowance", logged > 2*allowance, true)
	r.ok(r.Sync())
	equal(r, "the room came back", before-free() < allowance/2, true)
}

func hasColumns(d *simdisk.Volume) bool {
	return slices.ContainsFunc(d.Files(), func(name string) bool { return strings.HasSuffix(name, ".col") })
}

func TestWhatASweepGaveBackStaysFreeAfterAPowerCut(t *testing.T) {
	r := filled(t, setup{members: 3}, mib)
	r.remove("a")
	r.ok(r.FS().Sync())
	r.crash()
	r.open()
	r.settle()
	r.close()
	for seed := range uint64(8) {
		f := r.fork(seed)
		f.m.PowerCut()
		f.open()
		f.settle()
		equal(r, "columns are left", hasColumns(f.disks[0]), false)
	}
}

func TestAMemberThatFailedToGiveSpaceBackDoesSoWhenItResumes(t *testing.T) {
	r := filled(t, setup{members: 3}, mib)
	r.remove("a")
	r.during(op(0, simdisk.Remove, ".col").nth(1), simdisk.Fail, func() { r.ok(r.Sync()) })
	r.ok(r.Clear())
	r.healthy()
	equal(r, "columns are left", hasColumns(r.disks[0]), false)
}

func TestASweepGoesThroughManyGroupsInSteps(t *testing.T) {
	r := filled(t, setup{members: 3, disk: simdisk.Config{Size: 64 * mib}}, 20*mib)
	used := func() int64 {
		place, err := r.m.Host().Look(path(0))
		r.ok(err)
		return place.Size - place.Free
	}
	before := used()
	for offset := 0; offset < 20*mib; offset += mib / 2 {
		r.ok(r.FS().Allocate(r.ino("a"), int64(offset), mib/4, fs.Allocation{Zero: true, KeepSize: true}, nil))
		clear(r.files["a"][offset:][:mib/4])
	}
	r.ok(r.FS().Sync())
	r.crash()
	r.open()
	punches := only(r.record(func() { r.Step() }), op(0, simdisk.Punch, ".col"))
	equal(r, "the first step takes some of the 40 groups", len(punches) > 0 && len(punches) < 20, true)
	r.settle()
	equal(r, "half of the column's space came back", before-used() > 5*mib*9/10, true)
}

func TestAFullMemberThatHasGoneStopsNoNewFiles(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.disks[0].Fill(0)
	r.settle()
	create := func() error {
		return second(r.FS().CreateUnnamed(fs.Root, fs.Spec{Mode: syscall.S_IFREG}, fs.Caller{}))
	}
	err := create()
	for i := 0; err == nil; i++ {
		err = r.FS().SetXattr(fs.Root, fmt.Sprint("user.", i), make([]byte, 4*kib), 0, fs.Caller{})
		if err == nil {
			err = create()
		}
	}
	r.fails(err, syscall.ENOSPC)
	equal(r, "free", r.Status().Bytes.Free, 0)
	r.unplug(0)
	r.settle()
	r.ok(create())
}
