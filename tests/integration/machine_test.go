package integration

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestBusyMetricsPortIsTakenOnceItIsFree(t *testing.T) {
	r := newRig(t)
	other, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	address := other.Addr().String()
	p := r.create(r.dirs("d", 3))
	p.mount("--metrics", address).says("warning", address)
	p.plant("tree", mib)
	r.must(other.Close())
	r.eventually("metrics are served", func() bool {
		reply, err := (&http.Client{Transport: &http.Transport{}}).Get("http://" + address + "/metrics")
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
	})
}

func TestUnusableLogOrHookDoesNotCostTheMount(t *testing.T) {
	r := newRig(t)
	r.must(unix.Mkfifo(r.path("unread"), 0o600))
	p := r.create(r.dirs("d", 3))
	for _, log := range []string{r.path("unread/log"), r.path("unread")} {
		p.mount("--log", log, "--on-event", r.path("no-such-hook")).says("warning: cannot log to " + log)
		r.ecfs(0, "scrub", p.point)
		instead := p.status().Log
		p.unmount()
		if text := r.read(instead); !strings.Contains(text, "the event command failed") {
			t.Errorf("the log has:\n%s", text)
		}
	}
}

func TestFrozenLogHoldsUpNothing(t *testing.T) {
	r := newRig(t)
	needProgram(t, "fsfreeze")
	disk := r.disks(1)[0]
	p := r.filled(r.dirs("d", 3), nil, "--log", disk+"/log")
	r.run("fsfreeze", "--freeze", disk)
	defer r.run("fsfreeze", "--unfreeze", disk)
	r.ecfs(0, "offline", p.point, p.members[0])
	r.ecfs(0, "online", p.point, p.members[0])
	p.wait()
	p.unmount()
}

func TestControlOutlivesALackOfDescriptors(t *testing.T) {
	r := newRig(t)
	p := r.create(r.dirs("d", 3))
	p.mount(never...)
	pid := *p.status().PID
	var limit unix.Rlimit
	r.must(unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &limit))
	r.must(unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: limit.Max}, nil))
	r.ecfs(1, "unmount", p.point).says("no descriptors left")
	r.must(unix.Prlimit(pid, unix.RLIMIT_NOFILE, &limit, nil))
	r.eventually("the pool is healthy", func() bool { return p.status().State == "healthy" })
}

// Pools that are stopped stand for disks that sleep. Each holds a link to a directory of the new pool.
func TestCreateWakesItsDisksTogether(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	r.must(unix.Mount("none", r.mkdir("connections"), "fusectl", 0, ""))
	var links, counters []string
	var pids []int
	for _, name := range []string{"member", "spare"} {
		disk := r.create(r.dirs(name+"-disk", 2))
		disk.mount()
		r.must(os.Symlink(r.mkdir(name), disk.point+"/link"))
		disk.unmount()
		disk.mount()
		mount, _ := r.mounts().At(disk.point)
		links, pids = append(links, disk.point+"/link"), append(pids, *disk.status().PID)
		counters = append(counters, r.path(fmt.Sprintf("connections/%s/waiting", mount.Device[len("0:"):])))
	}
	signal := func(s unix.Signal) {
		for _, pid := range pids {
			r.must(unix.Kill(pid, s))
		}
	}
	signal(unix.SIGSTOP)
	defer signal(unix.SIGCONT)
	create := r.start(program(), "create", "other", links[0], "--spare", links[1])
	r.eventually("both are asked", func() bool { return r.read(counters[0]) != "0\n" && r.read(counters[1]) != "0\n" })
	signal(unix.SIGCONT)
	create.exits(0)
	r.ecfs(0, "status", "other").says(r.path("member")+" ", r.path("spare")+" ")
}
