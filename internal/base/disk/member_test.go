package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// Descriptors gives this process's descriptors in or below dir.
func Descriptors(t testing.TB, dir string) (fds []string) {
	entries, err := os.ReadDir("/proc/self/fd")
	expect(t, err, nil)
	for _, e := range entries {
		if to, _ := os.Readlink("/proc/self/fd/" + e.Name()); strings.HasPrefix(to, dir) {
			fds = append(fds, e.Name())
		}
	}
	return fds
}

func expect(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func openDisk(t testing.TB, dir string, deadline time.Duration) *osDisk {
	t.Helper()
	h := NewHost(0)
	h.door.close() // its goroutine would keep the clock of a test from moving
	place, err := h.Look(dir)
	expect(t, err, nil)
	opened, err := h.Open(dir, place.Identity, false)
	expect(t, err, nil)
	t.Cleanup(opened.Close)
	d := opened.(*osDisk)
	if deadline != 0 {
		h.SetDeadline(deadline)
	}
	return d
}

func put(d Disk, name string) error { return d.Write(name, 0, [][]byte{[]byte(name)}, Cached) }

// hang starts a call that the kernel seems not to finish until end is closed.
func hang(d *osDisk, end <-chan struct{}) <-chan error {
	answer := make(chan error, 1)
	stuck := &operation{verb: "hang", run: func(d *osDisk, c *call) result {
		return result{err: d.change(c, true, func(*file) error { <-end; return nil })}
	}}
	go func() { answer <- d.do(stuck, &request{name: "stuck"}).err }()
	return answer
}

// The clock of these tests is synctest's, and stands still while anything can run.
func TestDeadline(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		d := openDisk(t, dir, time.Minute)
		end := make(chan struct{})
		answer := hang(d, end)
		time.Sleep(59 * time.Second)
		expect(t, put(d, "other"), nil)
		if d.Busy() || len(answer) > 0 {
			t.Fatal("gave up before the deadline")
		}
		time.Sleep(6 * time.Second)
		if !d.Busy() || len(answer) == 0 {
			t.Fatal("still waiting after the deadline")
		}
		expect(t, <-answer, ErrTimeout)
		expect(t, put(d, "other"), ErrTimeout)
		_, err := NewHost(0).Open(dir, d.id, true)
		expect(t, err, ErrLate)
		d.Release()
		if fds := Descriptors(t, dir+"/other"); len(fds) > 0 {
			t.Fatal("a hung call kept Release from closing another file")
		}
		close(end)
		synctest.Wait()
		if d.Busy() || isLate(d.id) || len(Descriptors(t, dir)) > 0 {
			t.Fatal("the call has ended, but still holds the member")
		}
		expect(t, put(d, "other"), nil)
		time.Sleep(time.Minute)
		d.gate.mu.Lock()
		defer d.gate.mu.Unlock()
		if d.gate.watching {
			t.Error("the watchdog runs with nothing to watch")
		}
	})
}

func TestHungCallsAreBounded(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		d := openDisk(t, dir, time.Minute)
		end := make(chan struct{})
		var answers []<-chan error
		for range 3 * maxCalls {
			answers = append(answers, hang(d, end))
		}
		for _, answer := range answers {
			expect(t, <-answer, ErrTimeout)
		}
		d.Close()
		if !d.Busy() || d.gate.overdue != maxCalls {
			t.Errorf("%d calls hang, want %d", d.gate.overdue, maxCalls)
		}
		close(end)
		synctest.Wait()
		if d.Busy() || len(Descriptors(t, dir)) > 0 {
			t.Error("the calls have ended, but still hold the member")
		}
	})
}

func TestHungLookBlocksOnlyItsPath(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		h, end, discarded := NewHost(0), make(chan struct{}), 0
		_, err := within(h, dir, time.Second, func() (int, error) { <-end; return 7, nil }, func(late int) { discarded = late })
		expect(t, err, ErrTimeout)
		_, err = h.Look(dir)
		expect(t, err, ErrTimeout)
		_, err = h.Look(other)
		expect(t, err, nil)
		close(end)
		synctest.Wait()
		if _, err = h.Look(dir); err != nil || discarded != 7 {
			t.Fatalf("after the hang: %v, discarded %d", err, discarded)
		}
	})
}

func TestOpenFilesAreBoundedAndPrivate(t *testing.T) {
	defer unix.Umask(unix.Umask(0))
	dir := t.TempDir()
	d := openDisk(t, dir, 0)
	var names []string
	for i := range mostFiles + 40 {
		names = append(names, fmt.Sprintf("a/b/%d", i))
		expect(t, put(d, names[i]), nil)
	}
	expect(t, d.Sync(names...), nil)
	fds := Descriptors(t, dir)
	if len(fds) != mostFiles+1 {
		t.Errorf("%d descriptors, want %d and the directory's", len(fds), mostFiles)
	}
	for _, f := range d.files {
		if flags, err := unix.FcntlInt(uintptr(f.fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC == 0 {
			t.Fatalf("%s would be inherited: %v", f.name, err)
		}
	}
	for name, want := range map[string]fs.FileMode{"a": 0o700, "a/b": 0o700, "a/b/0": 0o600} {
		info, err := os.Stat(filepath.Join(dir, name))
		expect(t, err, nil)
		if info.Mode().Perm() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode(), want)
		}
	}
}

func TestEntriesAreSyncedAgainOnlyAfterAChange(t *testing.T) {
	d := openDisk(t, t.TempDir(), 0)
	durable := func(want bool) {
		t.Helper()
		if d.linked["a/f"] != want {
			t.Fatalf("entry taken as durable: %v", !want)
		}
	}
	expect(t, put(d, "a/f"), nil)
	durable(false)
	expect(t, errors.Join(d.Sync("a/f"), put(d, "a/f")), nil)
	durable(true)
	expect(t, errors.Join(d.Sync("a/f"), d.Remove("a/f"), put(d, "a/f")), nil)
	durable(false)
}

func TestSymlinksAndFIFOsAreRefused(t *testing.T) {
	dir, outside := t.TempDir(), t.TempDir()
	expect(t, errors.Join(os.Symlink(outside, dir+"/dir"), os.Symlink(outside+"/f", dir+"/file"),
		unix.Mkfifo(dir+"/fifo", 0o600), unix.Mkfifo(dir+"/"+LabelName, 0o600)), nil)
	d := openDisk(t, dir, 0)
	for name, want := range map[string]error{"dir/f": unix.ENOTDIR, "file": unix.ELOOP, "fifo": errNotRegular, "fifo/f": unix.ENOTDIR} {
		expect(t, put(d, name), want)
		expect(t, d.Read(name, 0, [][]byte{{0}}, Cached), want)
	}
	if entries, _ := os.ReadDir(outside); len(entries) > 0 {
		t.Errorf("wrote %v outside the member", entries)
	}
	_, err := NewHost(0).Look(dir + "/fifo")
	expect(t, err, unix.ENOTDIR)
	_, err = NewHost(0).Look("relative")
	expect(t, err, errRelative)
}

func TestNeighbouringBuffersAreMerged(t *testing.T) {
	b := Aligned(4 * alignment)
	var c call
	length, aligned := c.gather([][]byte{b[:100], nil, b[100:alignment], b[2*alignment:]})
	if length != 3*alignment || !aligned || len(c.iovecs) != 2 {
		t.Errorf("%d bytes in %d pieces, aligned: %v", length, len(c.iovecs), aligned)
	}
}

func TestAligned(t *testing.T) {
	for _, size := range []int{1, 100, 4096, 5000, 3 * 4096, 5 * 4096, 7 * 4096, 1 << 20} {
		for range 8 {
			if b := Aligned(size); len(b) != size || address(&b[0])%alignment != 0 {
				t.Fatalf("Aligned(%d) gave %d bytes at %p", size, len(b), b)
			}
		}
	}
}

func TestCallsAllocateNothing(t *testing.T) {
	var d Disk = openDisk(t, t.TempDir(), 0)
	buffers, names := [][]byte{Aligned(4096)}, []string{"a/f"}
	allocations := testing.AllocsPerRun(50, func() {
		if d.Write("a/f", 0, buffers, Direct) != nil || d.Sync(names...) != nil || d.Read("a/f", 0, buffers, Cached) != nil {
			t.Fatal("a call failed")
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
