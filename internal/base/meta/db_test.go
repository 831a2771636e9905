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

// modelKey gives keys that are prefixes and successors of each other, and the empty key.
func modelKey(i int) []byte {
	if i == 0 {
		return []byte{}
	}
	return append([]byte{byte(i / 3 * 5)}, [][]byte{{}, {0}, {0xff}}[i%3]...)
}

const modelKeys = 52 * 3

type model struct {
	*rig
	batch                            *Batch
	opened, batched, recent, indexed changes
	serial                           int
}

func (m *model) live() changes { return flatten(m.indexed, m.recent, m.batched, m.opened) }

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
			if m.serial++; m.serial%5 != 0 {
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
		other := New(NewMemoryIndex())
		loaded := other.Begin()
		must(t, loaded.Load(m.batch.Encode()))
		loaded.Commit()
		same(t, drain(other.Recent()), drain(m.batched.iterator()))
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
		must(t, err)
		if want, present := live[string(modelKey(i))]; ok != present || !bytes.Equal(value, want.Value) {
			t.Fatalf("key %x is %q, %v; want %q, %v", modelKey(i), value, ok, want.Value, present)
		}
	}
	same(t, drain(m.Recent()), drain(m.recent.iterator()))
	if none := len(m.recent) == 0; (m.Recent() == nil) != none || (m.RecentBytes() == 0) != none {
		t.Fatalf("RecentBytes is %d with %d changes", m.RecentBytes(), len(m.recent))
	}
	if (m.OpenBytes() == 0) != (len(m.opened) == 0) {
		t.Fatalf("OpenBytes is %d with %d changes", m.OpenBytes(), len(m.opened))
	}
}

func TestAgainstModel(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		rapid.Check(t, func(t *rapid.T) {
			r.DB = New(r.index)
			must(t, r.Scan(nil, nil, func(key, _ []byte) bool { r.Delete(key); return true }))
			settle(t, r.DB)
			m := &model{rig: r, opened: changes{}, batched: changes{}, recent: changes{}}
			t.Repeat(map[string]func(*rapid.T){
				"put one":    func(t *rapid.T) { m.change(t, false, 1) },
				"put run":    func(t *rapid.T) { m.change(t, false, 60) },
				"delete run": func(t *rapid.T) { m.change(t, true, modelKeys) },
				"batch":      m.stepBatch,
				"batch too":  m.stepBatch,
				"scan":       m.scan,
				"check":      m.check,
				"settle": func(t *rapid.T) {
					must(t, m.Settle())
					m.indexed, m.recent = flatten(m.indexed, m.recent), changes{}
				},
			})
			m.check(t)
		})
	})
}

// Each worker owns a range, so it knows what it must see there, while changes
// move down and others scan across it and record gaps.
func TestConcurrentUse(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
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
		repeat(func() error { r.Freeze().Commit(); return r.Settle() })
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
	})
}

// spyIndex counts what scans take from an index, and can act in the midst of one.
type spyIndex struct {
	Index
	work    int
	between func()
}

func (s *spyIndex) collect(dst []Entry, from, to []byte, limit int) ([]Entry, bool, error) {
	dst, more, err := s.Index.collect(dst, from, to, limit)
	s.work += 1 + len(dst)
	if s.between != nil {
		s.between()
	}
	return dst, more, err
}

func TestEmptyingFromTheStartIsLinear(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		const n = 5000
		must(t, r.index.Rebuild(numbered(n)))
		spy := &spyIndex{Index: r.index}
		db := New(spy)
		for i := range n {
			same(t, scanned(t, db, nil, nil, 1), []string{describe(numbered(n).entry(i))})
			db.Delete(numberedKey(i))
			if i%1000 == 999 {
				settle(t, db)
			}
		}
		if spy.work > 10*n {
			t.Errorf("%d scans took %d entries from the index", n, spy.work)
		}
		spy.work = 0
		for range 100 {
			same(t, scanned(t, db, nil, nil, 0), nil)
		}
		if spy.work > 10*100 {
			t.Errorf("100 scans of nothing took %d entries from the index", spy.work)
		}
	})
}

func TestScanStopsAtItsEndAmongDeletions(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		must(t, r.index.Rebuild(numbered(2000)))
		for i := range 2000 {
			r.Delete(numberedKey(i))
		}
		settle(t, r.DB)
		spy := &spyIndex{Index: r.index}
		same(t, scanned(t, New(spy), numberedKey(95), numberedKey(105), 0), nil)
		if spy.work > 20 {
			t.Errorf("a scan over 10 deletions took %d entries from the index", spy.work)
		}
	})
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
		"rebuild": func(db *DB, _ *Batch) {
			must(t, db.index.Rebuild(listed(Entry{Key: successor(entry.Key)})))
		},
	} {
		for _, during := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " during scan ", during), func(t *testing.T) {
				spy := &spyIndex{Index: NewMemoryIndex()}
				must(t, spy.Rebuild(listed(entry)))
				db := New(spy)
				b := db.Begin()
				for i := range 100 {
					b.Delete(numberedKey(i))
				}
				once := sync.OnceFunc(func() { revive(db, b) })
				if during {
					spy.between = once
				}
				scanned(t, db, nil, []byte("y"), 0)
				once()
				if got := scanned(t, db, nil, []byte("y"), 0); len(got) != 1 {
					t.Errorf("found %q, want one key", got)
				}
			})
		}
	}
}

func TestGapsAreBounded(t *testing.T) {
	db := New(NewMemoryIndex())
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

func TestRecentIsASnapshot(t *testing.T) {
	db := New(NewMemoryIndex())
	const n = 3 * longestStep
	for i := range n {
		db.Put(numberedKey(i), numberedValue(i))
	}
	db.Freeze().Commit()
	it := db.Recent()
	db.Delete(numberedKey(n - 1))
	settle(t, db)
	same(t, drain(it), drain(numbered(n)))
}

func TestLoadOfDamagedBatchChangesNothing(t *testing.T) {
	b := New(NewMemoryIndex()).Begin()
	b.Put([]byte("a"), []byte("1"))
	b.Put([]byte("b"), []byte("2"))
	encoded := b.Encode()
	b = New(NewMemoryIndex()).Begin()
	if err := b.Load(encoded[:len(encoded)-1]); !errors.Is(err, format.ErrCorrupt) || !b.Empty() {
		t.Errorf("got %v, and Empty is %v", err, b.Empty())
	}
}
