package integration

import (
	"ecfs/internal/pool/report"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestReplace(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 5), nil, never...)
	r.ecfs(0, "replace", p.point, "d0/", r.mkdir("new \xff"))
	p.wait()
	id := p.status().Members[slices.IndexFunc(p.status().Members, func(m report.MemberStatus) bool { return m.Path == p.members[1] })].ID
	p.takeAway(p.members[1])
	r.ecfs(0, "replace", p.point, id, r.mkdir("newer"))
	p.wait()
	p.members = with(p.members[1:], r.path("new \xff"), r.path("newer"))
	r.must(os.RemoveAll(r.path("d0")))
	p.survives(p.members[0], p.members[1])
}

func TestAddAndRemove(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 4), nil)
	r.ecfs(0, "add", p.point, r.mkdir("e0"), r.mkdir("e1"))
	p.wait()
	if s := p.status(); s.Data != 4 || len(s.Members) != 6 {
		t.Fatalf("after add: %+v", s)
	}
	r.ecfs(0, "remove", p.point, "d0")
	p.wait()
	r.ecfs(0, "add", p.point, "--spare", r.mkdir("spare"))
	if s := p.status(); len(s.Members) != 6 || !slices.ContainsFunc(s.Members, func(m report.MemberStatus) bool { return m.State == "spare" }) {
		t.Fatalf("after remove: %+v", s)
	}
	r.must(os.RemoveAll(r.path("d0")))
	p.members = with(p.members[1:], r.path("e0"), r.path("e1"))
	p.survives(p.members[0], p.members[1])
}

func TestOfflineFreesADiskAtOnce(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.disks(3), nil, soon...)
	r.ecfs(0, "offline", p.point, "disk0")
	r.must(unix.Unmount(p.members[0], 0))
	r.ecfs(1, "offline", p.point, "disk1")
	p.plant("meanwhile", mib)
	r.ecfs(3, "status", p.point).says("offline", "ecfs online")
	r.insert(p.members[0])
	r.ecfs(0, "online", p.point, "disk0")
	p.wait()
	p.survives(p.members[1])
}

func TestReshape(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 6), []string{"--parity", "1"})
	r.ecfs(2, "reshape", p.point, "--code", "zigzog").says("zigzag")
	r.ecfs(0, "reshape", p.point, "--data", "4", "--parity", "2", "--code", "ZigZag")
	p.wait()
	p.expect(report.Healthy, 2)
	if code := p.status().Code; code != "zigzag" {
		t.Errorf("the code is %s", code)
	}
	p.survives(p.members[0], p.members[5])
}

func TestChangesThatCannotBeMadeAreRefused(t *testing.T) {
	r := newRig(t)
	p, other := r.filled(r.dirs("d", 3), nil), r.create(r.dirs("other", 2))
	photos := r.mkdir("photos")
	r.must(os.WriteFile(photos+"/one", []byte("precious"), 0o600))
	for _, dir := range []string{photos, other.members[0]} {
		before := r.manifest(dir)
		r.ecfs(1, "add", p.point, dir).says(dir)
		r.ecfs(1, "add", "--reuse", p.point, dir).says(dir)
		r.ecfs(1, "replace", p.point, "d0", dir).says(dir)
		r.ecfs(1, "remove", p.point, dir).says(dir)
		r.holds(dir, before)
	}
	r.start(program(), "reshape", "--data", "5", p.point).exits(1, 2)
	r.ecfs(1, "sync", photos).says("no pool is mounted")
	p.expect(report.Healthy, 1)
}
