package integration

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func (p *pool) hasFlags(want string) {
	p.Helper()
	mount, _ := p.mounts().At(p.point)
	if got := strings.Join(mount.Flags.Words(), ","); got != want {
		p.Fatalf("the flags are %q, want %q", got, want)
	}
}

// crashAfter kills the mount's process the moment that change returns, and mounts again.
func (p *pool) crashAfter(change func()) {
	pid := *p.status().PID
	change()
	p.must(unix.Kill(pid, syscall.SIGKILL))
	p.unmount()
	p.mount()
}

// It is not parallel, as it gives mount(8) a helper for the whole namespace.
func TestRemountThroughFstab(t *testing.T) {
	r := newSerialRig(t)
	needRoot(t)
	needProgram(t, "mount.fuse3")
	r.must(unix.Mount("none", "/usr/local/sbin", "tmpfs", 0, ""))
	defer func() { r.must(unix.Unmount("/usr/local/sbin", unix.MNT_DETACH)) }()
	r.must(os.Symlink(program(), "/usr/local/sbin/ecfs"))
	p := r.create(r.dirs("d", 3))
	line := fmt.Sprintf("ecfs#%s %s fuse.ecfs noexec,allow_other,wait-members=1,fsname=x,index=%s/,log=%s 0 0\n",
		strings.Join(p.members, ":"), p.point, r.path("index"), r.path("log"))
	r.must(errors.Join(os.WriteFile(r.path("fstab"), []byte(line), 0o600), os.WriteFile(r.path("empty"), nil, 0o600)))
	r.run("mount", "--fstab", "fstab", p.point)
	for _, step := range []struct{ fstab, options, want string }{
		{"fstab", "ro", "ro,noexec"},
		{"fstab", "rw,nosuid,sync", "nosuid,noexec,sync"},
		{"fstab", "exec", ""},
		{"empty", "nodev", "nodev"}, // the rest then comes from the mount table
		{"empty", "ro", "ro,nodev"},
		{"empty", "rw,dev", ""},
	} {
		r.run("mount", "--fstab", step.fstab, "-o", "remount,"+step.options, p.point)
		p.hasFlags(step.want)
	}
	p.plant("tree", mib)
}

func TestRefusedRemountChangesNothing(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	p := r.filled(r.dirs("d", 3), nil, "--rebuild-delay", "1h", "-o", "noexec")
	remount := func(code int, options string) *process {
		return r.ecfs(code, "mount", "-o", "remount,"+options, p.point)
	}
	for options, why := range map[string]string{"ro,rebuild-delay=1m": "rebuild-delay", "allow_other": "allow-other", "read-only": "read-only"} {
		remount(1, options).says(why + " cannot change")
	}
	r.ecfs(1, "mount", "-o", "remount,ro", p.point+"/tree").says("name its mount point")
	r.ecfs(1, "mount", "-o", "remount,ro", p.members[0]).says("no pool")
	_, release := r.hold("sh", "-c", "exec 3>>"+p.point+"/tree/empty")
	remount(1, "ro").says("open for writing")
	release()
	p.hasFlags("nosuid,nodev,noexec")

	remount(0, "ro,rebuild-delay=60m")
	p.hasFlags("ro,nosuid,nodev,noexec")
	if err := os.Mkdir(p.point+"/new", 0o755); !errors.Is(err, syscall.EROFS) {
		t.Errorf("mkdir gave %v", err)
	}
	for _, flag := range []string{"--read-only", "-oro"} {
		p.unmount()
		p.mount(flag)
		remount(1, "rw").says("opened read-only")
		remount(0, "read-only,noexec")
		p.hasFlags("ro,nosuid,nodev,noexec")
	}
}

func TestRemountReadOnlyNeedsEverythingDurable(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	p := r.filled(r.dirs("d", 3), nil, never...)
	bringBack := p.takeAway(p.members[:2]...)
	r.eventually("the pool is suspended", func() bool { return p.status().State == "suspended" })
	r.must(os.Chmod(p.point+"/tree", 0o700))
	r.ecfs(1, "mount", "-o", "remount,ro", p.point).says("cannot be made durable")
	p.hasFlags("nosuid,nodev")
	bringBack()
	r.eventually("the pool resumes", func() bool { return p.status().State == "healthy" })
}

func TestSyncFlagsHoldAfterARemount(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	p := r.create(r.dirs("d", 3))
	p.mount()
	for _, remounts := range [][]string{{"sync"}, {"dirsync"}, {"dirsync", "noexec"}} {
		for _, options := range remounts {
			r.ecfs(0, "mount", "-o", "remount,"+options, p.point)
		}
		made := p.point + "/" + strings.Join(remounts, "-")
		p.crashAfter(func() { r.must(os.Mkdir(made, 0o755)) })
		if _, err := os.Stat(made); err != nil {
			t.Errorf("after remounting with %v: %v", remounts, err)
		}
	}
}
