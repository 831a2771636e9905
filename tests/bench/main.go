// Bench measures ecfs on real mounts, and prints Markdown tables.
//
//	go run ./tests/bench [flags] [peers] [spinning] [rewrite] [scale] [snapshots] [hosts] [adopt]
//
// Speeds mean something only beside others of the same run, so every suite
// reports ratios. What is read back is compared with what was written, and the
// first difference or error ends the run.
//
// It needs root. It works in mount and process namespaces of its own, so the
// kernel takes away its mounts, loop devices and servers however it ends.
package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
)

const usage = `Usage, as root: go run ./tests/bench [flags] [suite...]

  peers      the same work on ext4, mergerfs, mergerfs with SnapRAID, and ecfs (the default)
  spinning   what work would take on disks that seek, by the requests that reach them
  rewrite    reshaping and narrowing, and users' reads meanwhile
  scale      time and memory at the usual size, and at ten times that
  snapshots  work with snapshots and without, and replicate beside rsync
  hosts      a pool on six hosts, over links that tc has slowed: streams, rebuilds and fsync
  adopt      moving files in, beside rsync

`

// bench is one run: its flags, and the directory that holds all it makes.
type bench struct {
	size                        float64
	turns, link                 int
	before, congestion          string
	program, dir, images, chart string
	rows                        selection
	scratch                     string
}

var suites = map[string]func(*bench){
	"adopt": (*bench).adopt,
	"peers": (*bench).peers, "spinning": (*bench).spinning, "rewrite": (*bench).rewrite, "scale": (*bench).scale, "snapshots": (*bench).snapshots,
	"hosts": (*bench).hosts,
}

func main() {
	var b bench
	flag.Float64Var(&b.size, "size", 1, "multiply the amount of all work by this `factor`")
	flag.IntVar(&b.turns, "turns", 3, "suites report the best of this `number` of turns, but scale the mean of its short rows")
	flag.StringVar(&b.program, "ecfs", "", "measure this `program`, and build none")
	flag.StringVar(&b.dir, "dir", "/var/tmp", "work under this `directory`, on a disk: scale needs 20 GiB there")
	flag.StringVar(&b.images, "images", "tmpfs", "keep disk images in this `place`: tmpfs (under 4 GiB), or dir, which is under -dir, as spinning always does")
	flag.StringVar(&b.chart, "chart", "", "draw the ratios of peers in this SVG `file`")
	flag.IntVar(&b.link, "link", 50, "hosts gives each link so many `megabits` a second")
	flag.StringVar(&b.congestion, "congestion", "cubic", "hosts has TCP use this `algorithm`, whatever the machine's default")
	flag.StringVar(&b.before, "before", "", "hosts compares the start of a command with that of this earlier `program`")
	flag.Var(&b.rows, "rows", "limit scale to these `names`, between commas, or to groups such as files:\n"+strings.Join(rowNames(), " "))
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"peers"}
	}
	must(b.validate(names))
	b.scratch = os.Getenv(scratchVariable)
	if b.scratch == "" {
		must(b.isolate())
		return
	}
	b.furnish()
	for _, name := range names {
		suites[name](&b)
	}
}

func (b *bench) validate(names []string) error {
	for _, name := range names {
		if suites[name] == nil {
			return fmt.Errorf("%q is not a suite; name peers, spinning, rewrite, scale, snapshots, hosts or adopt, after any flags", name)
		}
	}
	switch {
	case math.IsNaN(b.size) || b.size < 0.01 || b.size > 1000:
		return errors.New("-size must be from 0.01 to 1000")
	case b.link < 1 || b.link > 200 && b.images == "tmpfs":
		return errors.New("-link must be at least 1, and above 200 needs -images dir")
	case b.turns < 1:
		return errors.New("-turns must be at least 1")
	case b.images != "tmpfs" && b.images != "dir":
		return errors.New("-images must be tmpfs or dir")
	case b.size > 1 && b.images == "tmpfs":
		return errors.New("above -size 1 the images do not fit on the tmpfs; add -images dir")
	case os.Geteuid() != 0:
		return errors.New("mounting loop devices needs root; run this with sudo")
	}
	if _, err := os.Stat(filepath.Dir(b.chart)); err != nil {
		return fmt.Errorf("the directory for -chart must exist: %w", err)
	}
	return nil
}

// scaled applies -size to a count.
func (b *bench) scaled(count int) int { return int(math.Round(float64(count) * b.size)) }

// must ends the run on an error. Nothing needs undoing: see [bench.isolate].
func must(err error) {
	if err != nil {
		failf("%v", err)
	}
}

// get is must for a call that has a result.
func get[T any](result T, err error) T {
	must(err)
	return result
}

func failf(format string, args ...any) {
	progressf("bench: "+format, args...)
	os.Exit(1)
}

// progressf keeps standard output for the tables.
func progressf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
