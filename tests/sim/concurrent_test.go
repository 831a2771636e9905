package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

var mountsFlag = flag.Int("mounts", 24, "end so many mounts that run their real loops")

// scribe is a program that has one file to itself. Each of its writes fills some pages with that write's number.
type scribe struct {
	ino    fs.Ino
	writes [][2]int // the first page and the count
	synced int
}

const scribePages = 48

func numberedPages(number, count int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(number)), count*pageSize/8)
}

func (s *scribe) write(files *fs.FS, random *rand.Rand) error {
	first := random.IntN(scribePages)
	count := min(scribePages-first, 1+random.IntN(2)*random.IntN(24))
	s.writes = append(s.writes, [2]int{first, count})
	if _, err := files.Write(s.ino, numberedPages(len(s.writes), count), int64(first*pageSize), nil); err != nil {
		s.writes = s.writes[:len(s.writes)-1]
		return err
	}
	if random.IntN(3) > 0 {
		return nil
	}
	err := files.Sync()
	if err == nil {
		s.synced = len(s.writes)
	}
	return err
}

// verify demands that the file is as it was after some write, no earlier than the given one, and goes on from there.
func (s *scribe) verify(files *fs.FS, least int) error {
	got, want, last := make([]byte, scribePages*pageSize), make([]byte, scribePages*pageSize), 0
	if _, err := files.Read(s.ino, got, 0); err != nil {
		return err
	}
	for page := range slices.Chunk(got, pageSize) {
		last = max(last, int(binary.BigEndian.Uint64(page)))
	}
	if last < least || last > len(s.writes) {
		return fmt.Errorf("a file has %d writes, of %d to %d", last, least, len(s.writes))
	}
	s.writes = s.writes[:last]
	for i, w := range s.writes {
		copy(want[w[0]*pageSize:], numberedPages(i+1, w[1]))
	}
	if !bytes.Equal(got, want) {
		return fmt.Errorf("a file is not as it was after write %d", last)
	}
	return nil
}

// TestConcurrentMounts runs the real loops in real time, beside programs, while the owner and the
// machine do their worst. A seed chooses what is done, but not how it interleaves. Run it with -race.
func TestConcurrentMounts(t *testing.T) {
	const mountsPerPool = 6
	for i := range max(1, *mountsFlag/mountsPerPool) {
		seed := *firstSeedFlag + uint64(i)
		w := newWorld(seed, counts{}, &observer{})
		w.try(t, fmt.Sprintf("go test ./tests/sim -run Concurrent -v -first-seed %d -mounts %d -count 20", seed, mountsPerPool), func() {
			w.size = 16 << 20
			for range 6 {
				w.addSite(false)
			}
			w.create(engine.Shape{Data: 2, Parity: 2, Code: choose(w, "diagonal", "zigzag")}, 5)
			w.mount()
			scribes := make([]*scribe, 3)
			for i := range scribes {
				scribes[i] = &scribe{ino: *w.file(fmt.Sprint("/", i)).ino}
			}
			w.close()
			w.machine.OnOp(nil)
			for range mountsPerPool {
				w.serve(scribes)
			}
		})
	}
}

// serve is one mount, which mostly ends in a power cut.
func (w *world) serve(scribes []*scribe) {
	o := engine.Options{Machine: w.engineMachine(), Members: w.paths(), Guard: &w.guard, RebuildDelay: choose(w, 0, 20*time.Millisecond, time.Hour)}
	o.Machine.Manual, o.Machine.Clock = false, nil
	pool, err := engine.Open(o)
	w.must("mount", err)
	defer pool.Close()
	files := pool.FS()
	for _, s := range scribes {
		w.must("after recovery", s.verify(files, s.synced))
		s.synced = len(s.writes)
	}

	var programs sync.WaitGroup
	var stop, excused atomic.Bool
	var failure atomic.Pointer[error]
	defer stop.Store(true)
	run := func(do func(*rand.Rand) error) {
		random := rand.New(rand.NewPCG(w.random.Uint64(), 0))
		programs.Go(func() {
			for ; !stop.Load(); time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond) {
				if err := do(random); err != nil && (!excused.Load() || !errors.Is(err, syscall.EIO)) {
					failure.Store(&err)
					return
				}
			}
		})
	}
	for _, s := range scribes {
		run(func(random *rand.Rand) error {
			if random.IntN(8) == 0 {
				return s.verify(files, len(s.writes))
			}
			return s.write(files, random)
		})
	}
	run(func(random *rand.Rand) error { return churn(files, random) })
	for range 10 {
		time.Sleep(time.Duration(w.random.IntN(20)) * time.Millisecond)
		w.meddle(pool, &excused)
	}
	w.must("the pool", pool.Failure())

	excused.Store(true)
	if w.oneIn(5) {
		stop.Store(true)
		programs.Wait()
	} else {
		w.tell("POWER CUT")
		w.machine.PowerCut()
		stop.Store(true)
	}
	_ = pool.Close() // that of a dead process fails
	programs.Wait()
	if err := failure.Load(); err != nil {
		w.must("a program", *err)
	}
}

// churn makes or deletes one of a few files.
func churn(files *fs.FS, random *rand.Rand) error {
	name := fmt.Sprint("churn", random.IntN(20))
	a, err := files.Create(fs.Root, name, fs.Spec{Mode: fileMode}, root)
	if errors.Is(err, syscall.EEXIST) {
		return files.Unlink(fs.Root, name)
	} else if err != nil {
		return err
	}
	defer files.Forget(a.Ino, 1)
	_, err = files.Write(a.Ino, noise[:random.IntN(100<<10)], 0, nil)
	return err
}

// meddle does one thing to a running pool. Requests may be refused.
func (w *world) meddle(pool *engine.Pool, excused *atomic.Bool) {
	status := pool.Status()
	m := choose(w, status.Members...)
	s := w.site(m.Path)
	request := func(what string, do func() error) func() {
		return func() { w.tell("%s %s gives %v", what, m.Path, do()) }
	}
	choose(w,
		w.harmIndex,
		request("scrub", pool.Scrub),
		request("online", func() error { return pool.Online(m.Path) }),
		request("reuse", func() error { return planned(pool.Add([]string{m.Path}, true, true)) }),
		request("reshape", func() error { return planned(pool.Reshape(engine.Shape{Data: choose(w, 2, 3)})) }),
		func() {
			if status.Tolerates == 2 && w.mounted(s) && !slices.ContainsFunc(w.sites, func(s *site) bool { return s.away != nil }) {
				w.tell("unplug %s", s.path)
				w.unplug(s)
			}
		},
		func() {
			for _, s := range w.sites {
				w.relieve(s)
			}
		},
		func() {
			if status.State == report.Healthy && !status.Busy {
				excused.Store(true)
				w.blackOut(pool)
			}
		},
	)()
}

// blackOut takes all members away for a moment. The pool must resume by itself.
func (w *world) blackOut(pool *engine.Pool) {
	w.tell("all members go, and return")
	all := shuffled(w, w.sitesWhere(w.mounted))
	for _, s := range all {
		w.unplug(s)
	}
	time.Sleep(time.Duration(w.random.IntN(20)) * time.Millisecond)
	for _, s := range all {
		w.relieve(s)
	}
	for pool.Status().State == report.Suspended && pool.Failure() == nil {
		time.Sleep(time.Millisecond)
	}
}
