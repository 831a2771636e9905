package meta

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
)

// indexState is how much the index has of a table. It is a belief, on which only speed depends.
type indexState int32

const (
	unsurveyed indexState = iota
	gapped
	indexed
)

// indexing is how a table stands with the index.
type indexing struct {
	believed atomic.Int32 // an indexState
	walked   atomic.Int64 // the bytes of a gapped table that the index is known to have
	// stalled is until when it is left alone, after a block could not be had.
	stalled atomic.Pointer[time.Time]

	// Under filler.mu.
	unheard bool // the index had nothing of it when its fill began
	fill    *fill
}

func (x *indexing) state() indexState { return indexState(x.believed.Load()) }

// newTable is a table that was only just written.
func newTable(t format.Table) *table {
	n := &table{Table: t}
	n.believed.Store(int32(gapped))
	n.unheard = true
	return n
}

// The pause after a failure to fill the index doubles from the first to the longest.
const (
	firstPause   = time.Second
	longestPause = time.Minute
)

// filler is the state of FillIndex.
type filler struct {
	surveyed atomic.Bool
	trouble  atomic.Pointer[error] // of the last step

	mu        sync.Mutex
	losses    uint64 // of the index, at the last survey
	pause     time.Duration
	notBefore time.Time
}

// missed follows a failure of the index to give a part of a table.
func (db *DB) missed(t *table, why error) {
	now := unsurveyed
	if errors.Is(why, index.ErrAbsent) || errors.Is(why, format.ErrCorrupt) {
		now = gapped
	}
	news := t.believed.CompareAndSwap(int32(indexed), int32(now))
	if news {
		db.filler.surveyed.Store(false) // what took this may have taken more
	}
}

// IndexGaps gives the bytes of metadata that only the members have, so that a
// lookup may wake one. If those are not being filled in, it says why.
func (db *DB) IndexGaps() (bytes int64, trouble error) {
	if db.index == index.None {
		return 0, nil
	}
	if err := db.filler.trouble.Load(); err != nil {
		trouble = *err
	}
	db.mu.RLock()
	defer db.mu.RUnlock()
	for _, t := range db.view.tables {
		if state := t.state(); t.fresh.Load() == nil && (state == gapped || state == unsurveyed && trouble != nil) {
			bytes += t.Size - t.walked.Load()
		}
	}
	return bytes, trouble
}

// Expect has the index filled with a merged table, before SetTables names it.
func (db *DB) Expect(t format.Table) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.coming = append(db.coming, newTable(t))
}

// Forget takes Expect back.
func (db *DB) Forget(id format.TableID) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.coming = slices.DeleteFunc(db.coming, func(t *table) bool { return t.ID == id })
	db.filler.surveyed.Store(false)
}

// Awaits is whether an expected table is still on its way into an index that works.
func (db *DB) Awaits(id format.TableID) bool {
	db.mu.RLock()
	defer db.mu.RUnlock()
	return db.index != index.None && db.filler.trouble.Load() == nil &&
		slices.ContainsFunc(db.coming, func(t *table) bool { return t.ID == id && t.state() != indexed && t.stalled.Load() == nil })
}

// FillIndex does one short step towards an index that has all tables and no
// others, and reports whether there was one to do. It reads from the members
// only what the index lacks.
func (db *DB) FillIndex(now time.Time) (worked bool) {
	f := &db.filler
	f.mu.Lock()
	defer f.mu.Unlock()
	if db.index == index.None || now.Before(f.notBefore) {
		return false
	}
	worked, err := db.fillStep(now)
	if err != nil {
		f.pause = min(max(firstPause, 2*f.pause), longestPause)
		f.notBefore = now.Add(f.pause)
		f.trouble.Store(&err)
		return false
	}
	return worked
}

func (db *DB) fillStep(now time.Time) (worked bool, err error) {
	f := &db.filler
	// Cleared first, so that tables that change from here on are surveyed again.
	surveyed := f.surveyed.Swap(true)
	db.mu.RLock()
	v := db.view.pin()
	tables := slices.Concat(v.tables, db.coming)
	db.mu.RUnlock()
	defer v.unpin()
	if !surveyed || f.losses != db.index.Losses() {
		if err := db.survey(tables); err != nil {
			f.surveyed.Store(false)
			return false, err
		}
		return true, nil
	}
	next := smallestGapped(tables, now)
	if next != nil {
		err = db.fillPiece(next)
	}
	if errors.Is(err, ErrNoCopy) || errors.Is(err, format.ErrCorrupt) {
		next.stalled.Store(new(now.Add(longestPause)))
	}
	if err != nil {
		return false, err
	}
	f.pause = 0
	f.trouble.Store(nil)
	return next != nil, nil
}

// smallestGapped keeps small tables from waiting for a large one.
func smallestGapped(tables []*table, now time.Time) (smallest *table) {
	for _, t := range tables {
		until := t.stalled.Load()
		if t.state() == gapped && (until == nil || !now.Before(*until)) && (smallest == nil || t.Size < smallest.Size) {
			smallest = t
		}
	}
	return smallest
}

// survey asks the index what it has of these tables, and has it drop all others.
func (db *DB) survey(tables []*table) error {
	if losses := db.index.Losses(); losses != db.filler.losses {
		db.filler.losses = losses
		for _, t := range tables {
			t.restart()
			t.believed.CompareAndSwap(int32(indexed), int32(unsurveyed))
		}
	}
	held, err := db.index.Tables()
	if err != nil {
		return err
	}
	for _, t := range tables {
		i := slices.Index(held, t.ID)
		if i < 0 {
			if !t.unheard || t.walked.Load() > 0 {
				t.restart()
			}
			t.unheard = true
			t.believed.Store(int32(gapped))
			continue
		}
		held = slices.Delete(held, i, i+1)
		if err := db.askIfWhole(t); err != nil {
			return err
		}
	}
	for _, id := range held {
		if err := db.index.Drop(id); err != nil {
			return err
		}
	}
	return nil
}

// askIfWhole believes the index's mark, until a lookup shows it to be wrong.
func (db *DB) askIfWhole(t *table) error {
	if t.state() != unsurveyed {
		return nil
	}
	switch _, err := db.index.Get(index.Key{Table: t.ID, Kind: index.Whole}); {
	case err == nil:
		t.believed.Store(int32(indexed))
	case errors.Is(err, index.ErrAbsent):
		t.believed.Store(int32(gapped))
	default:
		return err
	}
	return nil
}
