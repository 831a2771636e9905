package integration

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func (r *rig) bind(source, name string) string {
	r.must(unix.Mount(source, r.mkdir(name), "", unix.MS_BIND, ""))
	return r.path(name)
}

// hold runs a script, and keeps what it has opened until the function that it returns is called.
func (r *rig) hold(command ...string) (pid int, release func()) {
	script := len(command) - 1
	command[script] += "; touch " + r.path("held") + "; exec sleep 1000"
	holder := r.start(command[0], command[1:]...)
	r.eventually("it is held", func() bool { return os.Remove(r.path("held")) == nil })
	return holder.Process.Pid, func() {
		r.must(holder.Process.Kill())
		holder.exits(-1)
	}
}

// It is not parallel, as a new namespace would hold on to other tests' mounts.
func TestRefusedUnmountChangesNothing(t *testing.T) {
	r := newSerialRig(t)
	needRoot(t)
	needProgram(t, "losetup")
	p := r.filled(r.dirs("d", 3), nil)
	points := []string{p.point + "/tree", r.bind(p.point+"/tree", "first"), r.bind(p.point+"/tree", "second")}
	refused := func(why string) {
		t.Helper()
		before := r.mounts()
		for range 2 {
			r.ecfs(1, "unmount", p.point).says(why)
		}
		if after := r.mounts(); !slices.Equal(after, before) {
			t.Fatalf("the mounts were\n%v\nand are\n%v", before, after)
		}
	}
	for _, point := range points {
		for _, script := range []string{"exec 3<" + point + "/large", "cd " + point} {
			pid, release := r.hold("sh", "-c", script)
			refused(fmt.Sprintf("(%d)", pid))
			release()
		}

		r.must(unix.Mount("none", point+"/a", "tmpfs", 0, ""))
		refused(point + "/a")
		r.must(unix.Unmount(point+"/a", 0))

		// A loop device is a user that is no process.
		r.must(os.Mkdir(r.path("loop"), 0o755))
		r.run("mkfs.ext4", "-qF", point+"/image", "4M")
		r.run("mount", "-o", "loop", point+"/image", "loop")
		refused("in use")
		r.run("umount", "loop")
		r.run("rm", "-d", "loop", point+"/image")
	}
	_, release := r.hold("unshare", "--mount", "sh", "-c", "exec 3<"+p.point+"/tree/large")
	refused("in use")
	release()

	r.must(unix.Mount(p.point+"/tree/a", p.point+"/tree/a/b", "", unix.MS_BIND, ""))
	r.eventually("the loop devices let go", func() bool { return r.start(program(), "unmount", points[1]).exits(0, 1).ProcessState.Success() })
	if left := r.mounts(); len(left) > 0 {
		t.Errorf("left mounted: %v", left)
	}
}

func TestUnmountSparesWhatHidesABindMount(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	p := r.filled(r.dirs("d", 3), nil)
	hidden := r.bind(p.point, "above/bound")
	r.must(unix.Mount("none", r.path("above"), "tmpfs", 0, ""))
	r.must(unix.Mount("none", r.mkdir("above/bound"), "tmpfs", 0, ""))
	p.unmount()
	if e, _ := r.mounts().At(hidden); e.Type != "tmpfs" || p.mounted() {
		t.Errorf("the mounts are %v", r.mounts())
	}
}

func TestUnmountAfterAKillWhileADiskIsFrozen(t *testing.T) {
	r := newRig(t)
	needProgram(t, "fsfreeze")
	p := r.filled(r.disks(3), nil, with(never, "--io-timeout", "1s")...)
	pid := *p.status().PID
	r.run("fsfreeze", "--freeze", p.members[0])
	defer r.eventually("the process ends", func() bool {
		threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		return len(threads) <= 1
	})
	defer r.run("fsfreeze", "--unfreeze", p.members[0])
	r.run("dd", "if=/dev/urandom", "of="+p.point+"/file", "bs=1M", "count=1", "conv=fsync")
	r.must(unix.Kill(pid, syscall.SIGKILL))
	r.ecfs(1, "sync", p.point).says("process is gone")
	caller := r.start("mkdir", p.point+"/waiting")
	r.eventually("a call waits for the pool", func() bool {
		call, _ := os.ReadFile(fmt.Sprintf("/proc/%d/wchan", caller.Process.Pid))
		return string(call) == "request_wait_answer" || string(call) == "0"
	})
	r.ecfs(0, "unmount", p.point).says("was gone")
	caller.exits(0, 1)
	if p.mounted() {
		t.Error("still mounted")
	}
}

func TestUnmountGivesUpOnAStoppedProcess(t *testing.T) {
	r := newRig(t)
	p := r.filled(r.dirs("d", 3), nil)
	pid := *p.status().PID
	r.must(unix.Kill(pid, unix.SIGSTOP))
	r.ecfs(1, "unmount", p.point).says("no answer")
	r.must(unix.Kill(pid, unix.SIGCONT))
	p.holds(p.point, p.stored)
}

func TestMountAfterALazyUnmountNamesWhoHoldsThePool(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	p := r.filled(r.dirs("d", 3), nil)
	server := *p.status().PID
	user, release := r.hold("sh", "-c", "exec 3<"+p.point+"/tree/large")
	r.must(unix.Unmount(p.point, unix.MNT_DETACH))
	r.ecfs(1, p.mountArgs()...).says(fmt.Sprint("process ", server), fmt.Sprintf("sleep (%d)", user))
	release()
	p.mount()
	p.holds(p.point, p.stored)
}
