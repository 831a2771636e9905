package fuse_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

type change struct {
	what string
	do   func(m *mount) error
}

// Each needs those before it.
var (
	nameChanges = []change{
		{"mkdir", func(m *mount) error { return os.Mkdir(m.path("d"), 0o755) }},
		{"create", func(m *mount) error { return os.WriteFile(m.path("f"), nil, 0o644) }},
		{"mknod", func(m *mount) error { return unix.Mknod(m.path("s"), unix.S_IFSOCK|0o644, 0) }},
		{"symlink", func(m *mount) error { return os.Symlink("f", m.path("l")) }},
		{"link", func(m *mount) error { return os.Link(m.path("f"), m.path("d/g")) }},
		{"rename", func(m *mount) error { return os.Rename(m.path("d/g"), m.path("h")) }},
		{"unlink", func(m *mount) error { return os.Remove(m.path("s")) }},
		{"rmdir", func(m *mount) error { return os.Remove(m.path("d")) }},
	}
	inodeChanges = []change{
		{"truncate", func(m *mount) error { return os.Truncate(m.path("f"), 10) }},
		{"chmod", func(m *mount) error { return os.Chmod(m.path("f"), 0o600) }},
		{"setxattr", func(m *mount) error { return unix.Setxattr(m.path("f"), "user.a", []byte("b"), 0) }},
		{"removexattr", func(m *mount) error { return unix.Removexattr(m.path("f"), "user.a") }},
		{"fallocate", func(m *mount) error {
			file := m.open("f", os.O_RDWR)
			return errors.Join(unix.Fallocate(int(file.Fd()), 0, 0, 9000), file.Close())
		}},
	}
)

func TestSyncFlagsMakeChangesOutlastACrash(t *testing.T) {
	for flag, changes := range map[string][]change{"dirsync": nameChanges, "sync": append(nameChanges[:2:2], inodeChanges...)} {
		m := newMount(t, flag)
		for _, c := range changes {
			ok(t, c.do(m))
			want := describe(t, m.dir)
			m.do("crash", "mount")
			if got := describe(t, m.dir); got != want {
				t.Fatalf("under %s, a crash after %s left\n%s\nand not\n%s", flag, c.what, got, want)
			}
		}
	}
	m := newMount(t)
	ok(t, nameChanges[0].do(m))
	m.do("crash", "mount")
	fails(t, second(os.Stat(m.path("d"))), syscall.ENOENT)
}

// The kernel caches for ever, and believes that a request which failed has changed nothing.
func TestChangeThatCannotBeSyncedFailsAndIsSeen(t *testing.T) {
	m := newMount(t, "dirsync")
	ok(t, os.Mkdir(m.path("old"), 0o755))
	m.do("suspend")
	fails(t, unix.Rename(m.path("old"), m.path("new")), syscall.EIO)
	m.do("resume")
	for start := time.Now(); unix.Access(m.path("old"), 0) == nil || unix.Access(m.path("new"), 0) != nil; time.Sleep(time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("the kernel never saw the name that the pool has")
		}
	}
}

func TestCloseReportsStoresThatWereLost(t *testing.T) {
	const size = 1 << 20
	for how, open := range map[string]func(m *mount) *os.File{
		"create":  func(m *mount) *os.File { return m.open("f", os.O_RDWR|os.O_CREATE) },
		"tmpfile": (*mount).unnamed,
		"open": func(m *mount) *os.File {
			ok(m.t, os.WriteFile(m.path("f"), nil, 0o644))
			return m.open("f", os.O_RDWR)
		},
	} {
		t.Run(how, func(t *testing.T) {
			m := newMount(t)
			file := open(m)
			ok(t, file.Truncate(size))
			ok(t, unix.Fallocate(int(m.open("hog", os.O_RDWR|os.O_CREATE).Fd()), 0, 0, (capacity-10)*4096))
			memory, err := unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			ok(t, err)
			copy(memory, bytes.Repeat([]byte("x"), size))
			ok(t, unix.Munmap(memory))
			fails(t, file.Close(), syscall.ENOSPC)
		})
	}
}

// listedParent gives the inode number that a listing has for "..".
func (m *mount) listedParent(dir string) (ino uint64) {
	file, buffer := m.open(dir, os.O_RDONLY), make([]byte, 4096)
	for { // to its end, or the kernel would not use what it has cached
		size, err := unix.Getdents(int(file.Fd()), buffer)
		ok(m.t, err)
		if size == 0 {
			return ino
		}
		for rest := buffer[:size]; len(rest) > 0; rest = rest[binary.NativeEndian.Uint16(rest[16:]):] {
			if bytes.HasPrefix(rest[19:], []byte("..\x00")) {
				ino = binary.NativeEndian.Uint64(rest)
			}
		}
	}
}

func TestListingFollowsAMovedDirectory(t *testing.T) {
	m := newMount(t)
	ok(t, errors.Join(os.MkdirAll(m.path("a/x"), 0o755), os.MkdirAll(m.path("b/y"), 0o755)))
	lists := func(parents map[string]string) {
		t.Helper()
		for dir, parent := range parents {
			if got, want := m.listedParent(dir), m.stat(parent).Ino; got != want {
				t.Errorf("%s lists inode %d as its parent, which is %d", dir, got, want)
			}
		}
	}
	lists(map[string]string{"a/x": "a", "b/y": "b"})
	ok(t, unix.Renameat2(unix.AT_FDCWD, m.path("a/x"), unix.AT_FDCWD, m.path("b/y"), unix.RENAME_EXCHANGE))
	lists(map[string]string{"a/x": "a", "b/y": "b"})
	ok(t, os.Rename(m.path("a/x"), m.path("b/z")))
	lists(map[string]string{"b/z": "b"})
}
