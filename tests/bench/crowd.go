package main

import (
	"runtime"
	"sync"
	"time"
)

const (
	crowdRow  = "crowd"
	crowdSize = 32
)

// crowdResult is what some users of one pool got between them, over all turns.
type crowdResult struct {
	cost
	moved   byteCount // in one turn
	slowest float64   // the least slowestShare
}

func (r crowdResult) speed() float64 { return r.moved.per(r.time) }

var crowdWork = [...]string{"writers", "readers", "writers, and as many readers"}

// crowd has one user, and then many, move the same bytes. Each of the many has a file of its own.
func (b *bench) crowd() table {
	// With a thread for each user, any unfairness is not this program's.
	runtime.GOMAXPROCS(2*crowdSize + 1)
	defer runtime.SetDefaultGOMAXPROCS()
	var results [2][len(crowdWork)]crowdResult
	for turn := range b.turns {
		for i, files := range []int{1, crowdSize} {
			b.withPlainPool(func(p *pool) {
				total := byteCount(b.scaled(2048)) * mib
				old, added := newFileSet(p.point, "old", files, total).passing(), newFileSet(p.point, "added", files, total).passing()
				for work, sets := range [len(crowdWork)][2]fileSet{{old, nil}, {nil, old}, {added, old}} {
					r, now := &results[i][work], atOnce(p, sets[0], sets[1], files == 1)
					if turn > 0 {
						now.slowest = min(now.slowest, r.slowest)
					}
					*r = crowdResult{r.with(now.cost, b.turns), now.moved, now.slowest}
				}
				p.remount()
				added.verify()
			})
		}
	}
	many := count(crowdSize)
	t := table{{crowdRow, "MiB/s with one user", "MiB/s with " + many, "ratio", "peak memory with " + many, "slowest reader's share"}}
	for i, name := range crowdWork {
		one, all := results[0][i], results[1][i]
		t = append(t, []string{name, number(one.speed()), number(all.speed()), number(all.speed() / one.speed()), all.peak.String(), numberIf(all.slowest, i > 0)})
	}
	return t
}

// atOnce has a user for each file, or with alone one for all.
func atOnce(p *pool, written, read fileSet, alone bool) (r crowdResult) {
	p.remount()
	var users []func()
	for _, f := range read {
		f.read.Store(0)
		users, r.moved = append(users, func() { must(f.stream(allBytes, never)) }), r.moved+f.size()
	}
	for _, f := range written {
		users, r.moved = append(users, f.write), r.moved+f.size()
	}
	if alone {
		users = []func(){func() { read.verify(); written.write() }}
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
		together(len(users), func(i int) { users[i]() })
		p.do("sync")
	})
	observer.Wait()
	r.cost = c
	progressf("%s, %d users write %d files and read %d: %s MiB/s, %s", crowdRow, len(users), len(written), len(read), number(r.speed()), r.peak)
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
