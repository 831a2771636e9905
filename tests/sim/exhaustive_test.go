package sim

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"

	"ecfs/fs"
	"ecfs/internal/pool/engine"
)

// A workload is short enough to be cut at every write and sync. It starts on a
// 2+2 pool that holds /old, of a few stripes, and /small.
type workload struct {
	name string
	// prepare may be nil.
	prepare, run func(*world)
	// event, if set, must come while it runs.
	event string
}

func (w *world) file(path string) entry {
	e, ok := w.tree().find(path)
	if !ok {
		e, _ = w.makeNode(path, fileMode, "")
	}
	return e
}

func (w *world) stepUntilIdle() {
	for w.step() {
		continue
	}
}

var workloads = []workload{
	{name: "overwrite", run: func(w *world) {
		w.write(w.file("/old"), pageSize, pageSize)
		w.fsync()
		w.write(w.file("/old"), 2*pageSize+100, pageSize)
		w.fsync()
	}},
	{name: "fresh stripes", run: func(w *world) {
		w.write(w.file("/new"), 0, 5*w.stripe+100)
		w.fsync()
	}},
	{name: "rename", run: func(w *world) {
		w.write(w.file("/new"), 0, 5000)
		w.rename(w.file("/new"), "/small", fs.Replace)
		w.fsync()
	}},
	{name: "delete and reuse", run: func(w *world) {
		w.remove(w.file("/old"))
		w.checkpoint()
		w.write(w.file("/new"), 0, 5*w.stripe)
		w.fsync()
	}},
	{name: "checkpoint", run: (*world).checkpoint, prepare: func(w *world) {
		w.write(w.file("/old"), 0, pageSize)
		w.write(w.file("/small"), 3000, 2*w.stripe)
		w.fsync()
	}},
	{name: "rebuild", run: (*world).stepUntilIdle, event: "rebuild-finished", prepare: func(w *world) {
		w.sites[1].hit = true
		w.blank(w.sites[1])
	}},
	{name: "rewrite", run: (*world).stepUntilIdle, event: "move-finished", prepare: func(w *world) {
		w.must("reshape", planned(w.pool.Reshape(engine.Shape{Code: "zigzag"})))
	}},
}

func TestCrashAtEveryWriteAndSync(t *testing.T) {
	for _, load := range workloads {
		t.Run(load.name, func(t *testing.T) {
			w := newWorld(1, counts{}, &observer{})
			w.try(t, fmt.Sprintf("go test ./tests/sim -run %q -v -story", t.Name()), func() { w.exhaust(load) })
			t.Logf("%d crashes at %d points", w.counts["crash"], w.counts["point"])
		})
	}
}

func (w *world) exhaust(load workload) {
	w.size, w.stripe = 16<<20, 4*pageSize
	for range 4 {
		w.addSite(false)
	}
	w.create(engine.Shape{Code: "diagonal", Data: 2, Parity: 2}, 4)
	w.mount()
	w.write(w.file("/old"), 0, 4*w.stripe)
	w.write(w.file("/small"), 0, 3000)
	w.checkpoint()
	if load.prepare != nil {
		load.prepare(w)
	}
	w.watch = w.crashEveryWay
	load.run(w)
	w.watch = nil
	w.crashEveryWay()
	if w.counts["point"] < 2*len(w.sites) || load.event != "" && w.events[load.event] == 0 {
		w.failf("the workload did not do its work")
	}
}

// crashEveryWay cuts the power on a copy of the machine for each set of up to r
// lost members. One that is being rebuilt counts as lost.
func (w *world) crashEveryWay() {
	w.counts["point"]++
	rebuilding := slices.IndexFunc(w.sites, func(s *site) bool { return s.hit })
	for set := range uint(1) << len(w.sites) {
		lost := bits.OnesCount(set)
		if rebuilding >= 0 && set&(1<<rebuilding) == 0 {
			lost++
		}
		if lost > w.parity || testing.Short() && !w.oneIn(10) {
			continue
		}
		w.counts["crash"]++
		w.tell("POWER CUT at point %d, losing %04b", w.counts["point"], set)
		f := w.fork()
		f.machine.PowerCut()
		for i, s := range f.sites {
			if set&(1<<i) != 0 {
				s.hit = true
				f.unplug(s)
			}
		}
		f.mount()
		// The lost members return with whatever was dropped, and must be fit to replace any others.
		f.heal()
		f.probe()
	}
}
