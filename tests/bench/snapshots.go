package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"ecfs/internal/app/control"
)

const (
	keptSnapshots = 100
	// changedFiles is how many change between two snapshots.
	changedFiles = 100
	pairedCalls  = 100
)

// snapshot asks the server itself, which leaves out the start of a program.
func snapshot(client *control.Client, name string) {
	get(client.Call(control.Request{Op: control.CreateSnapshot, Snapshot: control.SnapshotRequest{Name: name}}))
}

func (p *pool) client() *control.Client { return get(control.Find(p.point)) }

func (p *pool) past(name string) string { return filepath.Join(p.point, ".snapshots", name) }

// effort is what some work took: on the clock, and of the processors, in all programs that it involved.
type effort struct{ time, processor time.Duration }

// contrast is work that is set against other work. Each side keeps its best turn.
type contrast struct {
	name, against string
	goal          float64
	sides         [2]effort
}

type contrasts []*contrast

// measure times one side's work, which these pools serve.
func (all *contrasts) measure(c contrast, side int, work func(), pools ...*pool) {
	var pids []int
	for _, p := range pools {
		pids = append(pids, *p.status().PID)
	}
	before := allProcessorTime(pids)
	took := timed(work)
	all.record(c, side, effort{took, allProcessorTime(pids) - before})
}

func (all *contrasts) record(c contrast, side int, e effort) {
	progressf("%s, %s: %s, %s of processor", c.name, [2]string{"itself", c.against}[side], seconds(e.time), seconds(e.processor))
	i := slices.IndexFunc(*all, func(other *contrast) bool { return other.name == c.name })
	if i < 0 {
		i, *all = len(*all), append(*all, &c)
	}
	if best := &(*all)[i].sides[side]; best.time == 0 {
		*best = e
	} else {
		*best = effort{min(best.time, e.time), min(best.processor, e.processor)}
	}
}

func (all contrasts) table() table {
	t := table{{"work", "against", "seconds", "ratio", "ratio of processor time", "goal"}}
	for _, c := range all {
		ours, theirs := c.sides[0], c.sides[1]
		t = append(t, []string{c.name, c.against, number(ours.time.Seconds()), number(ours.time.Seconds() / theirs.time.Seconds()),
			numberIf(ours.processor.Seconds()/theirs.processor.Seconds(), theirs.processor > 0), number(c.goal)})
	}
	return t
}

func (b *bench) snapshots() {
	var results contrasts
	source := b.newTree()
	for range b.turns {
		b.withImages(func(home string) { b.withAndWithout(home, source, &results) })
	}
	b.replicas(&results)
	fmt.Printf("## Snapshots\n\nThe two sides take turns. Each has the best of %d.\n\n%s\n", b.turns, results.table())
}

// withAndWithout does each piece of work in a pool that has snapshots, and at once in a pool that has none.
func (b *bench) withAndWithout(home string, source *tree, results *contrasts) {
	var pools [2]*ecfs
	var files [2]fileSet
	for side := range pools {
		pools[side] = newEcfs(mkdir(home, strconv.Itoa(side)), b.diskSize(512))
		files[side] = newFileSet(pools[side].root(), "large", dataColumns, byteCount(b.scaled(512))*mib)
	}
	taken := 0
	// both has the newest snapshot hold all that there is, unless the work is to meet what an earlier one has moved.
	both := func(name string, goal float64, hold bool, work func(side int)) {
		for side, e := range pools {
			e.start()
			if hold && side == 0 {
				taken++
				snapshot(e.pool.client(), fmt.Sprint("work", taken))
				e.protect()
			}
			run := func() {
				work(side)
				e.protect()
			}
			if goal == 0 {
				run()
			} else {
				results.measure(contrast{name: name, against: "no snapshot", goal: goal}, side, run, e.pool)
			}
			e.stop()
		}
	}
	age := func(side int) {
		small, client := smallFiles{pools[side].root(), changedFiles}, pools[side].pool.client()
		for i := range keptSnapshots {
			small.create()
			if side == 0 {
				snapshot(client, fmt.Sprint("small", taken, "-", i))
			}
		}
	}
	size, random, synced := files[0].size().String(), b.scaled(randomCalls), b.scaled(syncedCalls)
	// repeated has work choose the same blocks each time.
	repeated := func(seed uint64, work func(fileSet)) func(int) {
		return func(side int) {
			files[side].reseed(seed)
			work(files[side])
		}
	}
	overwrite := repeated(1, func(s fileSet) { s.writeAtRandom(random) })
	overwriteAndSync := repeated(2, func(s fileSet) { s.writeAndSyncAtRandom(synced) })

	both("", 0, false, age)
	both("write "+size, 1.15, true, func(side int) { files[side].write() })
	both("read "+size, 1.15, true, func(side int) { files[side].stream(sampleBytes, never) })
	both("random 4 KiB reads", 1.15, true, func(side int) { files[side].readAtRandom(random, never) })
	both("unpack "+count(len(source.sums))+" source files", 1.15, true, func(side int) { source.unpack(pools[side].root()) })
	both("read those files", 1.15, true, func(side int) { source.read(pools[side].root()) })
	oldest := fmt.Sprint("work", taken)
	both("", 0, false, age)
	readOldest(pools[0], oldest, files[0], source, results)
	both("random 4 KiB writes, the first to each block", 1.5, true, overwrite)
	both("random 4 KiB writes, again", 1.15, false, overwrite)
	both("fsynced 4 KiB writes, the first to each block", 1.5, true, overwriteAndSync)
	both("fsynced 4 KiB writes, again", 1.15, false, overwriteAndSync)
	both("delete the source files", 1.15, true, func(side int) { source.remove(pools[side].root()) })
	both("", 0, false, func(side int) { files[side].verify() })
}

// readOldest reads what the tree and an old snapshot both have.
func readOldest(e *ecfs, name string, files fileSet, source *tree, results *contrasts) {
	e.start()
	files.stream(sampleBytes, never) // or else the first side alone would pay for memory that the machine has not used yet
	e.stop()
	for side, root := range []string{e.pool.past(name), e.root()} {
		e.start()
		c := contrast{name: "read the large files, 100 snapshots back", against: "the tree", goal: 1.25}
		results.measure(c, side, func() { files.in(root).stream(sampleBytes, never) }, e.pool)
		c.name = "read the source files, 100 snapshots back"
		results.measure(c, side, func() { source.read(root) }, e.pool)
		e.stop()
	}
}

// replicas sets replicate against rsync, each from one pool to another, until the copy is durable.
func (b *bench) replicas(results *contrasts) {
	b.withPlainPool(func(p *pool) {
		files := smallFiles{p.point, b.scaled(200_000)}
		files.create()
		large := newFileSet(p.point, "large", 1, byteCount(b.scaled(1024))*mib).passing()
		large.write()
		if installed("rsync") {
			b.withPlainPool(func(replica *pool) {
				b.withPlainPool(func(mirror *pool) { b.copyBothWays(p, [2]*pool{replica, mirror}, files, results) })
				large.in(replica.point).verify()
				smallFiles{replica.point, files.count}.verify(1)
			})
		}
		takeAndSync(p, files, results)
	})
}

func (b *bench) copyBothWays(p *pool, copies [2]*pool, files smallFiles, results *contrasts) {
	commands := [2][]string{{programName, "replicate", p.point, copies[0].point}, {"rsync", "-a", p.point + "/", copies[1].point}}
	c := contrast{name: "replicate " + count(files.count) + " files and a large one", against: "rsync -a", goal: 1}
	for turn := range 1 + b.turns {
		for side, to := range copies {
			p.remount()
			to.remount()
			results.measure(c, side, func() {
				run(commands[side][0], commands[side][1:]...)
				to.do("sync")
			}, p, to)
		}
		c.name, c.goal = "replicate 100 changes among them", 0.1
		files.change(turn)
	}
}

// takeAndSync gives the medians of many calls.
func takeAndSync(p *pool, files smallFiles, results *contrasts) {
	client, f := p.client(), newFile(filepath.Join(p.point, "synced"), 1, 0)
	var times [2][]time.Duration
	f.change(func(to *os.File) {
		for i := range pairedCalls {
			times[0] = append(times[0], timed(func() { snapshot(client, fmt.Sprint("paired", i)) }))
			times[1] = append(times[1], timed(func() {
				f.put(to, 0, 1)
				must(to.Sync())
			}))
		}
	})
	for side, all := range times {
		slices.Sort(all)
		results.record(contrast{name: "take a snapshot of " + count(files.count) + " files", against: "an fsynced write", goal: 2}, side, effort{time: all[len(all)/2]})
	}
}

// change writes some files again, all over the tree, and others in each round. Their times tell rsync so.
func (s smallFiles) change(round int) {
	for i := range changedFiles {
		n := (i*s.count/changedFiles + round) % s.count
		path := filepath.Join(s.root, "from"+strconv.Itoa(n-n%filesPerDirectory), strconv.Itoa(n))
		must(os.WriteFile(path, smallContents(n), 0o644))
		must(os.Chtimes(path, time.Time{}, time.Unix(int64(round), 0)))
	}
}

// historyRows takes snapshots of so many directories. In the group history those grow with the snapshots, and in years they do not.
func historyRows(t *trial, directories int) {
	files, first, last := smallFiles{t.point, directories * filesPerDirectory}, "0", strconv.Itoa(t.amount-1)
	files.create()
	t.remount()
	t.change("take", func() {
		client := t.client()
		for i := range t.amount {
			files.change(i)
			snapshot(client, strconv.Itoa(i))
		}
	})
	for _, row := range []struct {
		name string
		work func()
	}{
		{"sizes", func() { run(programName, "snapshot", "list", t.point) }},
		{"list", smallFiles{t.past(first), files.count}.list},
		{"diff", func() { run(programName, "snapshot", "diff", t.point, first, last) }},
		{"send", func() {
			run("sh", "-c", `"$0" send --from "$2" "$1" "$3" >/dev/null`, programName, t.point, first, last)
		}},
		{"delete", func() {
			run(programName, slices.Concat([]string{"snapshot", "delete", t.point}, names(get(os.ReadDir(t.past("")))))...)
			t.do("wait")
		}},
	} {
		if t.fresh(row.name) {
			t.measure(row.name, row.work)
		}
	}
}

func names(entries []os.DirEntry) (all []string) {
	for _, e := range entries {
		all = append(all, e.Name())
	}
	return all
}
