package meta

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"ecfs/internal/base/format"
)

// modelKey gives the empty key, keys that are prefixes and successors of each
// other, and keys of inodes, in ascending order.
func modelKey(i int) []byte {
	switch {
	case i == 0:
		return []byte{}
	case i >= modelKeys/2:
		return format.ExtentKey(format.Ino(i/5), format.Elements(i))
	}
	return append([]byte{byte(i / 3 * 4)}, [][]byte{{}, {0}, {0xff}}[i%3]...)
}

const modelKeys = 52 * 3

type model struct {
	*rig
	batch                           *Batch
	opened, batched, recent, stored changes
	serial                          int
}

func (m *model) live() changes { return flatten(m.stored, m.recent, m.batched, m.opened) }

func (m *model) change(t *rapid.T, deleted bool, most int) {
	first := rapid.IntRange(0, modelKeys-1).Draw(t, "first")
	n := rapid.IntRange(1, most).Draw(t, "n")
	put, del, into := m.Put, m.Delete, m.opened
	if m.batch != nil && rapid.Bool().Draw(t, "in batch") {
		put, del, into = m.batch.Put, m.batch.Delete, m.batched
	}
	for i := first; i < min(first+n, modelKeys); i++ {
		e := Entry{Key: modelKey(i), Deleted: deleted}
		if deleted {
			del(e.Key)
		} else {
			m.serial++
			if m.serial%5 != 0 {
				e.Value = fmt.Append(nil, m.serial)
			}
			put(e.Key, e.Value)
		}
		into[string(e.Key)] = e
	}
}

func (m *model) stepBatch(t *rapid.T) {
	switch usual := rapid.IntRange(0, 3).Draw(t, "how") > 0; {
	case m.batch == nil && usual:
		m.batch, m.batched, m.opened = m.Freeze(), m.opened, changes{}
	case m.batch == nil:
		m.batch = m.Begin()
	default:
		if m.batch.Empty() != (len(m.batched) == 0) || m.batch.Empty() != (m.batch.Encode() == nil) {
			t.Fatalf("Empty is %v with %d changes", m.batch.Empty(), len(m.batched))
		}
		other := New(Config{})
		loaded := other.Begin()
		must(t, loaded.Load(m.batch.Encode()))
		loaded.Commit()
		same(t, drain(other.recent.iterator()), drain(m.batched.iterator()))
		if usual {
			m.batch.Commit()
			maps.Copy(m.recent, m.batched)
		} else {
			m.batch.Abandon()
		}
		m.batch, m.batched = nil, changes{}
	}
}

func (m *model) scan(t *rapid.T) {
	var to []byte
	from := modelKey(rapid.IntRange(0, modelKeys-1).Draw(t, "from"))
	if rapid.Bool().Draw(t, "bounded") {
		to = modelKey(rapid.IntRange(0, modelKeys-1).Draw(t, "to"))
	}
	live := m.live()
	maps.DeleteFunc(live, func(key string, _ Entry) bool { return key < string(from) || to != nil && key >= string(to) })
	want := drain(live.iterator())
	limit := rapid.IntRange(0, 3).Draw(t, "limit")
	if limit > 0 {
		want = want[:min(limit, len(want))]
	}
	same(t, scanned(t, m.DB, from, to, limit), want)
}

func (m *model) check(t *rapid.T) {
	live := m.live()
	same(t, scanned(t, m.DB, nil, nil, 0), drain(live.iterator()))
	for i := range modelKeys {
		value, ok, err := m.Get(modelKey(i))
		if i%2 == 1 {
			value, ok, err = attempted(m.DB, modelKey(i))
		}
		must(t, err)
		if want, present := live[string(modelKey(i))]; ok != present || !bytes.Equal(value, want.Value) {
			t.Fatalf("key %x is %q, %v; want %q, %v", modelKey(i), value, ok, want.Value, present)
		}
	}
	same(t, drain(m.DB.recent.iterator()), drain(m.recent.iterator()))
	if memory, encoded := m.RecentBytes(); (memory == 0) != (len(m.recent) == 0) || (encoded == 0) != (memory == 0) {
		t.Fatalf("RecentBytes is %d and %d with %d changes", memory, encoded, len(m.recent))
	}
	if (m.OpenBytes() == 0) != (len(m.opened) == 0) {
		t.Fatalf("OpenBytes is %d with %d changes", m.OpenBytes(), len(m.opened))
	}
}

// attempted looks a key up as the holder of a lock does.
func attempted(db *DB, key []byte) (value []byte, ok bool, err error) {
	a := db.Attempt()
	value, ok, err = a.Get(key)
	if !errors.Is(err, ErrNotInMemory) {
		return value, ok, err
	}
	if err := a.Fetch(); err != nil {
		return nil, false, err
	}
	return a.Get(key)
}

func (m *model) harmIndex(t *rapid.T) {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	rapid.SampledFrom([]func(*rand.Rand){
		m.local.Rot, m.local.Lose, m.local.Confuse,
		func(*rand.Rand) { m.local.Wipe() },
		func(r *rand.Rand) { m.local.SetFailing(r.IntN(3) == 0) },
	}).Draw(t, "harm")(random)
}

func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		config := tiny
		config.BlockBytes = rapid.SampledFrom([]int{1, 64, 64, 512, 64 << 10}).Draw(t, "block")
		m := &model{rig: newRig(config), opened: changes{}, batched: changes{}, recent: changes{}}
		checkpoint := func(t *rapid.T) {
			m.checkpoint(t)
			m.stored, m.recent = flatten(m.stored, m.recent), changes{}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put one":    func(t *rapid.T) { m.change(t, false, 1) },
			"put run":    func(t *rapid.T) { m.change(t, false, 60) },
			"delete run": func(t *rapid.T) { m.change(t, true, modelKeys) },
			"batch":      m.stepBatch,
			"scan":       m.scan,
			"check":      m.check,
			"checkpoint": checkpoint,
			"commit and checkpoint": func(t *rapid.T) {
				for m.stepBatch(t); m.batch != nil; {
					m.stepBatch(t)
				}
				checkpoint(t)
			},
			"merge":      func(t *rapid.T) { m.merge(t, rapid.IntRange(0, len(m.tables())).Draw(t, "first")) },
			"fill":       func(*rapid.T) { m.fill() },
			"harm index": m.harmIndex,
		})
		m.check(t)
	})
}

// Each worker owns a range, so it knows what it must see there, while changes
// move down and others scan across it and record gaps.
func TestConcurrentUse(t *testing.T) {
	r := newRig(tiny)
	const owned = 40
	var workers, background sync.WaitGroup
	var done atomic.Bool
	repeat := func(fn func() error) {
		background.Go(func() {
			for !done.Load() {
				if err := fn(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	repeat(func() error {
		r.save(t)
		if len(r.tables()) > 3 {
			r.merge(t, 0)
		}
		return nil
	})
	repeat(func() error { r.fill(); r.local.Wipe(); return nil })
	repeat(func() error { return r.Scan(nil, nil, func(_, _ []byte) bool { return true }) })
	for w := range 3 {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(w)))
			for round := range 1000 {
				key, value := numberedKey(w*owned+random.IntN(owned)), numberedValue(round)
				r.Put(key, value)
				found := 0
				err := r.Scan(numberedKey(w*owned), numberedKey((w+1)*owned), func(k, v []byte) bool {
					found++
					if got, _, err := r.Get(k); err != nil || !bytes.Equal(k, key) || !bytes.Equal(v, value) || !bytes.Equal(got, value) {
						t.Errorf("found %s=%s, then %s, %v; want %s=%s", k, v, got, err, key, value)
					}
					r.Delete(k)
					return true
				})
				if err != nil || found != 1 {
					t.Errorf("found %d keys, want 1; error %v", found, err)
					return
				}
			}
		})
	}
	workers.Wait()
	done.Store(true)
	background.Wait()
}

// uncached has one entry in a block, and keeps no block, so that reads count the entries that are met.
var uncached = Config{CacheBytes: 1, BlockBytes: 48}

func TestEmptyingFromTheStartIsLinear(t *testing.T) {
	const n = 2000
	r := newRig(uncached)
	r.add(t, numbered(n))
	for i := range n {
		same(t, scanned(t, r, nil, nil, 1), []string{describe(numbered(n).entry(i))})
		r.Delete(numberedKey(i))
		if i%500 == 499 {
			r.save(t)
		}
	}
	if reads := r.reads.Swap(0); reads > 20*n {
		t.Errorf("%d scans took %d reads", n, reads)
	}
	for range 100 {
		same(t, scanned(t, r, nil, nil, 0), nil)
	}
	if reads := r.reads.Load(); reads > 10*100 {
		t.Errorf("100 scans of nothing took %d reads", reads)
	}
}

func TestScanStopsAtItsEndAmongDeletions(t *testing.T) {
	r := newRig(uncached)
	r.add(t, numbered(2000))
	for i := range 2000 {
		r.Delete(numberedKey(i))
	}
	r.save(t)
	scanned(t, r, numberedKey(0), numberedKey(1), 0)
	r.reads.Store(0)
	same(t, scanned(t, r, numberedKey(95), numberedKey(105), 0), nil)
	if reads := r.reads.Load(); reads > 30 {
		t.Errorf("a scan over 10 deletions took %d reads", reads)
	}
}

func TestGapNeverHidesAKey(t *testing.T) {
	entry := numbered(0).entry(1)
	for name, revive := range map[string]func(*DB, *Batch){
		"put": func(db *DB, _ *Batch) { db.Put(entry.Key, entry.Value) },
		"put among many": func(db *DB, _ *Batch) {
			db.Put(entry.Key, entry.Value)
			for range 2 * fillHistory {
				db.Put([]byte("z"), nil)
			}
		},
		"abandon": func(_ *DB, b *Batch) { b.Abandon() },
	} {
		for _, during := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " during scan ", during), func(t *testing.T) {
				r := newRig(tiny)
				r.add(t, listed(entry))
				b := r.Begin()
				for i := range 100 {
					b.Delete(numberedKey(i))
				}
				once := sync.OnceFunc(func() { revive(r.DB, b) })
				if during {
					r.onRead = once
				}
				scanned(t, r, nil, []byte("y"), 0)
				once()
				if got := scanned(t, r, nil, []byte("y"), 0); len(got) != 1 {
					t.Errorf("found %q, want one key", got)
				}
			})
		}
	}
}

func TestGapsAreBounded(t *testing.T) {
	db := New(Config{})
	want := changes{}
	for i := range 20 * 2 * mostGaps {
		if e := numbered(0).entry(i); i%20 == 0 {
			db.Put(e.Key, e.Value)
			want[string(e.Key)] = e
		} else {
			db.Delete(e.Key)
		}
	}
	for range 2 {
		same(t, scanned(t, db, nil, nil, 0), drain(want.iterator()))
	}
	if len(db.gaps.list) != mostGaps {
		t.Errorf("%d gaps are kept, want %d", len(db.gaps.list), mostGaps)
	}
}

func TestATableSaysWhatItHides(t *testing.T) {
	r := newRig(tiny)
	r.Hide(1000)
	r.Delete([]byte("key"))
	b := r.Freeze()
	b.Hide(200)
	b.Commit()
	b = r.Begin()
	b.Hide(1 << 20)
	b.Abandon()
	r.checkpoint(t)
	r.Put([]byte("key"), nil)
	r.save(t)
	if got := r.tables(); got[0].Hides != 1000+3+leastValue+200 || got[1].Hides != 0 {
		t.Errorf("the tables are %+v", got)
	}
}

func TestLoadOfDamagedBatchChangesNothing(t *testing.T) {
	b := New(Config{}).Begin()
	b.Put([]byte("a"), []byte("1"))
	b.Put([]byte("b"), []byte("2"))
	encoded := b.Encode()
	b = New(Config{}).Begin()
	if err := b.Load(encoded[:len(encoded)-1]); !errors.Is(err, format.ErrCorrupt) || !b.Empty() {
		t.Errorf("got %v, and Empty is %v", err, b.Empty())
	}
}
