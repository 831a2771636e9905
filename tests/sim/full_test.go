package sim

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// onFullScale runs a script on a 2+1 pool of members of so many MiB, where sums
// and tables take as little as they do in use, and df can be held to its word.
func onFullScale(t *testing.T, sizes []int64, script func(*world)) {
	t.Helper()
	if testing.Short() {
		t.Skip("it fills a pool at full scale")
	}
	w := newWorld(1, counts{}, &observer{})
	w.miniature, w.stripe, w.options.RebuildDelay = false, 128<<10, time.Minute
	w.try(t, fmt.Sprintf("go test ./tests/sim -run %q -v -story", t.Name()), func() {
		for _, size := range sizes {
			w.size = size << 20
			w.addSite(false)
		}
		w.create(engine.Shape{Code: "diagonal", Data: 2, Parity: 1}, len(sizes))
		w.mount()
		w.write(w.file("/old"), 0, 8*w.stripe)
		w.checkpoint()
		script(w)
		w.finish()
	})
}

var equalSizes = []int64{64, 64, 64}

// takeAll fills a file with no name, which the model need not hold. All that df
// promised must fit. It gives the file, that promise, and how much did fit.
func (w *world) takeAll() (ino fs.Ino, promised, fitted int64) {
	files := w.pool.FS()
	a, err := files.CreateUnnamed(fs.Root, fs.Spec{Mode: fileMode}, root)
	w.must("create", err)
	promised = w.free()
	for count := 0; err == nil; fitted += int64(count) {
		count, err = files.Write(a.Ino, noise[:1<<20], fitted, nil)
	}
	if !errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EIO) || fitted < promised {
		w.failf("df promised %d bytes, and %d fitted before %v", promised, fitted, err)
	}
	w.fsync()
	return a.Ino, promised, fitted
}

func TestFullIsNotBroken(t *testing.T) {
	for name, sizes := range map[string][]int64{"equal": equalSizes, "mixed": {64, 64, 96, 72}} {
		t.Run(name, func(t *testing.T) {
			onFullScale(t, sizes, func(w *world) {
				_, promised, fitted := w.takeAll()
				if promised < fitted*95/100 {
					w.failf("df promised only %d bytes of %d", promised, fitted)
				}
				w.write(w.file("/old"), 0, 2*w.stripe)
				w.fsync()
				w.survives(w.crash)
				w.mount()
				if w.checkpoint(); w.free() < promised*99/100 {
					w.failf("of %d bytes, %d came back", promised, w.free())
				}
				for _, s := range w.sites {
					if !slices.Contains(w.volume(s).Files(), "journal/ballast") {
						w.failf("%s has not set its room aside again", s.path)
					}
				}
				w.beFilledByOthers()
			})
		})
	}
}

// beFilledByOthers takes all room from under writes that were accepted.
func (w *world) beFilledByOthers() {
	w.write(w.file("/new"), 0, 4*w.stripe)
	for _, s := range w.sites {
		w.volume(s).Fill(0)
		s.filled = true
	}
	w.checkpoint()
	w.step()
	if w.write(w.file("/new"), 4*w.stripe, 16*w.stripe) {
		w.failf("a write fitted on members that are full")
	}
	w.remove(w.file("/old"))
	w.checkpoint()
	if status := w.status(); status.State != report.Healthy {
		w.failf("members that are full make the pool %s", status.State)
	}
}

func TestHolesThatWerePromisedOutliveTheirStripes(t *testing.T) {
	onFullScale(t, equalSizes, func(w *world) {
		ino, _, size := w.takeAll()
		for at := int64(0); at < size; at += w.stripe {
			w.must("punch", w.pool.FS().Allocate(ino, at+pageSize, w.stripe-pageSize, fs.Allocation{Zero: true, KeepSize: true}, nil))
		}
		w.checkpoint()
		w.must("truncate", w.pool.FS().Truncate(ino, 0, nil))
		w.fsync()
		ino, _, _ = w.takeAll()
		w.pool.FS().Forget(ino, 1)
	})
}

func TestDfDoesWithoutAnAbsentMember(t *testing.T) {
	onFullScale(t, []int64{64, 64, 64, 64}, func(w *world) {
		w.spend(w.sites[3])
		w.unplug(w.sites[3])
		w.step()
		w.checkpoint()
		ino, _, _ := w.takeAll()
		w.pool.FS().Forget(ino, 1)
	})
}

func TestDfLeavesRoomForARebuild(t *testing.T) {
	onFullScale(t, []int64{64, 128, 128}, func(w *world) {
		for at := int64(0); at < 24<<20; at += 1 << 20 {
			w.write(w.file("/old"), at, 1<<20)
		}
		w.checkpoint()
		s, free := w.sites[0], w.free()
		w.spend(s)
		w.blank(s)
		w.step()
		w.machine.Advance(time.Hour)
		w.step()
		if status := w.status(); status.State != report.Rebuilding || status.Bytes.Free > free+1<<20 {
			w.failf("a pool that had %d bytes free is %s, and has %d", free, status.State, status.Bytes.Free)
		}
	})
}

func TestAFullMemberRejoinsOnceFilesAreDeleted(t *testing.T) {
	onFullScale(t, equalSizes, func(w *world) {
		s := w.sites[0]
		w.spend(s)
		w.unmount(s)
		w.step()
		w.remove(w.file("/old"))
		w.checkpoint()
		s.away.RemoveFile("journal/ballast")
		s.away.Fill(0)
		w.relieve(s)
		if status := w.settle(); status.Members[0].State != "online" {
			w.failf("the member is not back: %+v", status.Members[0])
		}
	})
}
