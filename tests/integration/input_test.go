package integration

import (
	"ecfs/internal/pool/report"
	"os"
	"testing"
)

func TestCreateRefusesAndChangesNothing(t *testing.T) {
	r := newRig(t)
	r.mkdir("a")
	r.must(os.WriteFile(r.mkdir("photos")+"/one", []byte("precious"), 0o600))
	r.must(os.Symlink("a", r.path("alias")))
	before := r.manifest(r.home)
	for names, args := range map[string][]string{
		r.path("photos"):   {"a", "b", "photos"},
		r.path("a"):        {"a", "b", "alias"},
		r.path("a/inside"): {"a", "b", "a/inside"},
		r.path("no"):       {"a", "b", "no/parent"},
		"members":          {"a"},
		"parity":           {"--parity", "2", "a", "b"},
		"diagonal":         {"--code", "diagnal", "a", "b", "c"},
		"long-update":      {"--code", "long-update", "--parity", "3", "a", "b", "c", "d", "e"},
	} {
		r.start(program(), with([]string{"create"}, args...)...).exits(1, 2).says(names)
		r.holds(r.home, before)
	}
}

func TestMountRefusesAndChangesNothing(t *testing.T) {
	r := newRig(t)
	p, other := r.create(r.dirs("d", 3)), r.create(r.dirs("other", 3))
	other.mount()
	third := r.create(r.dirs("third", 2))
	r.must(os.WriteFile(r.mkdir("busy")+"/file", nil, 0o600))
	before := r.manifest(p.members[0])
	for want, args := range map[string][]string{
		"does not exist":    {"d0", "nowhere"},
		"not a directory":   {"d0", "busy/file"},
		"not empty":         {"d0", "busy"},
		"is a member":       {"d0", "d1", "d2"},
		"already mounted":   {"d0", other.point},
		other.point:         {"other0", p.point},
		third.members[0]:    {"d0", "d1", "third0", p.point},
		r.path("busy"):      {"busy", p.point},
		"--log":             {"--log", "d0/log", "d0", p.point},
		"belongs to a pool": {"--log", "d0/log", "d1", p.point},
		"--metrics":         {"--metrics", "127.0.0.1:99999", "d0", p.point},
	} {
		r.ecfs(1, with([]string{"mount"}, args...)...).says(want)
		r.holds(p.members[0], before)
	}
	if mounted := r.mounts(); len(mounted) != 1 {
		t.Errorf("mounted: %v", mounted)
	}
}

func TestExtractSparesAMemberOfAnotherPool(t *testing.T) {
	r := newRig(t)
	p, other := r.create(r.dirs("d", 2)), r.create(r.dirs("other", 2))
	before := r.manifest(other.members[0])
	r.ecfs(1, "extract", "--to", other.members[0]+"/new/out", p.members[0]).says("inside the member " + other.members[0])
	r.holds(other.members[0], before)
}

func TestPathsAndFlagsAsPeopleTypeThem(t *testing.T) {
	r := newRig(t)
	p := r.create([]string{"a/", "./b c", "d,e", "help"}, "--code", "Diagonal", "--parity=1", "--spare", " s,t ")
	r.must(os.Symlink(p.point, r.path("link")))
	r.ecfs(0, "mount", "d,e", "link/", "--index", "index", "-onoexec")
	p.expect(report.Healthy, 1)
	r.ecfs(0, "status", "link/no/such/file").says(r.path(" s,t "))
	r.ecfs(0, "status", "b c").says(p.point)
	r.run("sh", "-c", `cd link && "$0" status .`, program()).says("healthy")
	r.start("sh", "-c", `cd link && "$0" unmount .; exit $?`, program()).exits(1).says("in use")
	r.run("sh", "-c", `cd link && exec "$0" unmount .`, program())
	if p.mounted() {
		t.Error("still mounted")
	}
}
