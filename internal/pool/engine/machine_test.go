package engine_test

import (
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/index/simindex"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func TestAShortageOfDescriptorsFaultsNoMember(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	roster := r.roster()
	r.during(func(o simdisk.Op) bool { return o.Path == path(0) && o.Kind != simdisk.Look }, simdisk.Short, func() {
		r.save("a", 0, element)
		r.intact()
		r.wait(time.Hour)
		r.wait(time.Hour)
		m := r.member(0)
		equal(r, "held against it", fmt.Sprint(m.State, m.ReadErrors, m.WriteErrors), "missing0 0")
	})
	r.healthy()
	equal(r, "members", r.roster(), roster)
}

func TestMembersWithNoInodesLeftAreFullNotFailed(t *testing.T) {
	r := blank(t, setup{})
	for _, d := range r.disks {
		d.LimitInodes(1000)
	}
	r.ok(second(engine.Create(engine.CreateOptions{Machine: r.machine(), Members: r.paths})))
	r.open()
	t.Cleanup(r.check)
	r.write("a", 0, 256*kib)
	for _, d := range r.disks {
		d.LimitInodes(0)
	}
	r.ok(r.Sync())
	r.settle()
	r.fails(r.tryWrite("a", 256*kib, 8*mib), syscall.ENOSPC)
	r.remove("a")
	r.healthy()
}

func TestDisksThatGrowGiveRoomAtOnce(t *testing.T) {
	r := filled(t, setup{disk: small}, 256*kib)
	before := r.Status().Bytes.Free
	for _, d := range r.disks {
		d.Resize(2 * small.Size)
	}
	r.settle()
	equal(r, "the space has doubled", r.Status().Bytes.Free > before*19/10, true)
}

func TestAMountWaitsForDisksThatSleep(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.close()
	r.m.OnSleep(nil)
	awake := r.m.Now().Add(10 * time.Second)
	r.during(func(o simdisk.Op) bool { return o.Kind == simdisk.Look && r.m.Now().Before(awake) }, simdisk.Hang, func() { r.open() })
	equal(r, "state", r.Status().State, report.Healthy)
}

func TestALostIndexAllowsNoRollback(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.unplug(0, 1)
	r.save("a", 0, element)
	r.crash()
	r.plug(0, 1)
	r.unplug(2, 3)
	r.refusesToOpen("later state", noIndex, readOnly)
	r.plug(2, 3)
}

func TestARefusalNamesAllThatForceWouldGiveUp(t *testing.T) {
	r := filled(t, twoAndTwo, 64*kib)
	r.wrecked = true
	r.unplug(0, 1)
	r.save("a", 0, element)
	r.close()
	r.plug(0, 1)
	r.unplug(2, 3)
	giveUp := func(losses ...engine.Loss) option { return func(o *engine.Options) { o.GiveUp = losses } }
	r.refusesToOpen("--give-up=newer")
	r.refusesToOpen("--give-up=members")
	r.refusesToOpen("--give-up=newer", giveUp(engine.LoseMembers, engine.LoseData, engine.LoseCommits))
	r.refusesToOpen("--give-up=members", giveUp(engine.LoseNewer))
	r.open(force)
	equal(r, "what it says that it gave up", len(r.GaveUp()), 2)
}

func (r *rig) openRival() (*engine.Pool, error) {
	o := r.options
	o.Machine, o.Members = r.machine(), r.paths
	o.Machine.Host, o.Machine.Index = r.m.Rival(), simindex.New()
	return engine.Open(o)
}

func TestASecondWriterFromAnotherNamespaceIsRefused(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	for _, idle := range []bool{true, false} {
		if !idle {
			r.save("a", 0, element)
			r.m.Stop(true)
		}
		r.changesNothing(func() { r.fails(second(r.openRival()), disk.ErrLocked) })
	}
}

func TestOfTwoWritersOnlyTheLaterAcknowledges(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.Step()
	r.m.Stop(true)
	rival, err := r.openRival()
	r.ok(err)
	r.m.Stop(false)
	first := r.Pool
	r.Pool = rival
	r.save("b", 0, element)
	r.settle()
	r.Step()
	r.ok(second(first.FS().Create(fs.Root, "late", fs.Spec{Mode: syscall.S_IFREG}, fs.Caller{})))
	equal(r, "the first writer's fsync fails", errors.Is(first.FS().Sync(), syscall.EIO), true)
	first.Step()
	r.fails(first.Close(), commit.ErrFenced)
	r.crash()
	r.open()
	r.healthy()
}

// brokenClock panics when it is told to.
type brokenClock struct {
	disk.Clock
	broken *bool
}

func (c brokenClock) Now() time.Time {
	if *c.broken {
		panic("a bug")
	}
	return c.Clock.Now()
}

func TestNothingIsCommittedAfterARequestHasPanicked(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	broken := false
	r.reopen(func(o *engine.Options) { o.Machine.Clock = brokenClock{r.m, &broken} })
	r.ino("b")
	func() {
		defer func() { broken = recover() == nil }()
		broken = true
		r.remove("a")
	}()
	r.changesNothing(func() { r.refused(r.FS().Sync(), "panicked") })
	delete(r.files, "b")
	r.crash()
}
