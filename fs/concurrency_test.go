package fs_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/fs/fstest"
)

// Writers keep every page of a shared file uniform, so a reader can tell a torn
// one. The store panics if it is asked for an element that is being changed.
func TestConcurrentUse(t *testing.T) {
	r := newRig(t, fstest.Options{Scatter: true, Tables: true, MostPages: 32, MostOverwrites: 8, MostMetadata: 2000})
	r.DuringRead, r.Tables.DuringFetch = runtime.Gosched, runtime.Gosched
	r.FS.SetStep(3)
	shared := r.file("shared", make([]byte, 32*page))
	var users sync.WaitGroup
	for id := range uint64(8) {
		users.Go(func() {
			random := rand.New(rand.NewPCG(id, 0))
			for range 400 {
				if err := useAtRandom(r, random, shared, fmt.Sprint(id)); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	users.Wait()
}

func useAtRandom(r *rig, random *rand.Rand, shared fs.Ino, name string) error {
	offset, buf := random.Int64N(28)*page, make([]byte, (1+random.IntN(4))*page)
	switch random.IntN(8) {
	case 0, 1:
		return second(r.FS.Write(shared, bytes.Repeat([]byte{byte(random.Uint32())}, len(buf)), offset, nil))
	case 2:
		return r.FS.Allocate(shared, offset, int64(len(buf)), fs.Allocation{Zero: true, Reserve: random.IntN(2) == 0}, nil)
	case 3:
		r.Step()
		return nil
	case 4:
		a, err := r.FS.Create(fs.Root, name, regular, root)
		if err != nil {
			return err
		}
		defer r.FS.Forget(a.Ino, 1)
		if _, err := r.FS.Write(a.Ino, buf, 100, nil); err != nil {
			return err
		}
		return r.FS.Unlink(fs.Root, name)
	}
	_, err := r.FS.Read(shared, buf, offset)
	for ; len(buf) > 0 && err == nil; buf = buf[page:] {
		if bytes.Count(buf[:page], buf[:1]) != page {
			return fmt.Errorf("a page from %d on is torn", offset)
		}
	}
	return err
}

// Everything here would deadlock if it waited for the read that it runs inside.
func TestSlowReadHoldsNothingUp(t *testing.T) {
	r := newRig(t, fstest.Options{})
	data := noise(1, 4*page)
	ino := r.file("slow", data)
	r.ok(r.Commit())
	r.write(ino, data[page:2*page], page)
	r.DuringRead = func() {
		r.DuringRead = nil
		r.holds(ino, data)
		r.file("other", data)
		r.ok(r.FS.Unlink(fs.Root, "slow"))
		r.ok(r.FS.Sync())
	}
	r.holds(ino, data)
	r.ok(r.Commit())
	equal(r, "freed elements", r.Counts().Freed, 4)
}

func TestSlowFetchHoldsNothingUp(t *testing.T) {
	const dir, sub, file fs.Ino = 2, 3, 4
	for name, request := range map[string]func(f *fs.FS) error{
		"lookup":    func(f *fs.FS) error { return second(f.Lookup(dir, "sub")) },
		"readdir":   func(f *fs.FS) error { return second(f.ReadDir(dir, 0, 10)) },
		"read":      func(f *fs.FS) error { return second(f.Read(file, make([]byte, page), 0)) },
		"write":     func(f *fs.FS) error { return second(f.Write(file, []byte{1}, 0, nil)) },
		"getxattr":  func(f *fs.FS) error { return second(f.GetXattr(file, "user.a")) },
		"listxattr": func(f *fs.FS) error { return second(f.ListXattr(file, root)) },
		"create":    func(f *fs.FS) error { return second(f.Create(dir, "new", regular, root)) },
		"rename":    func(f *fs.FS) error { return f.Rename(fs.Root, "other", sub, "other", fs.Replace) },
		"unlink":    func(f *fs.FS) error { return f.Unlink(fs.Root, "file") },
		"paths":     func(f *fs.FS) error { return second(f.DamagedFiles()) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fstest.Options{Tables: true})
			r.make(r.make(fs.Root, "dir", folder), "sub", folder)
			r.file("file", noise(1, 3*page))
			r.make(fs.Root, "other", folder)
			r.ok(r.FS.SetXattr(file, "user.a", noise(1, 300), 0, root))
			r.lose(file, 2)
			r.Pool = r.Crash(false)
			fetches := 0
			r.Tables.DuringFetch = func() {
				fetches++
				equal(r, "a lock is held that others need", r.FS.Blocked(), false)
			}
			r.ok(request(r.FS))
			r.Tables.DuringFetch = nil
			equal(r, "anything was fetched", fetches > 0, true)
		})
	}
}

func TestMetadataThatCannotBeHadIsAnErrorAndChangesNothing(t *testing.T) {
	r := newRig(t, fstest.Options{Tables: true})
	ino := r.file("old", noise(1, page))
	for i := range 100 {
		r.file(fmt.Sprint(i), nil)
	}
	r.ok(r.Commit())
	r.Pool = r.Crash(false)
	r.stat(fs.Root)
	for i := range fs.Ino(50) { // which leaves no block of the first file in memory
		r.stat(ino + 50 + i)
	}
	r.Suspended.Store(true)
	r.fails(second(r.FS.Lookup(fs.Root, "old")), syscall.EIO)
	r.fails(second(r.FS.Create(fs.Root, "old", regular, root)), syscall.EIO)
	r.fails(second(r.FS.GetAttr(ino)), syscall.EIO)
	equal(r, "dirty", r.FS.Dirty(), false)
	r.Suspended.Store(false)
	r.holds(ino, noise(1, page))
}
