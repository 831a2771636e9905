package meta

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"ecfs/internal/base/format"
)

const testPool format.PoolID = 0xec

var testPosition = format.Position{Epoch: 7, Commit: 42}

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func mustOpen(t failer, dir string) Index {
	t.Helper()
	x, err := OpenIndex(dir, testPool)
	must(t, err)
	return x
}

// rig is an index of either kind, with a DB on it.
type rig struct {
	*DB
	open func() Index
}

func (r *rig) reopen(t failer, clean *format.Position) {
	t.Helper()
	must(t, r.index.Close(clean))
	r.DB = New(r.open())
}

func newRig(t testing.TB, kind string) *rig {
	memory := NewMemoryIndex()
	r := &rig{open: func() Index { return memory }}
	if kind == "badger" {
		dir := t.TempDir()
		r.open = func() Index { return mustOpen(t, dir) }
	}
	r.DB = New(r.open())
	t.Cleanup(func() { must(t, r.index.Close(nil)) })
	return r
}

var indexKinds = []string{"memory", "badger"}

func eachIndex(t *testing.T, test func(*testing.T, *rig)) {
	for _, kind := range indexKinds {
		t.Run(kind, func(t *testing.T) { test(t, newRig(t, kind)) })
	}
}

func settle(t failer, db *DB) {
	t.Helper()
	db.Freeze().Commit()
	must(t, db.Settle())
}

func numberedKey(i int) []byte   { return fmt.Appendf(nil, "key/%08d", i) }
func numberedValue(i int) []byte { return fmt.Appendf(nil, "the value of number %019d", i*7919) }

// generated gives entry(0) to entry(n-1), and then ends with err.
type generated struct {
	i, n  int
	entry func(int) Entry
	err   error
}

func (g *generated) Next() (Entry, bool) {
	if g.i == g.n {
		return Entry{}, false
	}
	g.i++
	return g.entry(g.i - 1), true
}

func (g *generated) Err() error { return g.err }

func numbered(n int) *generated {
	return &generated{n: n, entry: func(i int) Entry { return Entry{Key: numberedKey(i), Value: numberedValue(i)} }}
}

func listed(entries ...Entry) *generated {
	return &generated{n: len(entries), entry: func(i int) Entry { return entries[i] }}
}

// changes models a layer.
type changes map[string]Entry

func (c changes) iterator() Iterator {
	var entries []Entry
	for _, key := range slices.Sorted(maps.Keys(c)) {
		entries = append(entries, c[key])
	}
	return listed(entries...)
}

// flatten gives the live keys of layers.
func flatten(oldestFirst ...changes) changes {
	all := changes{}
	for _, c := range oldestFirst {
		maps.Copy(all, c)
	}
	maps.DeleteFunc(all, func(_ string, e Entry) bool { return e.Deleted })
	return all
}

func describe(e Entry) string {
	if e.Deleted {
		return fmt.Sprintf("%x deleted", e.Key)
	}
	return fmt.Sprintf("%x=%s", e.Key, e.Value)
}

func drain(it Iterator) (all []string) {
	if it != nil {
		for e, ok := it.Next(); ok; e, ok = it.Next() {
			all = append(all, describe(e))
		}
	}
	return all
}

// scanned gives what a scan finds, up to limit entries unless that is 0.
func scanned(t failer, db *DB, from, to []byte, limit int) (all []string) {
	t.Helper()
	must(t, db.Scan(from, to, func(key, value []byte) bool {
		all = append(all, describe(Entry{Key: key, Value: value}))
		return len(all) != limit
	}))
	return all
}

func same(t failer, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("entry %d is %.200q, want %.200q", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d entries, want %d", len(got), len(want))
	}
}
