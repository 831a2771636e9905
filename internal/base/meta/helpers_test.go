package meta

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index/simindex"
)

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

// rig is a DB over a member and an index, both in memory. It is the DB's Source.
type rig struct {
	*DB
	config Config
	local  *simindex.Index
	now    time.Time

	filesMu sync.Mutex
	files   map[format.TableID][]byte
	lastID  uint64

	away   atomic.Bool  // the member
	reads  atomic.Int64 // of the member's files
	onRead func()
}

// tiny has so little fit in a block and in memory that a few keys reach every boundary.
var tiny = Config{CacheBytes: 2 << 10, BlockBytes: 64}

func newRig(c Config) *rig {
	r := &rig{config: c, local: simindex.New(), files: map[format.TableID][]byte{}}
	r.config.Index = r.local
	r.DB = New(r.config)
	r.Attach(r, nil)
	return r
}

// remount leaves nothing in memory.
func (r *rig) remount() {
	tables := r.tables()
	r.DB = New(r.config)
	r.Attach(r, tables)
}

func (r *rig) tables() []format.Table {
	tables, unpin := r.Pin()
	unpin()
	return tables
}

type readerFunc func([]byte, int64) (int, error)

func (f readerFunc) ReadAt(b []byte, offset int64) (int, error) { return f(b, offset) }

func (r *rig) Copies(t format.Table, window int) []Copy {
	if r.away.Load() {
		return nil
	}
	return []Copy{&FileCopy{Table: t, Window: window, File: readerFunc(func(b []byte, offset int64) (int, error) {
		r.reads.Add(1)
		if r.onRead != nil {
			r.onRead()
		}
		return bytes.NewReader(r.file(t.ID)).ReadAt(b, offset)
	})}}
}

func (r *rig) file(id format.TableID) []byte {
	r.filesMu.Lock()
	defer r.filesMu.Unlock()
	return r.files[id]
}

func (r *rig) keep(id format.TableID, file []byte) {
	r.filesMu.Lock()
	defer r.filesMu.Unlock()
	r.files[id] = file
}

func (r *rig) newID() uint64 {
	r.lastID++
	return r.lastID
}

// checkpoint moves the recent layer into a table.
func (r *rig) checkpoint(t failer) {
	t.Helper()
	fresh, err := r.EncodeRecent(r.newID)
	must(t, err)
	if fresh != nil {
		r.keep(fresh.ID, fresh.Bytes)
		r.MoveRecent(fresh)
	}
}

// save moves the open layer into a table.
func (r *rig) save(t failer) {
	t.Helper()
	r.Freeze().Commit()
	r.checkpoint(t)
}

// write makes a table on the member.
func (r *rig) write(t failer, from Iterator, dropDeleted bool) format.Table {
	t.Helper()
	var file bytes.Buffer
	table, err := r.NewTableWriter(&file, format.TableID(r.newID()), from, dropDeleted).Finish()
	must(t, err)
	r.keep(table.ID, file.Bytes())
	return table
}

// add gives the map a table of which the index has nothing.
func (r *rig) add(t failer, from Iterator) format.Table {
	t.Helper()
	table := r.write(t, from, false)
	r.SetTables(append(r.tables(), table))
	return table
}

// merge merges the tables from the first on, and removes those that nobody reads.
func (r *rig) merge(t failer, first int) {
	t.Helper()
	tables := r.tables()
	var each []Iterator
	for _, table := range tables[first:] {
		each = append(each, ReadTable(table, r.Copies(table, StreamWindow)))
	}
	tables = append(tables[:first], r.write(t, Merge(each), first == 0))
	r.SetTables(tables)
	needed := r.Pinned()
	for _, table := range tables {
		needed = append(needed, table.ID)
	}
	r.filesMu.Lock()
	defer r.filesMu.Unlock()
	maps.DeleteFunc(r.files, func(id format.TableID, _ []byte) bool { return !slices.Contains(needed, id) })
}

// fill lets any pause end, and does all that the index needs.
func (r *rig) fill() {
	r.now = r.now.Add(longestPause)
	for worked := true; worked; {
		worked = r.FillIndex(r.now)
	}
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
	for e, ok := it.Next(); ok; e, ok = it.Next() {
		all = append(all, describe(e))
	}
	return all
}

// scanned gives what a scan finds, up to limit entries unless that is 0.
func scanned(t failer, db Reader, from, to []byte, limit int) (all []string) {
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
