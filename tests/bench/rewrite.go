package main

import (
	"fmt"
	"strconv"
	"sync/atomic"
)

// Both reshaping and narrowing end with one data column less.
const narrower = dataColumns - 1

// speed is MiB a second of users' data, beside the speed that it is held against.
type speed struct {
	got, usual float64
	peak       byteCount
}

// rewriteCase is given a stopped pool with its files, and the speed at which they were written.
type rewriteCase struct {
	name, against string
	measure       func(e *ecfs, files fileSet, written float64) speed
}

func (b *bench) rewrite() {
	cases := []rewriteCase{
		{"reshape 4+2 to 3+3", "a streaming write", reshape},
		{"narrow 4+2 to 3+2, a disk lost", "a streaming write", narrow},
		{"streaming read during a reshape", "the same, idle", readDuringReshape(func(files fileSet, stop *atomic.Bool) {
			files.stream(sampleBytes, stop)
		})},
		{"random 4 KiB reads during a reshape", "the same, idle", readDuringReshape(func(files fileSet, stop *atomic.Bool) {
			files.readAtRandom(b.scaled(randomCalls), stop)
		})},
	}
	best := make([]speed, len(cases))
	for turn := range b.turns {
		for i, c := range cases {
			s := b.rewriteOnce(c)
			progressf("turn %d, %s: %s MiB/s against %s", turn+1, c.name, number(s.got), number(s.usual))
			best[i] = speed{max(best[i].got, s.got), max(best[i].usual, s.usual), max(best[i].peak, s.peak)}
		}
	}
	t := table{{"work", "MiB/s", "against", "MiB/s", "ratio", "peak memory"}}
	for i, s := range best {
		t = append(t, []string{cases[i].name, number(s.got), cases[i].against, number(s.usual), number(s.got / s.usual), s.peak.String()})
	}
	fmt.Printf("## Rewriting\n\nA pool that holds %s, from cold caches: the best speeds of %d, and the most anonymous memory.\n\n%s\n",
		b.largeFiles("").size(), b.turns, t)
}

func (b *bench) rewriteOnce(c rewriteCase) (s speed) {
	b.withImages(func(home string) {
		e := newEcfs(home, b.diskSize(640)) // images never shrink, and six of these cannot fill the tmpfs
		files := b.largeFiles(e.root())
		e.start()
		written := files.size().per(timed(func() {
			files.write()
			e.protect()
		}))
		e.stop()
		s = c.measure(e, files, written)
		e.start()
		files.verify()
		e.stop()
	})
	return s
}

func startReshape(e *ecfs) {
	e.pool.do("reshape", "--data", strconv.Itoa(narrower), "--parity", strconv.Itoa(memberCount-narrower))
}

func reshape(e *ecfs, files fileSet, written float64) speed {
	e.start()
	defer e.stop()
	c := watched(func() {
		startReshape(e)
		e.pool.do("wait")
		e.protect()
	})
	e.pool.expect(narrower, memberCount-narrower)
	return speed{files.size().per(c.time), written, c.peak}
}

// narrow has to time the mount as well, since the work starts with it.
func narrow(e *ecfs, files fileSet, written float64) speed {
	e.loseDisk()
	e.mount()
	defer e.stop()
	c := watched(func() {
		e.pool.mount("--rebuild-delay", "1ms")
		e.pool.do("wait")
		e.protect()
	})
	e.pool.expect(narrower, memberCount-1-narrower)
	return speed{files.size().per(c.time), written, c.peak}
}

// readDuringReshape counts only what is read before the reshape ends.
func readDuringReshape(read func(files fileSet, stop *atomic.Bool)) func(*ecfs, fileSet, float64) speed {
	return func(e *ecfs, files fileSet, _ float64) (s speed) {
		rate := func(stop *atomic.Bool) float64 {
			before := files.bytesRead()
			took := timed(func() { read(files, stop) })
			return (files.bytesRead() - before).per(took)
		}
		e.start()
		s.usual = rate(never)
		e.stop()

		e.start()
		defer e.stop()
		s.peak = watched(func() {
			var ended atomic.Bool
			result := make(chan float64)
			startReshape(e)
			go func() { result <- rate(&ended) }()
			e.pool.do("wait")
			ended.Store(true)
			s.got = <-result
		}).peak
		e.pool.expect(narrower, memberCount-narrower)
		return s
	}
}
