package integration

import (
	"ecfs/internal/pool/report"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestUnmountedDiskIsRegeneratedOnTheSpare(t *testing.T) {
	r := newRig(t)
	disks := r.disks(7)
	p := r.create(disks[:6], "--spare", disks[6])
	p.mount(soon...)
	p.plant("tree", 64*mib)
	r.eject(disks[2])
	p.wait()
	r.holds(disks[2], manifest{})
	rebuild := p.status().LastRebuild
	if rebuild == nil || rebuild.RebuiltBytes < 15*mib {
		t.Fatalf("rebuilt %+v, not a quarter of the data", rebuild)
	}
	// Decoding would transfer 4 columns, and regeneration 2.5 of the 5 that it reads.
	read, sent := float64(rebuild.ReadBytes)/float64(rebuild.RebuiltBytes), float64(rebuild.TransferredBytes)/float64(rebuild.RebuiltBytes)
	if math.Abs(read-5) > 0.5 || math.Abs(sent-2.5) > 0.5 {
		t.Errorf("read %.2f columns and transferred %.2f", read, sent)
	}
	p.members[2] = disks[6]
	p.survives(disks[0], disks[1])
}

func TestBlankDiskTakesTheLostOnesPlace(t *testing.T) {
	r := newRig(t)
	disks := r.disks(5)
	p := r.filled(disks, nil, soon...)
	r.eject(disks[0])
	r.ecfs(3, "status", p.point).says("degraded", disks[0])
	p.plant("meanwhile", mib)
	r.ecfs(3, "wait", p.point)
	r.holds(disks[0], manifest{})
	r.insertBlank(disks[0])
	p.wait()
	p.survives(disks[3], disks[4])
}

func TestLateDiskIsWaitedFor(t *testing.T) {
	r := newRig(t)
	p := r.create(r.disks(3))
	args := p.mountArgs("--wait-members", "1min")
	bringBack := p.takeAway(p.members[0])
	mounting := r.start(program(), args...)
	r.eventually("the daemon has started", func() bool {
		logs, _ := filepath.Glob(r.path("state/ecfs/*.log"))
		return len(logs) > 0
	})
	time.Sleep(500 * time.Millisecond) // for it to find the disk absent
	bringBack()
	mounting.exits(0)
	p.expect(report.Healthy, 1)
}

func TestAnyTwoMembersMayGo(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 6), nil)
	for i, first := range p.members {
		for _, second := range p.members[:i] {
			p.survives(first, second)
		}
	}
}

func TestMissingMemberIsNamedAndCaughtUp(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 5), nil)
	p.unmount()
	lost := p.members[1]
	bringBack := p.takeAway(lost)
	p.mount(never...).says(lost, "missing")
	p.plant("meanwhile", mib)
	r.ecfs(1, "wait", "--timeout", "100ms", p.point)
	p.unmount()
	bringBack()
	p.mount(soon...)
	p.wait()
	p.survives(p.members[3:]...)
}

func TestTooManyGoneSuspendsAndResumes(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 3), nil, never...)
	bringBack := p.takeAway(slices.Clone(p.members[:2])...)
	r.ecfs(4, "status", p.point).says("suspended")
	bringBack()
	p.eventually("it resumes", func() bool { return p.status().State != report.Suspended })
	p.plant("after", mib)
	r.holds(p.point, p.stored)
}

func TestKilledMountKeepsWhatFsyncAcknowledged(t *testing.T) {
	const recordBytes = 5000
	r := newRig(t)
	p := r.create(r.dirs("d", 6))
	p.mount()
	for round := range 3 {
		path := filepath.Join(p.point, fmt.Sprint("ledger", round))
		record := func(i int64) []byte { return random(fmt.Sprint(round, i), recordBytes) }
		file, err := os.Create(path)
		r.must(err)
		var acknowledged atomic.Int64
		stopped := make(chan struct{})
		go func() {
			defer close(stopped)
			defer file.Close()
			for {
				_, err := file.Write(record(acknowledged.Load()))
				if err != nil || file.Sync() != nil {
					return
				}
				acknowledged.Add(1)
			}
		}()
		r.eventually("writes are acknowledged", func() bool { return acknowledged.Load() > 30 })
		p.signal(syscall.SIGKILL)
		<-stopped
		r.ecfs(1, "status", p.point).says("ecfs unmount")
		r.ecfs(1, p.mountArgs()...).says("ecfs unmount")
		p.unmount()
		p.mount()
		got := r.read(path)
		for i := range acknowledged.Load() {
			if int64(len(got)) < (i+1)*recordBytes || got[i*recordBytes:][:recordBytes] != string(record(i)) {
				t.Fatalf("record %d of %d is lost", i, acknowledged.Load())
			}
		}
	}
}

func TestScrubMendsRot(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 6), nil)
	r.ecfs(1, "check", p.members[0]).says(p.point)
	p.unmount()
	p.rot(p.members[0])
	p.mount(soon...)
	r.ecfs(0, "scrub", p.point).says("repaired")
	if s := p.status(); s.Scrub.RepairedBytes < mib || s.Members[0].ChecksumErrors == 0 {
		t.Errorf("the scrub reports %+v, and the member %+v", s.Scrub, s.Members[0])
	}
	r.ecfs(0, "clear", p.point)
	p.wait()
	if m := p.status().Members[0]; m.ChecksumErrors != 0 {
		t.Errorf("not cleared: %+v", m)
	}
	r.ecfs(0, "scrub", "--resume", p.point).says("no errors")
	p.survives(p.members[1], p.members[2])
}

func TestRotBeyondRepairIsNamed(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 3), nil)
	p.unmount()
	p.rot(p.members[0])
	p.rot(p.members[1])
	p.mount(never...)
	r.ecfs(4, "scrub", p.point).says("tree/large")
	r.ecfs(4, "status", p.point).says("damaged", "tree/large")
	p.checked = 4
}

func TestExtract(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 6), nil)
	p.unmount()
	lost := slices.Clone(p.members[:2])
	defer p.takeAway(lost...)()
	before := r.manifest(p.members[0])
	r.ecfs(0, with([]string{"check"}, p.members...)...).says(lost...)
	r.ecfs(3, with([]string{"status"}, p.members...)...).says("not mounted", "degraded")
	r.ecfs(1, with([]string{"extract", "--to", p.members[0] + "/out"}, p.members...)...).says("inside the member")
	r.ecfs(0, with([]string{"extract", "--to", "all"}, p.members...)...)
	r.holds(r.path("all"), p.stored)
	defer p.takeAway(p.members[3])()
	r.ecfs(4, with([]string{"extract", "--to", "some"}, p.members...)...).says("tree/large")
	r.holds(p.members[0], before)
	r.holds(r.path("tmp"), manifest{})
}
