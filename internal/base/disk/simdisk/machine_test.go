package simdisk

import (
	"errors"
	"math"
	"strings"
	"syscall"
	"testing"
	"time"

	"ecfs/internal/base/disk"
)

func TestHungWriteLandsLater(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.ok(r.write("f", 0, "a"))
	r.next(Hang)
	r.is(r.write("f", 0, "b"), disk.ErrTimeout)
	r.is(r.Sync("f"), disk.ErrTimeout)
	r.Close()
	if !r.Busy() || !r.v.Held() {
		t.Fatal("a hung call must keep the disk busy")
	}
	r.holds("f", "a")
	r.m.Land("/d")
	r.holds("f", "b")
	if r.Busy() || r.v.Held() {
		t.Fatal("still busy")
	}
}

func TestSilentFaults(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.ok(r.write("f", 0, "ab"))
	r.next(Drop)
	r.ok(r.write("f", 0, "x"))
	r.holds("f", "ab")
	r.next(Misdirect)
	r.ok(r.write("f", 0, "x"), r.Sync("f"))
	r.holds("f", "ax")
	r.next(Drop)
	r.ok(r.Sync("f"))
	r.v.Rot("f", disk.Run{Offset: 4000, Length: 200})
	for i, b := range r.v.ReadFile("f") {
		if changed := b != "ax"[i/blockSize]; changed != (i >= 4000 && i < 4200) {
			t.Fatalf("byte %d changed: %v", i, changed)
		}
	}
	r.next(Fail)
	r.is(r.Read("f", 0, [][]byte{{0}}, disk.Cached), syscall.EIO)
	if f := r.m.Faults(); f.Fates[Drop] != 1 || f.Fates[Misdirect] != 1 || f.Rots != 1 || f.FailedReads != 1 {
		t.Errorf("counted %+v", f)
	}
	if s := r.v.Stats(); s.Calls[Write] != 3 || s.BytesWritten != 4*blockSize || s.BytesRead != 1 {
		t.Errorf("counted %+v", s)
	}
}

func TestSpace(t *testing.T) {
	r := newRig(t, 1, Config{Size: 8 * blockSize})
	r.m.Add("/e", Config{Beside: r.v}).WriteFile("f", blocks("aa"))
	r.ok(r.Allocate("journal", 4*blockSize))
	r.is(r.write("f", 1<<30, "..."), disk.ErrFull)
	r.is(r.Allocate("g", 1), disk.ErrFull)
	r.ok(r.write("journal", 0, "abcd"), r.Remove("f"))
	r.v.Fill(blockSize)
	r.is(r.write("f", 0, "ab"), disk.ErrFull)
	r.v.Fill(math.MaxInt64)
	r.ok(r.write("f", 0, "ab"))
	if d, e := r.look("/d"), r.look("/e"); d.Filesystem != e.Filesystem || e.Free != 0 || r.m.Faults().NoSpace != 3 {
		t.Errorf("%+v beside %+v", e, d)
	}

	r = newRig(t, 1, Config{NoPunch: true, NoAllocate: true, Volatile: true})
	r.is(r.Allocate("f", 1), errors.ErrUnsupported)
	r.is(r.Punch("f", []disk.Run{{Length: 1}}), errors.ErrUnsupported)
	r.ok(r.Sync("f"))
	r.leaves(allFiles, "")
}

func TestMounting(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.ok(r.write("f", 0, "a"))
	before, old, changes := r.look("/d"), r.v.Clone(), r.m.Host().Changes()
	<-changes
	r.v.Unmount()
	if bare := r.look("/d"); len(changes) != 1 || !before.MountRoot || !bare.Exists || bare.MountRoot || bare.Filesystem == before.Filesystem {
		t.Fatalf("%+v under %+v", bare, before)
	}
	r.ok(r.write("f", 0, "b"))
	r.Release()
	r.is(r.write("f", 0, "c"), disk.ErrGone)
	r.open()
	r.ok(r.write("stray", 0, "c"))
	if strays := r.m.Strays(); len(strays) != 1 || strays[0].Name != "stray" {
		t.Errorf("strays: %v", strays)
	}
	r.m.Mount("/moved", r.v)
	if moved := r.look("/moved"); moved.Mount == before.Mount || moved.Filesystem != before.Filesystem {
		t.Errorf("%+v was %+v", moved, before)
	}
	r.holds("f", "b")
	r.m.Mount("/d", old)
	r.v = r.m.At("/d")
	r.holds("f", "a")
	r.open()
	r.v.Unplug()
	r.is(r.write("f", 0, "c"), syscall.EIO)
}

func TestCloneFromTheHook(t *testing.T) {
	r := newRig(t, 1, Config{})
	r.v.WriteFile("f", blocks("a"))
	var clones []*Machine
	r.m.OnOp(func(Op) Fate {
		clones = append(clones, r.m.Clone(0))
		return Fine
	})
	r.ok(r.write("f", 0, "b"), r.write("f", 1, "c"), r.Remove("f"))
	var states []string
	for _, c := range clones {
		states = append(states, fileF(c.At("/d")))
	}
	if got := strings.Join(states, " "); got != "a b bc" {
		t.Errorf("the clones hold %q", got)
	}
}

func TestClock(t *testing.T) {
	m := New(1)
	start := m.Now()
	var woke time.Duration
	m.OnSleep(func(time.Duration) { woke = m.Now().Sub(start) })
	m.Advance(time.Hour)
	disk.Clock(m).Sleep(time.Minute)
	if woke != time.Hour+time.Minute {
		t.Errorf("woke after %v", woke)
	}
}
