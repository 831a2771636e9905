package main

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const growth, usualSnapshots = 10, 100

var historyNames = []string{"take", "sizes", "list", "diff", "send", "delete"}

// scaleGroup is work that takes one pool through some rows, in their order.
type scaleGroup struct {
	name  string
	usual int
	unit  string
	rows  []string
	run   func(t *trial)
}

var scaleGroups = []scaleGroup{
	{"stream", 1024, "MiB", []string{"write", "read"}, streamRows},
	{"files", 100_000, "files", []string{"create", "mount", "restart", "idle", "list", "scrub", "recover", "check", "extract", "reindex", "fsync", "admit", "delete"}, fileRows},
	{"pieces", 30_000, "pieces", []string{"write", "read", "truncate", "delete"}, pieceRows},
	{"history", usualSnapshots, "snapshots", historyNames, func(t *trial) { historyRows(t, t.amount) }},
	{"years", usualSnapshots, "snapshots", historyNames, func(t *trial) { historyRows(t, t.least) }},
}

func rowNames() (names []string) {
	for _, g := range scaleGroups {
		for _, row := range g.rows {
			names = append(names, path.Join(g.name, row))
		}
	}
	return append(names, crowdRow)
}

// selection is the flag that names rows, or groups of them. An empty one has all.
type selection []string

func (s *selection) String() string { return strings.Join(*s, ",") }

func (s *selection) Set(list string) error {
	for name := range strings.SplitSeq(list, ",") {
		if !slices.ContainsFunc(rowNames(), selection{name}.has) {
			return fmt.Errorf("%q is not a row, nor a group of rows", name)
		}
		*s = append(*s, name)
	}
	return nil
}

func (s selection) has(row string) bool {
	group, _, _ := strings.Cut(row, "/")
	return len(s) == 0 || slices.Contains(s, row) || slices.Contains(s, group)
}

// trial is one group at one size.
type trial struct {
	*pool
	group  scaleGroup
	amount int
	least  int  // the amount at the usual size
	usual  bool // whether this is the smaller size
	wanted selection
	turns  int
	costs  map[string]cost // the mean time of the turns, and the highest peak
	idle   *table
}

func (t *trial) wants(row string) bool { return t.wanted.has(path.Join(t.group.name, row)) }

func (t *trial) size() string { return count(t.amount) + " " + t.group.unit }

func (t *trial) measure(row string, work func()) {
	c := watched(work)
	progressf("%s/%s, %s: %s, %s", t.group.name, row, t.size(), seconds(c.time), c.peak)
	t.costs[row] = t.costs[row].with(c, t.turns)
}

// change measures work until it is durable and in place.
func (t *trial) change(row string, work func()) {
	t.measure(row, func() {
		work()
		t.do("sync")
	})
}

// fresh reports whether a row is wanted, and if so mounts the pool anew for it.
func (t *trial) fresh(row string) bool {
	if t.wants(row) {
		t.remount()
	}
	return t.wants(row)
}

func (b *bench) scale() {
	costs := table{{"row", "usual size", "time", "peak memory", fmt.Sprintf("time at %d×", growth), "peak memory", "growth in time"}}
	idle := table{{"idle, freshly mounted", "memory", "% of a core"}}
	for _, g := range scaleGroups {
		// The larger size evens out the machine's moods by itself.
		usual := &trial{group: g, amount: b.scaled(g.usual), least: b.scaled(g.usual), usual: true, turns: b.turns, wanted: b.rows, costs: map[string]cost{}}
		large := &trial{group: g, amount: growth * usual.amount, least: usual.amount, turns: 1, wanted: b.rows, costs: map[string]cost{}, idle: &idle}
		if !slices.ContainsFunc(g.rows, usual.wants) {
			continue
		}
		for _, t := range slices.Insert(slices.Repeat([]*trial{usual}, b.turns), b.turns/2, large) {
			b.withPlainPool(func(p *pool) {
				t.pool = p
				g.run(t)
			})
		}
		costs = append(costs, growthRows(usual, large)...)
	}
	tables := []table{costs, idle}
	if b.rows.has(crowdRow) {
		tables = append(tables, b.crowd())
	}
	fmt.Print("## Scale\n\nSix plain directories on one disk, with a new mount for each row. Memory is anonymous memory.\n\n")
	for _, t := range tables {
		if len(t) > 1 {
			fmt.Println(t)
		}
	}
}

func growthRows(usual, large *trial) (rows table) {
	for _, name := range usual.group.rows {
		small, measured := usual.costs[name]
		if !measured || !usual.wants(name) {
			continue
		}
		row := []string{path.Join(usual.group.name, name), usual.size(), seconds(small.time), small.peak.String()}
		if big, measured := large.costs[name]; measured {
			row = append(row, seconds(big.time), big.peak.String(), number(big.time.Seconds()/small.time.Seconds()))
		} else {
			row = append(row, absent, absent, absent)
		}
		rows = append(rows, row)
	}
	return rows
}

func streamRows(t *trial) {
	files := newFileSet(t.point, "stream", 1, byteCount(t.amount)*mib).passing()
	t.change("write", files.write)
	if t.fresh("read") {
		t.measure("read", files.verify)
	}
}

// pieceRows writes every other block of a file, in a random order, so that no two pieces can merge.
func pieceRows(t *trial) {
	f := newFile(filepath.Join(t.point, "scattered"), 2*t.amount, 0)
	t.change("write", func() {
		f.change(func(to *os.File) {
			for _, piece := range f.random.Perm(t.amount) {
				f.put(to, 2*piece+1, 1)
			}
		})
	})
	if t.fresh("read") {
		t.measure("read", fileSet{f}.verify)
	}
	if t.fresh("truncate") {
		f.blocks = f.blocks[:t.amount]
		t.change("truncate", func() { must(os.Truncate(f.path, int64(f.size()))) })
		fileSet{f}.verify()
	}
	if t.fresh("delete") {
		t.change("delete", func() { must(os.Remove(f.path)) })
	}
}
