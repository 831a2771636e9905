package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/index/simindex"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// crowd makes so many small files.
func (r *rig) crowd(files int) {
	r.t.Helper()
	for i := range files {
		r.write(fmt.Sprint(i), 0, 10)
	}
	r.ok(r.Sync())
	r.settle()
}

func (r *rig) list() error {
	entries, err := r.FS().ReadDir(fs.Root, 0, 1000)
	for _, e := range entries {
		if err == nil {
			err = second(r.FS().GetAttr(e.Ino))
		}
	}
	return err
}

func anyCall(o simdisk.Op) bool { return o.Kind != simdisk.Look }

func (r *rig) advised(words string) bool {
	return slices.ContainsFunc(r.Status().Advice, func(a report.Advice) bool { return strings.Contains(a.Text, words) })
}

// With a region's key hidden, new files once went over old ones.
func TestAHarmedIndexChangesNothingThatIsStored(t *testing.T) {
	for name, harm := range map[string]func(*simindex.Index, *rand.Rand){
		"rot": (*simindex.Index).Rot, "loss": (*simindex.Index).Lose, "confusion": (*simindex.Index).Confuse,
		"failure": func(x *simindex.Index, _ *rand.Rand) { x.SetFailing(true) },
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, mib)
			for seed := range uint64(4) {
				r.crowd(20)
				r.reopen()
				harm(r.index(), rand.New(rand.NewPCG(seed, 0)))
				r.save(fmt.Sprint("new", seed), 0, 300*kib)
				r.intact()
			}
			r.healthy()
		})
	}
}

func TestListingWakesNoDiskOnceTheIndexIsFilled(t *testing.T) {
	r := newRig(t, setup{members: 3})
	r.crowd(200)
	r.index().Wipe()
	r.index().SetFailing(true)
	r.reopen()
	r.settle()
	r.ok(r.list())
	equal(r, "status says why the index has gaps", r.advised("cannot be filled: "+simindex.ErrFailing.Error()), true)
	equal(r, "state", r.Status().State, report.Healthy)

	r.index().SetFailing(false)
	r.m.Advance(time.Minute)
	r.Step()
	equal(r, "the index has gaps", r.Status().Index.MissingBytes > 0, true)
	r.wait(time.Minute)
	equal(r, "index", r.Status().Index, report.IndexStatus{})
	r.reopen()
	r.settle()
	equal(r, "calls to members", len(only(r.record(func() { r.ok(r.list()); r.Status() }), anyCall)), 0)
}

func TestAMergedTableIsInTheIndexBeforeItIsUsed(t *testing.T) {
	r := newRig(t, setup{members: 3, disk: simdisk.Config{Size: 64 * mib}})
	for i := range 20 {
		r.ok(r.FS().SetXattr(r.ino("a"), fmt.Sprint("user.", i), make([]byte, 60*kib), 0, fs.Caller{}))
		r.ok(r.Sync())
	}
	for r.Step() {
		if tables(r.disks[0]) < 5 {
			equal(r, "index", r.Status().Index, report.IndexStatus{})
		}
	}
	equal(r, "the tables were merged", tables(r.disks[0]) < 5, true)
}

func TestAMountReadsLittleOfTheMetadata(t *testing.T) {
	r := newRig(t, setup{members: 3, fullScale: true, disk: simdisk.Config{Size: 256 * mib}})
	for i := range 1000 {
		r.ok(r.FS().SetXattr(r.ino(fmt.Sprint(i%500)), fmt.Sprint("user.", i), make([]byte, 4*kib), 0, fs.Caller{}))
	}
	r.ok(r.Sync())
	r.settle()
	r.crash()
	read := bytesOf(r.record(func() { r.open(noIndex) }), op(anyMember, simdisk.Read, ".table"))
	equal(r, fmt.Sprint(read, " bytes of 4 MB are few"), read < 200*kib, true)
}

func TestASuspendedPoolWithNoIndexHidesNoName(t *testing.T) {
	r := newRig(t, setup{members: 3})
	r.crowd(200)
	r.index().SetFailing(true)
	r.reopen()
	r.reopen() // the first left the last table in memory
	r.unplug(0, 1, 2)
	r.Step()
	r.fails(second(r.FS().Lookup(fs.Root, "7")), syscall.EIO)
	r.fails(r.list(), syscall.EIO)
	r.plug(0, 1, 2)
	r.healthy()
	equal(r, "errors", r.member(0).ChecksumErrors, 0)
}

func TestACommitWaitsForMetadataThatOnlyAbsentMembersHave(t *testing.T) {
	r := newRig(t, setup{members: 3})
	r.crowd(200)
	r.index().SetFailing(true)
	r.reopen()
	r.remove("7")
	r.ok(r.list()) // which leaves nothing of that file in memory
	r.unplug(0, 1, 2)
	r.m.OnSleep(func(time.Duration) { r.plug(0, 1, 2) })
	r.ok(r.FS().Sync())
	r.healthy()
}

func TestTheIndexMendsMetadataThatRottedOnEveryMember(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.crowd(100)
	r.reopen()
	r.settle()
	for i := range r.disks {
		r.rotAll(i, ".table")
	}
	r.scrub()
	r.healthy()
}

func TestMetadataThatIsGoodNowhereIsReportedAndSparesTheRest(t *testing.T) {
	r := blank(t, setup{members: 3})
	r.ok(second(engine.Create(engine.CreateOptions{Machine: r.machine(), Members: r.paths})))
	r.open()
	r.save("a", 0, 64*kib)
	value := []byte(strings.Repeat("only here ", 100))
	r.ok(r.FS().SetXattr(r.ino("a"), "user.a", value, 0, fs.Caller{}))
	r.ok(r.FS().SetXattr(r.ino("a"), "user.b", nil, 0, fs.Caller{})) // so that no other key falls in the range of that block
	r.close()
	for _, d := range r.disks {
		for _, name := range d.Files() {
			if at := strings.Index(string(d.ReadFile(name)), string(value)); at >= 0 && strings.HasSuffix(name, ".table") {
				d.Rot(name, disk.Run{Offset: int64(at), Length: 10})
			}
		}
	}
	r.open(noIndex)
	r.scrub()
	s := r.Status()
	equal(r, "state", s.State, report.Damaged)
	equal(r, "tolerates", s.Tolerates, 0)
	equal(r, "advice", r.advised("damaged on every member"), true)
	r.fails(second(r.FS().GetXattr(r.ino("a"), "user.a")), syscall.EIO)
	r.save("b", 0, element)
	r.intact()
}

func TestATableThatAReadFindsBadIsMendedUnasked(t *testing.T) {
	r := newRig(t, setup{members: 2})
	r.crowd(100)
	r.close()
	r.rotAll(0, ".table")
	r.open(noIndex)
	equal(r, "tolerates", r.Status().Tolerates, 0)
	equal(r, "busy", r.Status().Busy, true)
	r.healthy()
}

func (r *rig) removeTables(member int) {
	for _, name := range r.disks[member].Files() {
		if strings.HasSuffix(name, ".table") {
			r.disks[member].RemoveFile(name)
		}
	}
}

// The index has every block, so no read would ever notice.
func TestAMemberThatLacksTablesGetsThemAgain(t *testing.T) {
	for name, absence := range map[string]func(r *rig){
		"at a mount": func(r *rig) {
			r.close()
			r.removeTables(1)
			r.open(readOnly)
			equal(r, "tolerates", r.Status().Tolerates, 0)
			r.reopen()
		},
		"when it is admitted": func(r *rig) {
			r.ok(r.Offline(path(1)))
			r.save("b", 0, element)
			r.removeTables(1)
			r.ok(r.Online(path(1)))
		},
		"when it resumes": func(r *rig) {
			r.unplug(1)
			r.Step()
			r.removeTables(1)
			r.plug(1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{members: 2}, 64*kib)
			absence(r)
			r.healthy()
		})
	}
}

func TestAReturningMemberGetsTheTablesBeforeCommitsMustWait(t *testing.T) {
	r := filled(t, setup{members: 3, options: engine.Options{NoNarrow: true}}, 64*kib)
	r.unplug(2)
	r.crowd(200)
	r.plug(2)
	ops := r.record(r.settle)
	admission := slices.IndexFunc(ops, op(anyMember, simdisk.Write, logFile))
	anchor := slices.IndexFunc(ops, op(2, simdisk.Write, anchorsFile))
	before, during := bytesOf(ops[:admission], op(2, simdisk.Write, ".table")), bytesOf(ops[admission:anchor], op(2, simdisk.Write, ".table"))
	equal(r, fmt.Sprintf("%d bytes were copied before, and %d under the lock", before, during), during < before/10, true)
	r.healthy()
}

func TestAFileWhoseDamageIsOverwrittenIsWholeAfterASync(t *testing.T) {
	r := ruined(t, setup{}, 0, 1, 2)
	r.scrub()
	r.write("b", 16*element, element)
	r.ok(r.Sync())
	equal(r, "damaged files", fmt.Sprint(r.Status().DamagedFiles), "[b]")
	r.write("b", 0, len(r.files["b"]))
	r.ok(r.Sync())
	equal(r, "damaged files", fmt.Sprint(r.Status().DamagedFiles), "[]")
}
