package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"time"
)

const (
	// usualMemory is where the collector starts to work harder, unless more is live.
	usualMemory = 176 << 20
	// runtimeBytes allows for stacks and all else that the limit counts beside the heap.
	runtimeBytes = 24 << 20
	// A process that allocates less than quietBytes in a second is idle. It
	// returns memory if it has allocated trimBytes since it last did.
	quietBytes = 256 << 10
	trimBytes  = 8 << 20
)

// tendMemory keeps the process near the size of its live data until stop is
// closed. Left alone, the runtime lets the heap double, and keeps it for
// minutes after the work has ended. A fixed limit would have the collector run
// without pause once the kernel holds millions of inodes, so this one follows.
// A collection costs what it scans: little for buffers, and much for metadata,
// which therefore gets more room between two of them.
func tendMemory(stop <-chan struct{}) {
	samples := []runtimemetrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var limit, before, trimmed uint64
	for {
		runtimemetrics.Read(samples)
		allocated, live, scanned := samples[0].Value.Uint64(), samples[1].Value.Uint64(), samples[2].Value.Uint64()
		// Setting the limit stops every thread, which an idle pool should be spared.
		if wanted := max(usualMemory, live+max(live/3, 2*scanned)+runtimeBytes); wanted != limit && os.Getenv("GOMEMLIMIT") == "" {
			limit = wanted
			debug.SetMemoryLimit(int64(limit))
		}
		if allocated-before < quietBytes && allocated-trimmed > trimBytes {
			runtime.GC() // pooled buffers outlive one collection
			debug.FreeOSMemory()
			trimmed = allocated
		}
		before = allocated
		select {
		case <-stop:
			return
		case <-ticker.C:
		}
	}
}
