package engine_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// Run this with -race. Each file has one writer, which fills every element with
// one byte, so that any reader can tell an element that is torn or from elsewhere.
func TestAConcurrentPoolServesWhileMembersComeAndGo(t *testing.T) {
	const writers, elements = 3, 96
	r := newRig(t, setup{})
	inos, models := make([]fs.Ino, writers), make([][]byte, writers)
	for w := range writers {
		inos[w], models[w] = r.ino(fmt.Sprint(w)), bytes.Repeat([]byte{byte(w)}, elements*element)
		r.ok(second(r.FS().Write(inos[w], models[w], 0, nil)))
	}
	r.m.OnSleep(nil)
	r.reopen(func(o *engine.Options) { o.Machine.Manual, o.Machine.Clock, o.RebuildDelay = false, nil, time.Hour })

	var stop, outage atomic.Bool
	var running sync.WaitGroup
	var writes atomic.Int64
	repeat := func(seed int, do func(*rand.Rand) error) {
		running.Go(func() {
			for random := rand.New(rand.NewPCG(uint64(seed), 0)); !stop.Load(); time.Sleep(5 * time.Millisecond) {
				if err := do(random); err != nil && (!outage.Load() || !errors.Is(err, syscall.EIO)) {
					t.Error(err)
					return
				}
			}
		})
	}
	defer running.Wait()
	defer stop.Store(true)
	for w, ino := range inos {
		repeat(w, func(random *rand.Rand) error {
			at := random.IntN(elements)
			data := bytes.Repeat([]byte{byte(w + writers*random.IntN(80))}, element*min(elements-at, 1+random.IntN(2)*random.IntN(40)))
			n, err := r.FS().Write(ino, data, int64(at*element), nil)
			copy(models[w][at*element:], data[:n])
			if writes.Add(1); err == nil && random.IntN(2) == 0 {
				err = r.FS().Sync()
			}
			return err
		})
		repeat(w+writers, func(random *rand.Rand) error {
			got := make([]byte, 8*element)
			n, err := r.FS().Read(ino, got, int64(random.IntN(elements)*element))
			for got = got[:n]; len(got) > 0; got = got[element:] {
				if int(got[0])%writers != w || bytes.Count(got[:element], got[:1]) != element {
					return fmt.Errorf("file %d has wrong bytes", w)
				}
			}
			return err
		})
	}
	repeat(0, func(*rand.Rand) error { r.Status(); return r.Clear() })

	until := func(what string, holds func(report.Status) bool) {
		t.Helper()
		for start := time.Now(); !holds(r.Status()) && !t.Failed(); time.Sleep(2 * time.Millisecond) {
			if time.Since(start) > time.Minute {
				t.Fatalf("the pool hangs before %s: %+v", what, r.Status())
			}
		}
	}
	traffic := func() {
		from := writes.Load()
		until("more writes", func(report.Status) bool { return writes.Load() > from+20 })
	}
	calm := func() {
		until("it is healthy", func(s report.Status) bool { return s.State == report.Healthy && !s.Busy })
	}
	for i, meanwhile := range []func() error{
		r.Sync, r.Scrub,
		func() error { return second(r.Reshape(engine.Shape{Data: 3})) },
		func() error { return second(r.Add([]string{r.addDisk(small)}, false, false)) },
	} {
		r.ok(meanwhile())
		r.unplug(i, i+1)
		traffic()
		r.plug(i, i+1)
		calm()
	}
	outage.Store(true)
	r.unplug(0, 2, 4)
	until("it is suspended", func(s report.Status) bool { return s.State == report.Suspended })
	r.plug(0, 2, 4)
	calm()
	traffic()

	stop.Store(true)
	running.Wait()
	for w, model := range models {
		r.files[fmt.Sprint(w)] = model
	}
	r.reopen()
	r.healthy()
}

func TestARequestDoesNotMeetThePoolsOwnLookAtAReplacement(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.m.Add(path(0), small)
	r.Status()
	replaced := make(chan error, 1)
	var asked atomic.Bool
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if op(0, simdisk.List, "")(o) && !asked.Swap(true) {
			go func() { replaced <- second(r.Replace(path(0), path(0))) }()
			time.Sleep(50 * time.Millisecond) // for the request to get as far as it can
		}
		return simdisk.Fine
	})
	r.ok(r.Clear())
	r.ok(<-replaced)
	r.healthy()
}
