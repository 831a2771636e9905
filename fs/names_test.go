package fs_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

func TestListingWhileDeleting(t *testing.T) {
	for _, buckets := range []format.Slot{16, 1 << 50} {
		r := newRig(t, fstest.Options{})
		r.FS.CrowdNames(buckets)
		dir := r.make(fs.Root, "d", folder)
		const names = 1000
		for i := range names {
			r.make(dir, fmt.Sprint(i), regular)
		}
		seen := map[string]int{}
		for at, more := fs.Cursor(0), true; more; {
			entries, err := r.FS.ReadDir(dir, at, 7)
			r.ok(err)
			for _, e := range entries {
				if seen[e.Name]++; !e.IsDot() && e.Ino%3 != 0 {
					r.ok(r.FS.Unlink(dir, e.Name))
				}
				equal(r, "times listed", seen[e.Name], 1)
				at = e.Next
			}
			more = len(entries) == 7
			r.Step()
		}
		equal(r, "names listed", len(seen), names+2)
	}
}

func TestFullBucket(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.FS.CrowdNames(1)
	for i := range format.BucketSize {
		r.file(fmt.Sprint(i), nil)
	}
	r.fails(second(r.FS.Create(fs.Root, "more", regular, root)), syscall.ENOSPC)
	r.fails(r.FS.Rename(fs.Root, "1", fs.Root, "more", fs.Replace), syscall.ENOSPC)
	r.ok(r.FS.Rename(fs.Root, "1", fs.Root, "2", fs.Replace))
	r.file("more", nil)
}

func TestLimits(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file(strings.Repeat("\xff", 255), nil)
	for name, errno := range map[string]error{
		strings.Repeat("x", 256): syscall.ENAMETOOLONG, "a/b": syscall.EINVAL, "..": syscall.EINVAL, "": syscall.EINVAL,
	} {
		r.fails(second(r.FS.Create(fs.Root, name, regular, root)), errno)
	}
	r.make(fs.Root, "link", fs.Spec{Mode: format.TypeSymlink, Target: strings.Repeat("x", 4095)})
	r.fails(second(r.FS.Create(fs.Root, "l", fs.Spec{Mode: format.TypeSymlink, Target: strings.Repeat("x", 4096)}, root)), syscall.ENAMETOOLONG)
	r.fails(second(r.FS.Create(fs.Root, "untyped", fs.Spec{Mode: 0o644}, root)), syscall.EINVAL)
	r.fails(r.FS.Rename(fs.Root, "link", fs.Root, "b", 4), syscall.EINVAL)

	written, err := r.FS.Write(ino, []byte("abc"), format.MaxFileSize-2, nil)
	r.fails(err, syscall.EFBIG)
	equal(r, "bytes written", written, 2)
	r.fails(r.FS.Truncate(ino, format.MaxFileSize+1, nil), syscall.EFBIG)
	r.fails(r.FS.Allocate(ino, format.MaxFileSize, 1, reserve, nil), syscall.EFBIG)
	r.ok(r.Commit())
	at, err := r.FS.SeekData(ino, 0)
	r.ok(err)
	equal(r, "the first data", at, format.MaxFileSize-page)

	for i := 1; i < 65000; i++ {
		r.ok(second(r.FS.Link(ino, fs.Root, fmt.Sprint(i))))
	}
	r.fails(second(r.FS.Link(ino, fs.Root, "more")), syscall.EMLINK)
}

func TestDeepTreeInBoundedMemory(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.make(fs.Root, "other", folder)
	dir := fs.Root
	const depth = 40_000
	for range depth {
		a, err := r.FS.Create(dir, "d", folder, root)
		r.ok(err)
		dir = a.Ino
	}
	r.fails(r.FS.Rename(fs.Root, "d", dir, "loop", fs.Replace), syscall.EINVAL)
	r.ok(r.FS.Rename(fs.Root, "other", dir, "other", fs.Replace))
	if pinned, cached, _ := r.FS.Held(); pinned+cached >= depth {
		t.Fatalf("%d nodes are in memory", pinned+cached)
	}
}

func TestRemovedDirectoryTakesNoNames(t *testing.T) {
	r := newRig(t, fstest.Options{})
	a, err := r.FS.Create(fs.Root, "d", folder, root)
	r.ok(err)
	r.ok(r.FS.Rmdir(fs.Root, "d"))
	equal(r, "links", r.stat(a.Ino).Links, 0)
	r.fails(second(r.FS.Create(a.Ino, "f", regular, root)), syscall.ENOENT)
}

func TestTimesSurvive(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("f", noise(1, page))
	early, late := time.Unix(-1<<40, 1), time.Unix(1<<40, 999_999_999)
	want, err := r.FS.SetAttr(ino, fs.Attributes{Atime: &early, Mtime: &late}, root)
	r.ok(err)
	equal(r, "times", [2]time.Time{want.Atime, want.Mtime}, [2]time.Time{early, late})
	r.ok(r.Commit())
	r.Pool = r.Crash(false)
	equal(r, "attributes", r.stat(ino), want)
}

func TestReadOnly(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("f", noise(1, page))
	r.ok(second(r.FS.CreateUnnamed(fs.Root, regular, root)))
	r.ok(r.Commit())
	r.Pool = r.Crash(true)
	r.fails(second(r.FS.Write(ino, []byte{1}, 0, nil)), syscall.EROFS)
	r.fails(r.FS.Truncate(ino, 0, nil), syscall.EROFS)
	r.fails(r.FS.Unlink(fs.Root, "f"), syscall.EROFS)
	r.SetLost(r.spans()[0], true)
	r.fails(second(r.FS.Read(ino, make([]byte, 1), 0)), format.ErrLost)
	r.damaged("f")
	equal(r, "dirty", r.FS.Dirty(), false)
}
