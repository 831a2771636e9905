package sim

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"ecfs/fs"
	"ecfs/internal/engine"
)

// TestFullIsNotBroken runs at full scale, where sums and tables take as little
// of a member as they do in use, and df can be held to its word.
func TestFullIsNotBroken(t *testing.T) {
	for name, sizes := range map[string][]int64{"equal": {64, 64, 64}, "mixed": {64, 64, 96, 72}} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && name != "equal" {
				t.Skip("one pool is enough")
			}
			w := newWorld(1, counts{}, &observer{})
			w.miniature, w.stripe = false, 128<<10
			w.try(t, fmt.Sprintf("go test ./internal/sim -run %q -v -story", t.Name()), func() {
				for _, size := range sizes {
					w.size = size << 20
					w.addSite(false)
				}
				w.create(engine.Shape{Code: "diagonal", Data: 2, Parity: 1}, len(sizes))
				w.mount()
				w.write(w.file("/old"), 0, 8*w.stripe)
				w.checkpoint()
				w.takeAllThatIsFree()
				w.beFilledByOthers()
				w.finish()
			})
		})
	}
}

// takeAllThatIsFree fills a file with no name, which the model need not hold,
// and has a crash delete it.
func (w *world) takeAllThatIsFree() {
	files := w.pool.FS()
	a, err := files.CreateUnnamed(fs.Root, fs.Spec{Mode: fileMode}, root)
	w.must("create", err)
	promised, fitted := w.free(), int64(0)
	for count := 0; err == nil; fitted += int64(count) {
		count, err = files.Write(a.Ino, w.data(1<<20), fitted, nil)
	}
	if !errors.Is(err, syscall.ENOSPC) || fitted < promised || promised < fitted*95/100 {
		w.failf("df promised %d bytes, and %d fitted before %v", promised, fitted, err)
	}
	w.fsync()
	w.write(w.file("/old"), 0, 2*w.stripe)
	w.fsync()
	w.survives(w.crash)
	w.mount()
	w.checkpoint()
	if w.free() < promised*99/100 {
		w.failf("of %d bytes, %d came back", promised, w.free())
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
	if status := w.status(); status.State != engine.Healthy {
		w.failf("members that are full make the pool %s", status.State)
	}
}
