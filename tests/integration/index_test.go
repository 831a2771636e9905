package integration

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestAFrozenIndexHoldsNothingUp(t *testing.T) {
	r := newRig(t)
	needProgram(t, "fsfreeze")
	disk := r.disks(1)[0]
	index := []string{"--index", filepath.Join(disk, "index")}
	p := r.filled(r.dirs("d", 3), nil, index...)
	r.run("fsfreeze", "--freeze", disk)
	t.Cleanup(func() { r.run("fsfreeze", "--unfreeze", disk) })
	for _, name := range []string{"frozen during the mount", "frozen before it"} {
		if !p.mounted() {
			p.mount(index...)
		}
		p.plant(name, mib)
		p.holds(p.point, p.stored)
		p.signal(syscall.SIGTERM)
	}
	p.survives(p.members[0])
}

func TestAnIndexThatCannotBeMadeIsReportedAndThenFilled(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 3), nil)
	p.unmount()
	r.must(os.WriteFile(r.path("obstacle"), nil, 0o600))
	p.mount("--index", r.path("obstacle/index"))
	p.holds(p.point, p.stored)
	r.eventually("status says why", func() bool { return strings.Contains(p.status().Index.Reason, "not a directory") })
	r.ecfs(0, "status", p.point).says("No data is at risk")
	r.must(os.Remove(r.path("obstacle")))
	r.eventually("the index is filled", func() bool { return p.status().Index.MissingBytes == 0 })
}

func TestAPoolThatIsNotMountedIsReadWithNoLocalDirectory(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 3), nil)
	p.unmount()
	r.env = []string{"TMPDIR=/dev/null", "HOME=/dev/null"}
	for _, command := range [][]string{{"check"}, {"status"}, {"extract", "--to", "out"}} {
		r.ecfs(0, with(command, p.members...)...)
	}
	r.holds(r.path("out"), p.stored)
}
