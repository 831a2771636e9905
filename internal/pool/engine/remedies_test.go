package engine_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// roster is the ids and states of the members.
func (r *rig) roster() (all string) {
	for _, m := range r.Status().Members {
		all += fmt.Sprintf("%s %s; ", m.ID, m.State)
	}
	return all
}

func (r *rig) damaged(want string) {
	r.t.Helper()
	equal(r, "damaged files", fmt.Sprint(r.Status().DamagedFiles), want)
}

// remedies has a 3+1 pool for each way to do without a member.
var remedies = map[string]setup{
	"narrowing":  {members: 4, shape: engine.Shape{Parity: 1}},
	"a spare":    {members: 4, spares: 1, shape: engine.Shape{Parity: 1}},
	"free space": {members: 5, shape: engine.Shape{Data: 3, Parity: 1}},
}

func TestWhatOnlyAnAbsentMemberHoldsIsNotGivenUp(t *testing.T) {
	for name, s := range remedies {
		for _, file := range []string{columnFile(1), sumFile(1)} {
			t.Run(name+", "+file, func(t *testing.T) {
				r := filled(t, s, 96*kib)
				r.save("b", 0, 96*kib)
				r.remove("a") // so that the sums cannot be made again from the elements
				r.ok(r.Sync())
				r.close()
				r.unplug(0)
				r.disks[1].Rot(file, disk.Run{Length: 1 << 20})
				for range 3 { // each mount looks for missing files, and may rebuild again
					r.open()
					r.wait(time.Hour)
					r.damaged("[b]")
					r.crash()
				}
				r.open()
				r.plug(0)
				r.settle()
				r.intact()
				r.damaged("[]")
				r.healthy()
			})
		}
	}
}

func TestAMemberThatGetsItsPlaceBackStillVouchesForItsData(t *testing.T) {
	r := filled(t, remedies["a spare"], 96*kib)
	r.save("b", 0, 2*mib)
	r.remove("a")
	r.ok(r.Sync())
	roster := r.roster()
	r.close()
	r.unplug(0)
	r.disks[1].Rot(sumFile(1), disk.Run{Length: element})
	r.open()
	r.m.Advance(time.Hour)
	r.stepUntil("the rebuild", func(s report.Status) bool { return s.Work != nil && s.Work.DoneBytes > 0 })
	r.plug(0)
	r.settle()
	equal(r, "members", r.roster(), roster)
	r.intact()
}

func TestAMoveGivesUpDataOnlyWithItsDisk(t *testing.T) {
	r := filled(t, remedies["narrowing"], 96*kib)
	r.wrecked = true
	r.close()
	r.unplug(0)
	r.rot(1, columnFile(1), 0)
	r.open()
	r.wait(time.Hour)
	equal(r, "it says what it waits for", r.advised("Moving the data waits for /d0") && !r.Status().Busy, true)
	r.ok(second(r.Remove(path(0))))
	r.settle()
	r.is(0, "no member")
	r.reopen()
	r.damaged("[a]")
}

func TestLossThatAMoveMeetsIsNamedAfterACrash(t *testing.T) {
	r := filled(t, remedies["narrowing"], 96*kib)
	r.save("sound", 0, 96*kib)
	r.wrecked = true
	r.close()
	r.rot(0, columnFile(0), 0)
	r.rot(1, columnFile(1), 0)
	r.open()
	r.ok(second(r.Reshape(engine.Shape{Data: 2})))
	r.stepUntil("the move", func(s report.Status) bool { return s.Work != nil && s.Work.DoneBytes > 0 })
	r.crash()
	r.open()
	r.settle()
	r.damaged("[a]")
}

func TestDisksThatReturnOneByOneKeepTheirPlaces(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	roster := r.roster()
	r.unplug(0, 1, 2, 3)
	r.wait(time.Hour)
	for i := range 4 {
		r.plug(i)
		r.wait(delay * 9 / 10)
	}
	equal(r, "members", r.roster(), roster)
	equal(r, "something was rebuilt", r.Status().LastRebuild != nil, false)
}

func TestMembersThatAreLateAtAMountGetLonger(t *testing.T) {
	r := filled(t, setup{spares: 1, options: engine.Options{MountDelay: 5 * delay}}, 256*kib)
	r.close()
	r.unplug(0)
	r.open()
	r.wait(4 * delay)
	r.is(6, "spare")
	r.wait(2 * delay)
	r.is(6, "online")
}

func TestAMemberThatReturnsDuringItsRebuildKeepsItsPlace(t *testing.T) {
	for _, name := range []string{"a spare", "free space"} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, remedies[name], 4*mib)
			roster := r.roster()
			r.unplug(0)
			r.settle()
			r.m.Advance(time.Hour)
			r.stepUntil("the rebuild", underWay)
			r.save("a", 0, element)
			r.reopen()
			r.plug(0)
			r.healthy()
			equal(r, "members", r.roster(), roster)
		})
	}
}

func TestOnlineReturnsOnceTheMemberIsIn(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	r.ok(r.Offline(path(0)))
	r.save("a", 0, element)
	r.wait(time.Hour)
	r.m.Mount("/new", r.disks[0])
	r.paths[0] = "/new"
	r.ok(r.Online("/new"))
	r.is(0, "rebuilding")
	r.crash()
	r.open()
	r.healthy()
	r.is(6, "spare")
	equal(r, "only what it missed is rebuilt", r.Status().LastRebuild.RebuiltBytes <= 16*element, true)
}

func TestSwappedDisksMoveNoData(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	r.unplug(0, 1)
	r.settle()
	r.disks[0], r.disks[1] = r.disks[1], r.disks[0]
	r.plug(0, 1)
	ops := r.record(func() { r.wait(time.Hour) })
	equal(r, "bytes written to columns", bytesOf(ops, op(anyMember, simdisk.Write, ".col")), 0)
	r.healthy()
}

func TestOneSlowCallRetiresNoDisk(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	slow := func() {
		r.during(op(0, simdisk.Write, logFile), simdisk.Hang, func() { r.save("a", 0, element) })
		r.m.Land(path(0))
		r.settle()
	}
	for range 3 {
		slow()
		r.is(0, "online")
	}
	slow()
	r.is(0, "faulted")
	r.ok(r.Clear())
	r.healthy()
}

func TestAMemberWithoutItsColumnsIsNotHealthy(t *testing.T) {
	for name, before := range map[string]func(*rig){
		"while mounted":   func(r *rig) { r.Step() },
		"before a mount":  func(r *rig) { r.crash(); r.open() },
		"if only read":    func(r *rig) { r.crash(); r.open(readOnly) },
		"while only read": nil,
	} {
		t.Run(name, func(t *testing.T) {
			r := filled(t, setup{}, 256*kib)
			if before == nil {
				r.reopen(readOnly)
				r.Step()
				before = func(r *rig) { r.Step() }
			}
			r.disks[0].RemoveAll("columns")
			before(r)
			r.tolerates(1)
			r.reopen()
			r.healthy()
		})
	}
}

func TestAChangeThatLackedRoomGoesOnByItself(t *testing.T) {
	r := filled(t, setup{disk: small}, 4*mib)
	r.ok(second(r.Reshape(engine.Shape{Data: 2})))
	for _, d := range r.disks {
		d.Fill(200 * kib)
	}
	r.wait(time.Hour)
	equal(r, "it waits", r.advised("It goes on by itself"), true)
	for _, d := range r.disks {
		d.Fill(1 << 40)
	}
	r.healthy()
	equal(r, "old columns are left", slices.Contains(r.disks[0].Files(), columnFile(0)), false)
}

func TestASpareInAMembersPlaceIsKeptForThatMember(t *testing.T) {
	r := filled(t, setup{}, 256*kib)
	r.unplug(0, 1)
	r.m.Add(path(1), small)
	r.settle()
	r.ok(second(r.Add([]string{path(1)}, true, false)))
	r.m.Advance(time.Hour)
	r.stepUntil("the rebuild", underWay)
	r.is(0, "missing")
	r.ok(second(r.FS().Lookup(fs.Root, "a")))
}
