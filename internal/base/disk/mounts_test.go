package disk

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const inNamespace = "ECFS_TEST_MOUNT_NAMESPACE"

func cannotRun(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// withMounts runs the test again in a mount namespace of its own, which ends with it.
func withMounts(t *testing.T, test func(dir string)) {
	if dir := os.Getenv(inNamespace); dir != "" {
		test(dir)
		return
	}
	if os.Geteuid() != 0 {
		cannotRun(t, "mounting needs root")
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=1m")
	child.Env = append(os.Environ(), inNamespace+"="+t.TempDir())
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	switch output, err := child.CombinedOutput(); {
	case errors.Is(err, syscall.EPERM):
		cannotRun(t, "mount namespaces are not allowed here")
	case err != nil:
		t.Fatalf("%v\n%s", err, output)
	case bytes.Contains(output, []byte("--- SKIP")):
		t.Skipf("%s", output)
	}
}

func mount(t *testing.T, kind, dir, options string) {
	t.Helper()
	expect(t, errors.Join(os.MkdirAll(dir, 0o700), unix.Mount(kind, dir, kind, 0, options)), nil)
}

func mustLook(t *testing.T, dir string) Probe {
	t.Helper()
	place, err := NewHost(0).Look(dir)
	expect(t, err, nil)
	return place
}

func TestMountTableIsWatched(t *testing.T) {
	withMounts(t, func(dir string) {
		h := NewHost(0)
		changes := h.Changes()
		for range 10 {
			mount(t, "tmpfs", dir, "size=1m")
			<-changes
			expect(t, unix.Unmount(dir, 0), nil)
			<-changes
		}
		table := func() int { return len(Descriptors(t, "/proc/")) }
		before := table()
		h.Close()
		h.Close()
		if table() != before-1 {
			t.Error("the mount table is still open")
		}
	})
}

func TestUnmountedMemberIsNotWrittenTo(t *testing.T) {
	withMounts(t, func(dir string) {
		bare := mustLook(t, dir)
		mount(t, "tmpfs", dir, "size=1m")
		mounted := mustLook(t, dir)
		if bare.MountRoot || !mounted.MountRoot || !mounted.Volatile || mounted.Size != 1<<20 || mounted.Filesystem == bare.Filesystem {
			t.Fatalf("bare: %+v, mounted: %+v", bare, mounted)
		}
		missing := mustLook(t, dir+"/below")
		d, lazy := openDisk(t, dir, 0), openDisk(t, dir, 0)
		expect(t, put(d, LabelName), nil)
		expect(t, d.Write("big", 0, [][]byte{Aligned(2 << 20)}, Direct), ErrFull)
		expect(t, d.Remove("big"), nil)
		d.Release()
		expect(t, unix.Unmount(dir, 0), unix.EBUSY)
		expect(t, unix.Unmount(dir, unix.MNT_DETACH), nil)
		expect(t, put(lazy, "a/f"), nil)
		expect(t, put(d, "a/f"), ErrGone)
		expect(t, NewHost(0).Make(dir+"/below", missing), ErrGone)
		if entries, _ := os.ReadDir(dir); len(entries) > 0 {
			t.Fatalf("wrote %v to the bare directory", entries)
		}

		mount(t, "tmpfs", dir, "size=1m")
		expect(t, put(d, "a/f"), ErrGone)
		d = openDisk(t, dir, 0)
		mount(t, "tmpfs", dir+"/inner", "size=1m")
		expect(t, put(d, "inner/f"), errOtherMount)
		expect(t, errors.Join(unix.Unmount(dir+"/inner", 0), put(d, "a/f")), nil)
		d.Release()
		expect(t, unix.Unmount(dir, 0), nil)
	})
}

func TestFilesystemWithoutDirectOrFallocate(t *testing.T) {
	withMounts(t, func(dir string) {
		mount(t, "ramfs", dir, "")
		d := openDisk(t, dir, 0)
		out, in := Aligned(8192), Aligned(8192)
		copy(out[5000:], "bytes")
		expect(t, errors.Join(d.Write("a/f", 0, [][]byte{out}, Direct), d.Read("a/f", 0, [][]byte{in}, Direct), d.Sync("a/f")), nil)
		if !bytes.Equal(in, out) {
			t.Error("read other bytes than were written")
		}
		expect(t, d.Allocate("a/f", 1<<20), errors.ErrUnsupported)
		expect(t, d.Punch("a/f", []Run{{Length: 4096}}), errors.ErrUnsupported)
	})
}

// The disk is a sparse image on a tmpfs, so filling that makes its writes fail for a while.
func TestWriteBackErrorOutlivesTheDescriptor(t *testing.T) {
	withMounts(t, func(dir string) {
		image, member := dir+"/image", dir+"/member"
		mount(t, "tmpfs", dir, "size=8m")
		expect(t, os.Mkdir(member, 0o700), nil)
		for _, command := range [][]string{
			{"mkfs.ext4", "-q", "-b", "4096", "-O", "^has_journal", "-e", "continue", image, "64M"},
			{"mount", "-o", "loop", image, member},
		} {
			if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
				cannotRun(t, "needs ext4 on a loop device: "+err.Error()+": "+string(output))
			}
		}
		d := openDisk(t, member, 0)
		expect(t, errors.Join(put(d, "f"), put(d, "other"), d.Sync("f", "other")), nil)
		expect(t, os.WriteFile(dir+"/filler", make([]byte, 8<<20), 0o600), unix.ENOSPC)
		expect(t, d.Write("f", 0, [][]byte{bytes.Repeat([]byte{1}, 1<<20)}, Cached), nil)
		d.Release()
		for len(Descriptors(t, member)) > 0 { // Release waits only so long
			time.Sleep(time.Millisecond)
		}
		expect(t, os.Remove(dir+"/filler"), nil)
		for range 2 {
			if d.Sync("f") == nil {
				t.Fatal("Sync vouched for writes that were lost")
			}
		}
		expect(t, d.Sync("other"), nil)
	})
}
