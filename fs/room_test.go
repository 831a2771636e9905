package fs_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

func TestFullPool(t *testing.T) {
	r := newRig(t, fstest.Options{Capacity: 100})
	promised := r.file("promised", nil)
	r.ok(r.FS.Allocate(promised, 0, 30*page, reserve, nil))
	r.fails(r.FS.Allocate(promised, 0, 101*page, reserve, nil), syscall.ENOSPC)
	r.ok(r.Commit())
	r.Pool = r.Crash(false)

	hog, data := r.file("hog", nil), noise(1, 200*page)
	written, err := r.FS.Write(hog, data, 10, nil)
	r.fails(err, syscall.ENOSPC)
	equal(r, "a short write", written, 70*page-10)
	r.holds(hog, append(make([]byte, 10), data[:written]...))

	r.write(promised, data[:30*page], 0)
	r.write(hog, data[:70*page], 0)
	r.ok(r.FS.Rename(fs.Root, "hog", fs.Root, "pig", fs.Replace))

	// Space that is waiting for a commit is as good as free.
	r.ok(r.FS.Truncate(hog, 60*page+1, nil))
	r.write(promised, data[30*page:39*page], 30*page)
	r.ok(r.FS.Unlink(fs.Root, "pig"))
	r.write(promised, data[39*page:100*page], 39*page)
	r.holds(promised, data[:100*page])
}

func TestChangesWaitForAMergeOrAreRefused(t *testing.T) {
	const file fs.Ino = 2
	const shrinks, replaces, grows = 0, 1, 2
	for name, c := range map[string]struct {
		growth int
		change func(f *fs.FS) error
	}{
		"unlink":   {shrinks, func(f *fs.FS) error { return f.Unlink(fs.Root, "file") }},
		"truncate": {shrinks, func(f *fs.FS) error { return f.Truncate(file, 1, nil) }},
		"its new time": {shrinks, func(f *fs.FS) error {
			return second(f.SetAttr(file, fs.Attributes{MtimeNow: true, Truncated: true}, root))
		}},
		"overwrite":        {shrinks, func(f *fs.FS) error { return second(f.Write(file, []byte{1}, 0, nil)) }},
		"removexattr":      {shrinks, func(f *fs.FS) error { return f.RemoveXattr(file, "user.a") }},
		"touch":            {replaces, func(f *fs.FS) error { return second(f.SetAttr(file, fs.Attributes{MtimeNow: true}, root)) }},
		"rename":           {replaces, func(f *fs.FS) error { return f.Rename(fs.Root, "file", fs.Root, "same", fs.Replace) }},
		"rename to longer": {grows, func(f *fs.FS) error { return f.Rename(fs.Root, "file", fs.Root, "longer", fs.Replace) }},
		"create":           {grows, func(f *fs.FS) error { return second(f.Create(fs.Root, "new", regular, root)) }},
		"setxattr":         {grows, func(f *fs.FS) error { return f.SetXattr(file, "user.b", nil, 0, root) }},
	} {
		// A merge leaves room for no change, for those that replace, or for all.
		for room := range grows + 1 {
			t.Run(fmt.Sprint(name, room), func(t *testing.T) {
				r := newRig(t, fstest.Options{})
				r.ok(r.FS.SetXattr(r.file("file", noise(1, page)), "user.a", nil, 0, root))
				merged := false
				r.Pressed.Store(true)
				r.OnMerge = func() bool {
					merged = true
					r.Pressed.Store(room < grows)
					return room >= replaces
				}
				var want error
				if c.growth > room {
					want = syscall.ENOSPC
				}
				r.fails(c.change(r.FS), want)
				equal(r, "it waited for a merge", merged, true)
			})
		}
	}
}

func TestWhatIsDeletedOrShortenedIsHinted(t *testing.T) {
	const size = 4000
	for name, drop := range map[string]func(r *rig, file fs.Ino) error{
		"an attribute":         func(r *rig, file fs.Ino) error { return r.FS.RemoveXattr(file, "user.a") },
		"most of an attribute": func(r *rig, file fs.Ino) error { return r.FS.SetXattr(file, "user.a", nil, 0, root) },
		"a file":               func(r *rig, _ fs.Ino) error { return r.FS.Unlink(fs.Root, "file") },
		"a link":               func(r *rig, _ fs.Ino) error { return r.FS.Unlink(fs.Root, "link") },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{})
			file := r.file("file", nil)
			r.ok(r.FS.SetXattr(file, "user.a", noise(1, size), 0, root))
			r.make(fs.Root, "link", fs.Spec{Mode: format.TypeSymlink, Target: strings.Repeat("x", size)})
			r.ok(drop(r, file))
			r.ok(r.Commit())
			table, err := r.DB.EncodeRecent(func() uint64 { return 1 })
			r.ok(err)
			equal(r, fmt.Sprint(table.Hides, " is about the size"), table.Hides >= size && table.Hides < size+500, true)
		})
	}
}

func TestWriteWaitsForALargeDeletion(t *testing.T) {
	r := newRig(t, fstest.Options{Capacity: 201})
	r.FS.SetStep(2)
	r.shreds("old", 200)
	ino := r.file("new", nil)
	r.ok(r.FS.Unlink(fs.Root, "old"))
	r.ok(r.FS.Allocate(ino, 0, 201*page, reserve, nil))
}

func TestLargeDeletionsAreSpreadOverCommits(t *testing.T) {
	const pieces = 3000
	for name, remove := range map[string]func(r *rig, ino fs.Ino) error{
		"unlink":   func(r *rig, _ fs.Ino) error { return r.FS.Unlink(fs.Root, "large") },
		"truncate": func(r *rig, ino fs.Ino) error { return r.FS.Truncate(ino, 0, nil) },
		"punch":    func(r *rig, ino fs.Ino) error { return r.FS.Allocate(ino, 0, 1<<62, punch, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{MostMetadata: 4 << 10})
			r.FS.SetStep(32)
			before := r.free()
			ino := r.shreds("large", pieces)
			start := len(r.Journal())
			r.ok(remove(r, ino))
			r.ok(r.Audit())
			equal(r, "free elements", r.free(), before)
			for _, commit := range r.Journal()[start:] {
				if len(commit) > 4<<10 {
					t.Fatalf("a commit has %d bytes of metadata", len(commit))
				}
			}
		})
	}
}

func TestSmallFileIsFreedAheadOfALargeOne(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.FS.SetStep(2)
	r.shreds("large", 200)
	small := r.shreds("small", 3)
	r.ok(r.FS.Unlink(fs.Root, "large"))
	r.ok(r.FS.Unlink(fs.Root, "small"))
	r.ok(r.Commit())
	_, exists, _ := r.DB.Get(format.InodeKey(small))
	equal(r, "the small file exists", exists, false)
	equal(r, "more is to be freed", r.FS.Dirty(), true)
	r.Pool = r.Crash(false)
	r.ok(r.Audit())
	equal(r, "extents left", len(r.spans()), 0)
}

func TestUnlinkedFileLivesWhileReferredTo(t *testing.T) {
	for name, end := range map[string]func(r *rig, ino fs.Ino){
		"forget":   func(r *rig, ino fs.Ino) { r.FS.Forget(ino, 1) },
		"shutdown": func(r *rig, _ fs.Ino) { r.FS.Shutdown() },
		"crash":    func(r *rig, _ fs.Ino) { r.Pool = r.Crash(false) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{})
			before, data := r.FS.Usage(), noise(1, 5*page)
			a, err := r.FS.CreateUnnamed(fs.Root, regular, root)
			r.ok(err)
			r.write(a.Ino, data, 0)
			r.ok(r.FS.Allocate(a.Ino, 0, 9*page, fs.Allocation{Reserve: true, KeepSize: true}, nil))
			r.ok(r.Audit())
			r.holds(a.Ino, data)
			end(r, a.Ino)
			r.fails(second(r.FS.Ref(a.Ino)), syscall.ESTALE)
			r.ok(r.Commit())
			equal(r, "usage", r.FS.Usage(), before)
			if next := r.file("next", nil); next <= a.Ino {
				t.Fatalf("inode %d follows %d", next, a.Ino)
			}
		})
	}
}

func TestCommitsKeepToTheLimits(t *testing.T) {
	r := newRig(t, fstest.Options{MostPages: 16, MostOverwrites: 4})
	ino := r.file("f", nil)
	for _, commits := range []int{64 / 16, 64 / 4} { // new pages, then overwrites
		before := r.Counts().Commits
		for i := range int64(64) {
			r.write(ino, noise(1, page), i*page)
		}
		r.ok(r.Commit())
		equal(r, "commits", r.Counts().Commits-before, commits)
	}
}

func TestPlacement(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("f", nil)
	for i := range int64(10) {
		r.write(ino, noise(1, 3*page), 3*i*page)
		r.ok(r.Commit())
	}
	equal(r, "extents of a stream", len(r.spans()), 1)

	for _, i := range []int64{7, 5, 6, 20, 6} {
		r.write(ino, noise(2, page), i*page)
	}
	r.ok(r.Commit())
	equal(r, "counts", r.Counts(), fstest.Counts{Commits: 11, Appended: 30, Overwritten: 4, OverwriteRuns: 2})

	// What replaces deleted data is no overwrite, so it works where that data is lost.
	r.ok(r.FS.Truncate(ino, 0, nil))
	r.write(ino, noise(3, 2*page), 0)
	r.ok(r.Commit())
	equal(r, "counts", r.Counts(), fstest.Counts{Commits: 12, Appended: 32, Overwritten: 4, OverwriteRuns: 2, Freed: 30})

	r.holds(ino, noise(3, 2*page))
	equal(r, "dirty after a read", r.FS.Dirty(), false)
}

func TestSmallAppendsShareASlab(t *testing.T) {
	r := newRig(t, fstest.Options{})
	ino := r.file("log", nil)
	for i := range int64(5000) {
		r.write(ino, []byte("one line of a log, of forty characters.\n"), 40*i)
	}
	_, _, slabs := r.FS.Held()
	equal(r, "slabs", slabs, 1)
}

func TestSuspendedPool(t *testing.T) {
	r := newRig(t, fstest.Options{MostPages: 2})
	old := r.file("old", noise(1, page))
	r.ok(r.FS.Sync())
	r.Suspended.Store(true)
	r.ok(r.FS.Sync())
	r.fails(second(r.FS.Read(old, make([]byte, 1), 0)), syscall.EIO)
	r.fails(second(r.FS.Write(old, []byte{1}, 1, nil)), syscall.EIO)
	ino := r.file("new", noise(2, 2*page))
	r.fails(second(r.FS.Write(ino, []byte{1}, 2*page, nil)), syscall.EIO)
	r.fails(r.FS.Sync(), syscall.EIO)
	r.damaged()
	r.Suspended.Store(false)
	r.ok(r.FS.Sync())
	r.holds(old, noise(1, page))
	r.holds(ino, noise(2, 2*page))
}
