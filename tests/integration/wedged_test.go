package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"ecfs/internal/pool/report"
)

// wedge fills a pool with data, and then makes changes until the first release can do no more.
func (p *pool) wedge(released string, change func(i int) error) {
	hog, err := os.Create(filepath.Join(p.point, "hog"))
	p.must(err)
	for data := random("hog", mib); err == nil; {
		_, err = hog.Write(data)
	}
	_ = hog.Close() // it may find the pool full too
	p.run(released, "sync", p.point)
	p.stored = p.manifest(p.point)
	// It may get up once more, on the room of a merge that it had begun.
	for code := 0; code == 0; code = p.start(released, p.mountArgs()...).exits(0, 1).ProcessState.ExitCode() {
		var changing sync.WaitGroup
		changing.Go(func() {
			for i := 0; ; i++ {
				if err := change(i); err != nil && !errors.Is(err, syscall.ENOENT) || i > 1<<20 {
					return
				}
			}
		})
		p.eventually("the members are full", func() bool { return p.status().State == report.Suspended })
		p.signal(syscall.SIGKILL)
		changing.Wait()
		p.must(unix.Unmount(p.point, unix.MNT_DETACH))
	}
}

func TestAPoolThatTheFirstReleaseFilledWithMetadataMountsAgain(t *testing.T) {
	for name, c := range map[string]struct {
		files  int
		target string
		change func(path string, round int) error
	}{
		"by changing owners": {1000, strings.Repeat("x", 4000), func(path string, round int) error { return os.Lchown(path, round, round) }},
		"by longer names":    {15000, "x", func(path string, _ int) error { return os.Rename(path, path+strings.Repeat("y", 245)) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			needRoot(t)
			released := r.released()
			p := &pool{rig: r, members: r.dirs("d", 3), point: r.mkdir("pool")}
			for _, member := range p.members {
				r.must(os.Mkdir(member, 0o755))
				r.must(unix.Mount("none", member, "tmpfs", 0, "size=48m"))
			}
			r.run(released, with([]string{"create"}, p.members...)...)
			r.run(released, p.mountArgs()...)
			path := func(i int) string { return filepath.Join(p.point, fmt.Sprint(i%c.files)) }
			for i := range c.files {
				r.must(os.Symlink(c.target, path(i)))
			}
			p.wedge(released, func(i int) error { return c.change(path(i), 1+i/c.files) })

			p.mount()
			p.wait()
			p.expect(report.Healthy, 1)
			found := r.manifest(p.point)
			for name, what := range found {
				if want := p.stored[strings.TrimRight(name, "y")]; what != want || len(found) != len(p.stored) {
					t.Fatalf("%s, of %d files, is %q; want %q of %d", name, len(found), what, want, len(p.stored))
				}
				if name != "" && name != "/hog" {
					r.must(os.Remove(p.point + name))
				}
			}
			r.ecfs(0, "sync", p.point)
			p.expect(report.Healthy, 1)
			p.unmount()
			r.run(released, with([]string{"check"}, p.members...)...)
		})
	}
}
