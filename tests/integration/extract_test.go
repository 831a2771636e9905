package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	gofuse "github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"ecfs/internal/app/extract"
)

// extractTo gives what extract has skipped.
func (p *pool) extractTo(as *rig, dir string) (report extract.Report, skipped []string) {
	out := as.ecfs(1, with([]string{"extract", "--json", "--to", dir}, p.members...)...).says(`"skipped"`).stdout.String()
	p.must(json.Unmarshal([]byte(out), &report))
	for _, s := range report.Skipped {
		skipped = append(skipped, s.Path+": "+s.Reason)
	}
	return report, skipped
}

func TestExtractGoesOnWithoutWhatTheTargetCannotHold(t *testing.T) {
	const stranger = 65534 // who may make no devices
	r := newRig(t)
	target := r.disks(1)[0]
	p := r.filled(r.dirs("d", 3), nil)
	r.must(os.WriteFile(p.point+"/tree/a/far", []byte("begins well"), 0o644))
	r.must(os.Truncate(p.point+"/tree/a/far", 1<<45))
	r.must(os.Link(p.point+"/tree/a/far", p.point+"/again"))
	r.must(os.WriteFile(p.point+"/tree/hog", random("hog", 20*mib), 0o644))
	r.must(unix.Mknod(p.point+"/device", unix.S_IFCHR|0o600, int(unix.Mkdev(1, 3))))
	var space unix.Statfs_t
	r.must(unix.Statfs(target, &space))
	r.run("fallocate", "-l", fmt.Sprint(int64(space.Bavail)*space.Bsize-12*mib), target+"/filler")
	p.unmount()
	r.run("chown", with([]string{"-R", fmt.Sprint(stranger), target}, p.members...)...)

	report, skipped := p.extractTo(r.as(stranger, r.home), target+"/out")
	want := []string{"again: file too large", "device: operation not permitted", "tree/a/far: file too large", "tree/hog: no space left on device"}
	if !slices.Equal(skipped, want) || len(report.Lost) > 0 || report.Bytes > 7*mib {
		t.Errorf("the report is %+v", report)
	}
	r.holds(target+"/out", p.stored)
	r.ecfs(1, with([]string{"extract", "--to", target + "/full"}, p.members...)...).says("tree/hog: no space left on device")
}

func TestExtractListsEachFileOfADirectoryThatIsRefused(t *testing.T) {
	r := newRig(t)
	needRoot(t)
	r.must(unix.Mount("none", r.mkdir("target"), "tmpfs", 0, "nr_inodes=3")) // its root, out, and one more
	p := r.create(r.dirs("d", 3))
	p.mount()
	r.must(os.MkdirAll(p.point+"/a/b/c", 0o755))
	r.must(os.WriteFile(p.point+"/a/b/c/file", nil, 0o644))
	r.must(os.Symlink("file", p.point+"/a/link"))
	p.unmount()
	_, skipped := p.extractTo(r, "target/out")
	const want = "a/b: no space left on device; a/b/c: its directory was skipped; a/b/c/file: its directory was skipped; a/link: no space left on device"
	if got := strings.Join(skipped, "; "); got != want {
		t.Errorf("skipped %s", got)
	}
	if held := slices.Collect(maps.Keys(r.manifest(r.path("target/out")))); !slices.Equal(held, []string{"/a"}) {
		t.Errorf("the target holds %q", held)
	}
}

// picky is a filesystem that takes no colon in a file's name, and three links to a file.
type picky struct{ *gofs.LoopbackNode }

func (picky) WrapChild(_ context.Context, child gofs.InodeEmbedder) gofs.InodeEmbedder {
	return &picky{child.(*gofs.LoopbackNode)}
}

func (n *picky) Rename(ctx context.Context, name string, dir gofs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	if strings.Contains(newName, ":") {
		return syscall.EINVAL
	}
	return n.LoopbackNode.Rename(ctx, name, dir, newName, flags)
}

func (n *picky) Link(ctx context.Context, file gofs.InodeEmbedder, name string, out *gofuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	var now gofuse.AttrOut
	if file.(*picky).Getattr(ctx, nil, &now) == 0 && now.Nlink == 3 {
		return nil, syscall.EMLINK
	}
	return n.LoopbackNode.Link(ctx, file, name, out)
}

// It is not parallel, as other tests' children would inherit its /dev/fuse.
func TestExtractToATargetThatRefusesNamesAndLinks(t *testing.T) {
	r := newSerialRig(t)
	needRoot(t)
	p := r.create(r.dirs("d", 3))
	p.mount()
	r.must(os.WriteFile(p.point+"/0", []byte("linked"), 0o644))
	for i := range 7 {
		r.must(os.Link(p.point+"/0", fmt.Sprint(p.point, "/", i+1)))
	}
	want := r.manifest(p.point)
	r.must(os.WriteFile(p.point+"/a:b", []byte("refused"), 0o644))
	p.unmount()

	root, err := gofs.NewLoopbackRoot(r.mkdir("behind"))
	r.must(err)
	server, err := gofs.Mount(r.mkdir("target"), &picky{root.(*gofs.LoopbackNode)}, &gofs.Options{MountOptions: gofuse.MountOptions{DirectMountStrict: true}})
	r.must(err)
	defer func() { r.must(server.Unmount()) }()
	report, skipped := p.extractTo(r, "target/out")
	if !slices.Equal(skipped, []string{"a:b: invalid argument"}) || !strings.Contains(strings.Join(report.Warnings, " "), "too many links") {
		t.Errorf("the report is %+v", report)
	}
	r.holds(r.path("behind/out"), want)
}
