package integration

import (
	"crypto/sha256"
	"ecfs/internal/pool/report"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const mib = 1 << 20

var (
	soon  = []string{"--rebuild-delay", "200ms", "--no-narrow"}
	never = []string{"--rebuild-delay", "1h"}
)

// pool is driven through the command line alone. It is checked as its test ends.
type pool struct {
	*rig
	members []string
	point   string
	stored  manifest
	checked int // the exit code that check must give
}

func (r *rig) create(members []string, flags ...string) *pool {
	r.Helper()
	r.ecfs(0, slices.Concat([]string{"create"}, flags, members)...)
	point, err := os.MkdirTemp(r.home, "pool")
	r.must(err)
	p := &pool{rig: r, members: slices.Clone(members), point: point}
	r.Cleanup(func() {
		if r.Failed() {
			return
		}
		if p.mounted() {
			p.unmount()
		}
		r.ecfs(p.checked, with([]string{"check"}, p.members...)...)
	})
	return p
}

// filled returns a mounted pool that holds a tree of files.
func (r *rig) filled(members []string, create []string, mount ...string) *pool {
	r.Helper()
	p := r.create(members, create...)
	p.mount(mount...)
	p.plant("tree", 6*mib)
	return p
}

func (p *pool) mountArgs(flags ...string) []string {
	return slices.Concat([]string{"mount"}, flags, p.members, []string{p.point})
}

func (p *pool) mount(flags ...string) *process {
	p.Helper()
	return p.ecfs(0, p.mountArgs(flags...)...)
}

func (p *pool) mounted() bool {
	_, found := p.mounts().At(p.point)
	return found
}

func (p *pool) unmount() {
	p.Helper()
	p.ecfs(0, "unmount", p.point)
}

func (p *pool) wait() {
	p.Helper()
	p.ecfs(0, "wait", p.point)
}

func (p *pool) status() (status report.Status) {
	p.Helper()
	out := p.start(program(), "status", "--json", p.point).exits(0, 3, 4).stdout.String()
	p.must(json.Unmarshal([]byte(out), &status))
	return status
}

func (p *pool) expect(state report.State, tolerates int) {
	p.Helper()
	if s := p.status(); s.State != state || s.Tolerates != tolerates {
		p.Fatalf("want %s, tolerating %d; got %+v", state, tolerates, s)
	}
}

// signal returns once the mount's process has ended.
func (p *pool) signal(signal syscall.Signal) {
	fd, err := unix.PidfdOpen(*p.status().PID, 0)
	p.must(err)
	defer unix.Close(fd)
	p.must(unix.PidfdSendSignal(fd, signal, nil, 0))
	p.eventually("the process ends", func() bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready > 0
	})
}

func random(seed string, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(data) // it never fails
	return data
}

// plant stores a tree with one large file, and syncs it.
func (p *pool) plant(name string, large int) {
	p.Helper()
	// The expectation comes from a twin on an ordinary filesystem.
	twin := p.mkdir("twin-" + filepath.Base(p.point))
	for _, root := range []string{twin, p.point} {
		dir := filepath.Join(root, name)
		p.must(os.MkdirAll(filepath.Join(dir, "a/b"), 0o750))
		for file, size := range map[string]int{"large": large, "empty": 0, "a/byte": 1, "a/b/\xff odd\n": 4097, "a/medium": 300_000} {
			p.must(os.WriteFile(filepath.Join(dir, file), random(name+file, size), 0o640))
		}
		p.must(os.Symlink("a/medium", filepath.Join(dir, "link")))
	}
	p.stored = p.manifest(twin)
	p.ecfs(0, "sync", p.point)
}

// manifest describes each name under a directory.
type manifest map[string]string

func (r *rig) manifest(dir string) manifest {
	r.Helper()
	found := manifest{}
	r.must(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		var content string
		switch {
		case info.Mode().IsRegular():
			content = r.read(path)
		case info.Mode()&fs.ModeSymlink != 0:
			content, err = os.Readlink(path)
		}
		found[strings.TrimPrefix(path, dir)] = fmt.Sprintf("%v %x", info.Mode(), sha256.Sum256([]byte(content)))
		return err
	}))
	return found
}

func (r *rig) holds(dir string, want manifest) {
	r.Helper()
	if got := r.manifest(dir); !maps.Equal(got, want) {
		r.Fatalf("%s holds\n%q\nand not\n%q", dir, got, want)
	}
}

// takeAway removes members until the function that it returns is called.
func (p *pool) takeAway(lost ...string) (bringBack func()) {
	all, table := p.members, p.mounts()
	p.members = slices.DeleteFunc(slices.Clone(all), func(m string) bool { return slices.Contains(lost, m) })
	for _, member := range lost {
		if _, isDisk := table.At(member); isDisk {
			p.eject(member)
		} else {
			p.must(os.Rename(member, member+".away"))
		}
	}
	return func() {
		for _, member := range lost {
			if _, isDisk := table.At(member); isDisk {
				p.insert(member)
			} else {
				p.must(os.Rename(member+".away", member))
			}
		}
		p.members = all
	}
}

// survives unmounts the pool, and reads it all with neither these members nor the index.
func (p *pool) survives(lost ...string) {
	p.Helper()
	if p.mounted() {
		p.unmount()
	}
	bringBack := p.takeAway(lost...)
	p.must(os.RemoveAll(p.path("cache")))
	p.mount("--read-only")
	p.holds(p.point, p.stored)
	p.unmount()
	bringBack()
}

// rot overwrites every stored element of a member.
func (p *pool) rot(member string) {
	p.must(filepath.WalkDir(filepath.Join(member, "columns"), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".col" {
			return err
		}
		return os.WriteFile(path, random(path, len(p.read(path))), 0o600)
	}))
}
