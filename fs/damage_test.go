package fs_test

import (
	"slices"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
	"ecfs/internal/base/format"
)

func (r *rig) damaged(want ...string) {
	r.t.Helper()
	got, err := r.FS.DamagedFiles()
	r.ok(err)
	if !slices.Equal(got, want) {
		r.t.Fatalf("damaged files: got %q, want %q", got, want)
	}
}

// lose makes some elements of the pool's first file unreadable, and has a read find the first of them.
func (r *rig) lose(ino fs.Ino, elements ...format.Elements) {
	r.t.Helper()
	first := r.spans()[0]
	for _, e := range elements {
		r.SetLost(format.Span{Group: first.Group, Start: first.Start + e, Count: 1}, true)
	}
	r.fails(second(r.FS.Read(ino, make([]byte, page), elements[0].Bytes())), syscall.EIO)
	r.ok(r.Commit())
}

// reads counts the calls to the store.
func (r *rig) reads(do func()) (count int) {
	r.DuringRead = func() { count++ }
	defer func() { r.DuringRead = nil }()
	do()
	return count
}

func TestAFileLeavesTheListOnceNothingLostRemains(t *testing.T) {
	const size = 2000
	for name, cure := range map[string]func(r *rig, ino fs.Ino, at int64){
		"overwrite": func(r *rig, ino fs.Ino, at int64) { r.write(ino, noise(2, page), at) },
		"punch":     func(r *rig, ino fs.Ino, at int64) { r.ok(r.FS.Allocate(ino, at, page, punch, nil)) },
		"truncate":  func(r *rig, ino fs.Ino, at int64) { r.ok(r.FS.Truncate(ino, at, nil)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{})
			ino := r.file("f", noise(1, size*page))
			r.lose(ino, 1900, 1800)
			recheck := func() { r.ok(r.FS.RecheckEdited()) }

			r.write(ino, noise(2, page), 5*page)
			equal(r, "reads after a write elsewhere", r.reads(recheck), 0)
			cure(r, ino, 1900*page)
			recheck()
			r.damaged("f")
			equal(r, "reads when nothing has changed", r.reads(recheck), 0)
			cure(r, ino, 1800*page)
			r.ok(r.Commit())
			r.Pool = r.Crash(false)
			recheck()
			r.damaged()
		})
	}
}

func TestOnlyFilesThatAreLostNowAreNamed(t *testing.T) {
	r := newRig(t, fstest.Options{})
	r.file("lost", noise(1, 600*page))
	r.file("sound", noise(1, 600*page))
	suspects := r.spans()
	r.SetLost(format.Span{Group: suspects[0].Group, Start: suspects[0].End() - 1, Count: 1}, true)

	r.Suspended.Store(true)
	r.fails(r.FS.MarkDamaged(suspects), fstest.ErrSuspended)
	r.damaged()
	r.Suspended.Store(false)
	r.ok(r.FS.MarkDamaged(suspects))
	r.damaged("lost")
	// Each read of lost data has the store report it again.
	equal(r, "reads of a file that is on the list", r.reads(func() { r.ok(r.FS.MarkDamaged(suspects[:1])) }), 0)

	r.Suspended.Store(true)
	r.fails(r.FS.RecheckDamaged(), fstest.ErrSuspended)
	r.damaged("lost")
	r.Suspended.Store(false)
}

func TestDamagedFilesFollowTheirNames(t *testing.T) {
	r := newRig(t, fstest.Options{})
	dir := r.make(fs.Root, "100%", folder)
	ino := r.make(dir, "é\xff", regular)
	r.write(ino, noise(1, 2*page), 0)
	sound := r.file("sound", noise(2, page))
	lost := r.spans()[0]
	lost.Count = 1
	r.SetLost(lost, true)
	r.damaged()

	r.ok(second(r.FS.Read(ino, make([]byte, page), page)))
	r.fails(second(r.FS.Read(ino, make([]byte, page), 1)), syscall.EIO)
	r.holds(sound, noise(2, page))
	r.damaged("100%25/é%FF")

	r.ok(r.FS.Rename(fs.Root, "100%", fs.Root, "d", fs.Replace))
	r.ok(second(r.FS.Link(ino, fs.Root, "a")))
	r.damaged("a", "d/é%FF")
	r.ok(r.FS.Rename(dir, "é\xff", dir, "b", fs.Replace))
	r.damaged("a", "d/b")
	r.ok(r.FS.Unlink(dir, "b"))
	r.ok(r.Commit())
	r.Pool = r.Crash(false)
	r.damaged("a")
	r.ok(r.FS.Unlink(fs.Root, "a"))
	r.damaged()
}

func TestMarkAndRecheck(t *testing.T) {
	r := newRig(t, fstest.Options{})
	inos := map[string]fs.Ino{}
	for _, name := range []string{"a", "b", "c", "d"} {
		inos[name] = r.file(name, noise(1, 300*page))
	}
	all := r.spans()
	tail := format.Span{Group: all[0].Group, Start: all[0].End() - 1, Count: 1}
	lost := []format.Span{all[3], tail, all[2], {Group: all[1].Group + 1, Start: all[1].Start, Count: 5}}
	for _, s := range lost {
		r.SetLost(s, true)
	}
	r.ok(r.FS.MarkDamaged(lost))
	r.ok(r.FS.RecheckDamaged())
	r.damaged("a", "c", "d")

	r.SetLost(all[2], false)
	r.ok(r.FS.Truncate(inos["d"], 0, nil))
	r.damaged("a", "c")
	r.ok(r.FS.RecheckDamaged())
	r.damaged("a")
	r.write(inos["a"], noise(1, page), 299*page)
	r.ok(r.FS.RecheckDamaged())
	r.damaged()
}
