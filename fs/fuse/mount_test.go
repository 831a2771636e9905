package fuse_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

func TestPosixSuite(t *testing.T) {
	m := newMount(t)
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		if name == "FcntlFlockLocksFile" { // wants a process's locks to conflict with its own, so it fails on ext4 too
			continue
		}
		t.Run(name, func(t *testing.T) {
			ok(t, os.Mkdir(m.path(name), 0o755))
			posixtest.All[name](t, m.path(name))
		})
	}
}

func (m *mount) open(name string, flags int) *os.File {
	m.t.Helper()
	file, err := os.OpenFile(m.path(name), flags, 0o644)
	ok(m.t, err)
	m.t.Cleanup(func() { _ = file.Close() }) // some tests have closed it
	return file
}

func (m *mount) stat(name string) (st unix.Stat_t) {
	m.t.Helper()
	ok(m.t, unix.Lstat(m.path(name), &st))
	return st
}

func (m *mount) holds(name string, want []byte) {
	m.t.Helper()
	got, err := os.ReadFile(m.path(name))
	ok(m.t, err)
	if !bytes.Equal(got, want) {
		m.t.Fatalf("%s holds %d bytes, %.20q; want %d, %.20q", name, len(got), got, len(want), want)
	}
}

func second[T any](_ T, err error) error { return err }

func TestOptions(t *testing.T) {
	m := newMount(t, "noexec", "ro", "sync")
	mounts, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(m.dir))
	ok(t, err)
	got := fmt.Sprintln(mounts[0].FSType, mounts[0].Source, mounts[0].Options, mounts[0].VFSOptions)
	if want := "fuse.ecfs a,b ro,nosuid,nodev,noexec,noatime ro,sync,"; !strings.HasPrefix(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestBusyMount(t *testing.T) {
	m := newMount(t)
	file := m.open("f", os.O_RDWR|os.O_CREATE)
	err := m.try("unmount")
	if err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("unmounting gave %v", err)
	}
	ok(t, second(file.WriteString("kept")))
	m.do("detach")
	fails(t, second(file.WriteString("refused")), syscall.ENOTCONN)
	m.do("mount")
	m.holds("f", []byte("kept"))
}

func TestFailuresAreEIO(t *testing.T) {
	m := newMount(t)
	ok(t, os.WriteFile(m.path("f"), []byte("data"), 0o644))
	m.remount()
	ok(t, os.Mkdir(m.path("d"), 0o755))
	m.do("suspend")
	fails(t, second(os.ReadFile(m.path("f"))), syscall.EIO)
	fails(t, m.open("f", os.O_RDONLY).Sync(), syscall.EIO)
	fails(t, m.open("d", os.O_RDONLY).Sync(), syscall.EIO)
	m.do("resume")
	m.holds("f", []byte("data"))
}

// If it did, the test would time out.
func TestARequestThatHangsAfterManyQuickOnesHoldsNoOtherUp(t *testing.T) {
	m := newMount(t)
	ok(t, os.WriteFile(m.path("f"), make([]byte, 1<<20), 0o644))
	m.remount()
	file := m.open("f", os.O_RDONLY|unix.O_DIRECT)
	for range 20 {
		m.do("hold")
		read := make(chan error)
		go func() {
			var err error
			for i := 0; i < 200 && err == nil; i++ {
				err = unix.Statfs(m.dir, new(unix.Statfs_t))
			}
			read <- errors.Join(err, second(file.ReadAt(make([]byte, 1), 0)))
		}()
		m.do("await")
		ok(t, unix.Statfs(m.dir, new(unix.Statfs_t)))
		m.do("release")
		ok(t, <-read)
	}
}

func TestFullPoolAndUnlinkedFile(t *testing.T) {
	m := newMount(t)
	file := m.open("hog", os.O_RDWR|os.O_CREATE)
	ok(t, unix.Fallocate(int(file.Fd()), 0, 0, (capacity-10)*4096))
	written, err := file.WriteAt(bytes.Repeat([]byte("x"), 1<<20), (capacity-10)*4096)
	fails(t, err, syscall.ENOSPC)
	ok(t, os.Remove(m.path("hog")))
	ok(t, file.Sync())
	var st unix.Stat_t
	ok(t, unix.Fstat(int(file.Fd()), &st))
	if st.Size != capacity*4096 || st.Blocks != capacity*8 || st.Nlink != 0 {
		t.Fatalf("after writing %d bytes: %+v", written, st)
	}
	ok(t, file.Close())
	// The kernel tells of the close in its own time. If it never did, the test would time out.
	for space := (unix.Statfs_t{}); space.Bavail != capacity; time.Sleep(time.Millisecond) {
		m.do("step")
		ok(t, unix.Statfs(m.dir, &space))
	}
}

func (m *mount) unnamed() *os.File {
	file, err := os.OpenFile(m.dir, os.O_RDWR|unix.O_TMPFILE, 0o644)
	if errors.Is(err, unix.EOPNOTSUPP) {
		needKernel(m.t, 6, 1, "O_TMPFILE in FUSE")
	}
	ok(m.t, err)
	return file
}

func TestUnnamedFile(t *testing.T) {
	m := newMount(t)
	file := m.unnamed()
	ok(t, second(file.WriteString("data")))
	ok(t, file.Sync())
	ok(t, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", file.Fd()), unix.AT_FDCWD, m.path("f"), unix.AT_SYMLINK_FOLLOW))
	ok(t, file.Close())
	m.remount()
	m.holds("f", []byte("data"))
}

func TestSharedMappingAndMtime(t *testing.T) {
	m := newMount(t)
	ok(t, os.WriteFile(m.path("f"), []byte("abc"), 0o644))
	file, past := m.open("f", os.O_RDWR), time.Unix(-1e9, 7)
	memory, err := unix.Mmap(int(file.Fd()), 0, 3, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	ok(t, err)

	ok(t, os.Chtimes(m.path("f"), past, past))
	memory[0] = 'A'
	ok(t, unix.Msync(memory, unix.MS_SYNC))
	if m.stat("f").Mtim.Sec < 0 {
		needKernel(t, 5, 16, "fresh attributes after it has handed stores over")
		t.Error("a store did not change the time")
	}
	memory[1] = 'B'
	ok(t, os.Chtimes(m.path("f"), past, past))
	ok(t, unix.Munmap(memory))
	ok(t, file.Close())
	m.remount()
	m.holds("f", []byte("ABc"))
	if got := m.stat("f").Mtim; got.Nano() != past.UnixNano() {
		t.Errorf("a late flush changed the time to %v", got)
	}
}

func TestHandlesOutliveTheMount(t *testing.T) {
	needRoot(t)
	m := newMount(t)
	ok(t, os.MkdirAll(m.path("a/b"), 0o755))
	handles := map[string]unix.FileHandle{}
	for _, name := range []string{"a/b/kept", "deleted", "a/b"} {
		_ = os.WriteFile(m.path(name), nil, 0o644) // a/b stays a directory
		var err error
		handles[name], _, err = unix.NameToHandleAt(unix.AT_FDCWD, m.path(name), 0)
		ok(t, err)
	}
	ok(t, os.Remove(m.path("deleted")))
	m.remount()
	root := int(m.open("", os.O_RDONLY).Fd())
	fails(t, second(unix.OpenByHandleAt(root, handles["deleted"], unix.O_RDONLY)), syscall.ESTALE)
	for _, name := range []string{"a/b/kept", "a/b"} {
		fd, err := unix.OpenByHandleAt(root, handles[name], unix.O_RDONLY)
		ok(t, err)
		var st unix.Stat_t
		ok(t, unix.Fstat(fd, &st))
		ok(t, unix.Close(fd))
		if st.Ino != m.stat(name).Ino {
			t.Errorf("the handle of %s leads to inode %d", name, st.Ino)
		}
	}
}

// Linux 5.10 leaves setgid on a FUSE file that its group may not run.
const privilegeRules = "today's rules on clearing setuid, setgid and capabilities"

// The mode that counts is the one that the kernel has cached, which a program is run under.
func TestChangedFileLosesItsPrivileges(t *testing.T) {
	needRoot(t)
	needKernel(t, 6, 1, privilegeRules)
	m := newMount(t)
	capability := append([]byte{0, 0, 0, 2, 1}, make([]byte, 15)...)
	for _, c := range []struct {
		script string
		groups []uint32
		want   uint16
	}{
		{"echo x >> f", nil, 0o766},
		{"echo x >> f", []uint32{77}, 0o2766},
		{"echo x > f", nil, 0o766},
		{"fallocate -l 9 f", nil, 0o766},
	} {
		ok(t, os.WriteFile(m.path("f"), []byte("x"), 0))
		ok(t, os.Chown(m.path("f"), 0, 77))
		ok(t, unix.Chmod(m.path("f"), 0o6766))
		ok(t, unix.Setxattr(m.path("f"), "security.capability", capability, 0))
		cmd := exec.Command("sh", "-c", c.script)
		cmd.Dir = m.dir
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 1001, Gid: 1001, Groups: c.groups}}
		ok(t, cmd.Run())
		var st unix.Statx_t
		ok(t, unix.Statx(unix.AT_FDCWD, m.path("f"), 0, unix.STATX_MODE, &st))
		if st.Mode&0o7777 != c.want {
			t.Errorf("%q with groups %v left mode %o, want %o", c.script, c.groups, st.Mode&0o7777, c.want)
		}
		fails(t, second(unix.Getxattr(m.path("f"), "security.capability", nil)), syscall.ENODATA)
	}
}

func TestDeviceAndBirthTime(t *testing.T) {
	needRoot(t)
	m := newMount(t)
	ok(t, unix.Mknod(m.path("dev"), unix.S_IFCHR|0o600, int(unix.Mkdev(511, 70000))))
	made := m.stat("dev").Ctim
	ok(t, os.Chmod(m.path("dev"), 0o644))
	m.remount()
	var st unix.Statx_t
	ok(t, unix.Statx(unix.AT_FDCWD, m.path("dev"), 0, unix.STATX_BTIME, &st))
	if st.Rdev_major != 511 || st.Rdev_minor != 70000 {
		t.Fatalf("got %+v", st)
	}
	if st.Mask&unix.STATX_BTIME == 0 {
		needKernel(t, 6, 6, "birth times in FUSE")
	}
	if st.Btime.Sec*1e9+int64(st.Btime.Nsec) != made.Nano() {
		t.Fatalf("got %+v, made at %v", st, made)
	}
}

func TestAnOpenLeavesAMappingAlone(t *testing.T) {
	m := newMount(t)
	f := m.open("a", os.O_RDWR|os.O_CREATE)
	ok(t, second(f.WriteString("old")))
	mapped, err := unix.Mmap(int(f.Fd()), 0, 3, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	ok(t, err)
	defer func() { ok(t, unix.Munmap(mapped)) }()
	copy(mapped, "new")
	m.holds("a", []byte("new"))
}
