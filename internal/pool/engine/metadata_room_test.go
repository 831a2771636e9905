package engine_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func tableBytes(d *simdisk.Volume) (bytes int) {
	for _, name := range d.Files() {
		if strings.HasSuffix(name, ".table") {
			bytes += len(d.ReadFile(name))
		}
	}
	return bytes
}

func longName(i int) string { return fmt.Sprintf("%0200d", i) }

// named makes so many empty files.
func (r *rig) named(files int, name func(int) string) {
	r.t.Helper()
	for i := range files {
		r.ino(name(i))
	}
	r.ok(r.Sync())
}

func (r *rig) rename(from, to string) error {
	err := r.FS().Rename(fs.Root, from, fs.Root, to, fs.Replace)
	if err == nil {
		r.files[to] = r.files[from]
		delete(r.files, from)
	}
	return err
}

func (r *rig) chown(name string, uid uint32) error {
	return second(r.FS().SetAttr(r.ino(name), fs.Attributes{UID: &uid}, fs.Caller{}))
}

// No step is taken meanwhile, as if programs were far quicker than any merge.
func TestChangesInAFullPoolWaitForMergesAndFaultNoMember(t *testing.T) {
	const files = 2000
	for name, c := range map[string]struct {
		change func(r *rig, round, i int) error
		grows  bool
	}{
		"chown": {change: func(r *rig, round, i int) error { return r.chown(longName(i), uint32(round)) }},
		"rename": {change: func(r *rig, round, i int) error {
			return r.rename(longName(round*files+i), longName((round+1)*files+i))
		}},
		"rename to longer names": {grows: true, change: func(r *rig, round, i int) error {
			return r.rename(fmt.Sprint(i, strings.Repeat("x", 25*round)), fmt.Sprint(i, strings.Repeat("x", 25*round+25)))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, setup{members: 3, disk: simdisk.Config{Size: least}, fullScale: true})
			if c.grows {
				r.named(files, strconv.Itoa)
			} else {
				r.named(files, longName)
			}
			r.settle()
			r.fill("hog")
			var err error
			for n := 0; n < 10*files && err == nil; n++ {
				err = c.change(r, n/files, n%files)
			}
			equal(r, fmt.Sprintf("refused (%v)", err), errors.Is(err, syscall.ENOSPC), c.grows)
			for _, name := range slices.Sorted(maps.Keys(r.files)) {
				r.remove(name)
			}
			r.ok(r.Sync())
			equal(r, "operations that found a member full", r.m.Faults().NoSpace, 0)
			r.healthy()
		})
	}
}

func TestDeletingGivesBackTheRoomOfTheMetadata(t *testing.T) {
	r := newRig(t, setup{members: 3})
	for i := range 20 {
		r.ok(r.FS().SetXattr(r.ino("a"), fmt.Sprint("user.", i), make([]byte, 30*kib), 0, fs.Caller{}))
	}
	for tables(r.disks[0]) > 1 { // so that no merge of small tables reaches them
		r.write("b", 0, 10)
		r.ok(r.Sync())
		r.settle()
	}
	r.remove("a")
	r.ok(r.Sync())
	r.reopen() // the hint is in the anchors
	r.settle()
	equal(r, "the room came back", tableBytes(r.disks[0]) < 10*kib, true)
}

func TestMembersThatArePressedKeepFewTablesAndNeedNoHint(t *testing.T) {
	r := newRig(t, setup{members: 3})
	for i := range 10 {
		r.ok(r.FS().SetXattr(r.ino("a"), fmt.Sprint("user.", i), make([]byte, 30*kib), 0, fs.Caller{}))
	}
	r.named(30, longName)
	r.settle()
	r.remove("a")
	r.ok(r.FS().Sync())
	r.crash() // which loses the hint
	r.open()
	r.settle()
	equal(r, "the attributes still take room", tableBytes(r.disks[0]) > 300*kib, true)
	r.disks[0].Fill(64 * kib)
	r.settle()
	equal(r, "their room came back", tableBytes(r.disks[0]) < 30*kib, true)
	r.disks[0].Fill(64 * kib)
	for i := range 30 {
		r.remove(longName(i))
		r.ok(r.Sync())
		r.settle()
		equal(r, fmt.Sprint(tables(r.disks[0]), " tables are few"), tables(r.disks[0]) <= 3, true)
	}
	r.healthy()
}

// Nothing that is deleted holds data, so only a merge can give room back, and none fits.
func TestDeletingWorksOnMembersThatOthersHaveFilled(t *testing.T) {
	const files = 900
	r := newRig(t, setup{members: 3, disk: simdisk.Config{Size: 4 * mib}})
	r.named(files, longName)
	r.settle()
	for _, d := range r.disks {
		d.RemoveFile(ballastFile)
		d.Fill(24 * kib)
	}
	r.reopen()
	r.fails(r.chown(longName(0), 1), syscall.ENOSPC)
	for i := range files {
		r.remove(longName(i))
		if i%20 == 0 {
			r.ok(r.Sync())
		}
	}
	r.healthy()
}

// wedged is a pool that crashed with its members full of tables, and more metadata in its logs.
func wedged(t *testing.T, s setup, rounds int) *rig {
	s.disk = small
	r := filled(t, s, 64*kib)
	r.named(100, longName)
	for round := range rounds {
		for i := range 100 {
			r.ok(r.rename(longName(round*100+i), longName((round+1)*100+i)))
		}
		r.ok(r.Sync())
	}
	for i := range 150 {
		r.ino("new" + longName(i))
	}
	r.ok(r.FS().Sync())
	r.kill()
	for _, d := range r.disks {
		d.RemoveFile(ballastFile)
	}
	r.m.PowerCut()
	for _, d := range r.disks {
		d.Fill(0)
	}
	return r
}

func TestMembersThatAreFullOfMetadataMountWritableAgain(t *testing.T) {
	for name, rounds := range map[string]int{"by merging": 4, "by the room of the log": 0} {
		for _, members := range []int{2, 3} {
			t.Run(fmt.Sprint(name, members), func(t *testing.T) {
				r := wedged(t, setup{members: members}, rounds)
				r.open(noIndex)
				r.healthy()
				r.remove("a")
				r.ok(r.Sync())
				r.healthy()
			})
		}
	}
}

func TestTheRescueOfFullMembersSurvivesACrashAtAnyMoment(t *testing.T) {
	for _, members := range []int{2, 3} {
		r := wedged(t, setup{members: members}, 4)
		for n, cut := 1, true; cut; n++ {
			f := r.fork(uint64(n))
			cut = f.killsAt(pattern(changes).nth(n), func() { f.open() })
			f.m.PowerCut()
			for lost := 0; lost < members && members > 2; lost++ {
				g := f.fork(0)
				g.unplug(lost)
				g.open(readOnly)
				g.ok(g.list())
			}
			f.open(noIndex)
			f.settle()
			equal(f, fmt.Sprint("state after a crash at ", n), f.Status().State, report.Healthy)
			f.check()
		}
	}
}

func TestNoMemberGivesUpTablesThatOnlyItHas(t *testing.T) {
	r := wedged(t, setup{members: 2}, 4)
	r.rotAll(1, ".table")
	before := tableBytes(r.disks[0])
	_ = r.tryOpen(noIndex)
	equal(r, "it has kept them", tableBytes(r.disks[0]) >= before, true)
	r.kill()
	for _, d := range r.disks {
		d.Fill(math.MaxInt64)
	}
}

func TestTheOnlyMemberThatIsUpToDateIsRescuedThroughAStaleOne(t *testing.T) {
	r := filled(t, setup{members: 2, disk: small, options: engine.Options{NoNarrow: true}}, 64*kib)
	r.named(200, longName)
	r.unplug(0)
	for round := range 4 {
		for i := range 200 {
			r.ok(r.rename(longName(round*200+i), longName((round+1)*200+i)))
		}
		r.ok(r.Sync())
	}
	r.kill()
	r.plug(0)
	r.disks[1].RemoveFile(ballastFile)
	r.disks[1].RemoveFile(logFile)
	r.disks[1].Fill(0)
	for n, cut := 1, true; cut; n++ {
		f := r.fork(uint64(n))
		cut = f.killsAt(pattern(changes).nth(n), func() { f.open() })
		f.m.PowerCut()
		f.open(noIndex)
		f.settle()
		equal(f, fmt.Sprint("state after a crash at ", n), f.Status().State, report.Healthy)
		f.check()
	}
}

// Run this with -race.
func TestConcurrentChangesInAFullPoolWithAFaultyIndex(t *testing.T) {
	const users, files = 3, 200
	r := newRig(t, setup{members: 3, disk: small})
	r.named(users*files, longName)
	r.settle()
	r.fill("hog")
	r.m.OnSleep(nil)
	r.reopen(func(o *engine.Options) {
		o.Machine.Manual, o.Machine.Clock = false, nil
		o.Notify = func(e report.Event) {
			if e.State != report.Healthy {
				t.Errorf("%+v", e)
			}
		}
	})
	var running sync.WaitGroup
	for user := range users {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(user), 0))
			for n := range 8 * files {
				// Each file goes to another name and back.
				from, to := longName(user*files+n%files), longName((users+user)*files+n%files)
				if n/files%2 == 1 {
					from, to = to, from
				}
				if err := r.FS().Rename(fs.Root, from, fs.Root, to, fs.NoReplace); err != nil {
					t.Error(err)
					return
				}
				if n%100 == 0 {
					r.index().Rot(random)
					r.index().SetFailing(random.IntN(4) == 0)
				}
			}
		})
	}
	running.Wait()
	r.reopen()
	r.healthy()
}
