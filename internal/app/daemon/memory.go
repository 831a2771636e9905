package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"

	"ecfs/internal/base/mem"
)

const (
	// usualMemory is where the collector starts to work harder, unless more is live.
	usualMemory = 176 << 20
	// leastRoom keeps small requests from bringing about one collection after another.
	leastRoom = 4 << 20
	// runtimeBytes allows for stacks and all else that the limit counts beside the heap.
	runtimeBytes = 24 << 20
	// A process that allocates less than quietBytes in a second is idle. It
	// returns memory if it has allocated trimBytes since it last did.
	quietBytes = 256 << 10
	trimBytes  = 8 << 20
)

// heap is what the runtime says of it, in bytes.
type heap struct {
	allocated, freed, live, scanned uint64
	// litter is what was freed in the last second.
	litter uint64
}

func readHeap() heap {
	samples := []runtimemetrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/frees:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	runtimemetrics.Read(samples)
	return heap{allocated: samples[0].Value.Uint64(), freed: samples[1].Value.Uint64(), live: samples[2].Value.Uint64(), scanned: samples[3].Value.Uint64()}
}

// room is how far the heap may grow between two collections. A collection costs what it scans: little
// for buffers, and much for metadata, which therefore gets more. Work that litters gets eight a second.
func (h heap) room() uint64 { return max(leastRoom, h.live/8, 2*h.scanned, h.litter/8) }

// percent is room as the collector takes it, in steps.
func (h heap) percent() int {
	const step = 10
	room := min(h.room(), max(h.live, leastRoom))
	return int(min(200, (100*room/max(1, h.live)+step-1)/step*step))
}

// limit has the runtime also give back what it has freed. A fixed one would have
// the collector run without pause once the kernel holds millions of inodes.
func (h heap) limit() int64 { return int64(max(usualMemory, h.live+h.room()+runtimeBytes)) }

// afterCollection gives a channel that is closed by one of the next collections.
func afterCollection() <-chan struct{} {
	done := make(chan struct{})
	runtime.AddCleanup(new(*byte), func(done chan struct{}) { close(done) }, done)
	return done
}

// tendMemory keeps the process near the size of its live data until stop is closed.
// Left alone, the runtime lets the heap double, and keeps it for minutes after the work has ended.
func tendMemory(stop <-chan struct{}) {
	ticker, collected := time.NewTicker(time.Second), afterCollection()
	defer ticker.Stop()
	var percent int
	var limit int64
	var before heap
	var litter, trimmed uint64
	for {
		h := readHeap()
		h.litter = max(litter, h.freed-before.freed)
		// Either setting stops every thread, which an idle pool should be spared.
		if h.live > 0 && h.percent() != percent && os.Getenv("GOGC") == "" {
			percent = h.percent()
			debug.SetGCPercent(percent)
		}
		if h.limit() != limit && os.Getenv("GOMEMLIMIT") == "" {
			limit = h.limit()
			debug.SetMemoryLimit(limit)
		}
		select {
		case <-stop:
			return
		case <-collected:
			collected = afterCollection()
		case <-ticker.C:
			now, dropped := readHeap(), mem.Trim()
			if now.allocated-before.allocated < quietBytes && (now.allocated-trimmed > trimBytes || dropped*mem.SlabSize > trimBytes) {
				runtime.GC() // pooled buffers outlive one collection
				debug.FreeOSMemory()
				trimmed = now.allocated
			}
			before, litter = now, now.freed-before.freed
		}
	}
}
