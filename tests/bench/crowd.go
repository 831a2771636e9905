package main

import (
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	crowdRow  = "crowd"
	crowdSize = 32
)

// crowdResult is what some users of one pool got between them.
type crowdResult struct {
	speed   float64 // MiB a second
	peak    byteCount
	slowest float64 // see slowestShare; 0 with no readers
}

// crowd has one user, and then many, move the same bytes, each in a file of its own.
func (b *bench) crowd() table {
	// With a thread for each user, any unfairness is not this program's.
	runtime.GOMAXPROCS(2*crowdSize + 1)
	defer runtime.SetDefaultGOMAXPROCS()
	var results [2][]crowdResult
	for i, users := range []int{1, crowdSize} {
		b.withPlainPool(func(p *pool) {
			total := byteCount(b.scaled(1024)) * mib
			old, added := newFileSet(p.point, "old", users, total), newFileSet(p.point, "added", users, total)
			results[i] = []crowdResult{atOnce(p, old, nil), atOnce(p, nil, old), atOnce(p, added, old)}
			p.remount()
			added.verify()
		})
	}
	many := count(crowdSize)
	t := table{{crowdRow, "MiB/s with 1", "MiB/s with " + many, "ratio", "peak memory with " + many, "slowest reader's share"}}
	for i, name := range []string{"writers", "readers", "writers, and as many readers"} {
		one, all := results[0][i], results[1][i]
		t = append(t, []string{name, number(one.speed), number(all.speed), number(all.speed / one.speed), all.peak.String(), numberIf(all.slowest, i > 0)})
	}
	return t
}

func atOnce(p *pool, written, read fileSet) (r crowdResult) {
	p.remount()
	var total byteCount
	for _, f := range slices.Concat(written, read) {
		total += f.size()
		f.read.Store(0)
	}
	var observer sync.WaitGroup
	if len(read) > 0 {
		observer.Go(func() {
			for read.bytesRead() < read.size()/2 {
				time.Sleep(5 * time.Millisecond)
			}
			r.slowest = slowestShare(read)
		})
	}
	c := watched(func() {
		together(len(written)+len(read), func(i int) {
			if i >= len(read) {
				written[i-len(read)].write()
				return
			}
			must(read[i].stream(allBytes, never))
		})
		p.do("sync")
	})
	observer.Wait()
	r.speed, r.peak = total.per(c.time), c.peak
	progressf("%s, %d writers and %d readers: %s MiB/s, %s", crowdRow, len(written), len(read), number(r.speed), r.peak)
	return r
}

// slowestShare is what the slowest reader has got, over the mean: 1 is fair,
// and 0 is starved. It is taken half way, since in the end all have had the same.
func slowestShare(files fileSet) float64 {
	least := files[0].read.Load()
	for _, f := range files {
		least = min(least, f.read.Load())
	}
	return float64(least) * float64(len(files)) / float64(files.bytesRead())
}
