package meta

import (
	"bytes"
	"cmp"
	"slices"
	"sync/atomic"

	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
)

// view is the tables at one moment, the oldest first. It never changes.
type view struct {
	tables  []*table
	readers atomic.Int64
}

// pin keeps the view's tables on the members. The caller holds DB.mu.
func (v *view) pin() *view {
	v.readers.Add(1)
	return v
}

func (v *view) unpin() { v.readers.Add(-1) }

// table is what is known of one table.
type table struct {
	format.Table
	// directory lists its index blocks, once they were read.
	directory atomic.Pointer[[]pointer]
	// fresh is all of a checkpoint's table, until the index has that.
	fresh atomic.Pointer[[]byte]
	indexing
}

// freshBytes bounds the tables that wait in memory for the index.
const freshBytes = 8 << 20

// Pin gives the tables, and keeps them among the Pinned until unpin is called.
func (db *DB) Pin() (tables []format.Table, unpin func()) {
	db.mu.RLock()
	defer db.mu.RUnlock()
	v := db.view.pin()
	for _, t := range v.tables {
		tables = append(tables, t.Table)
	}
	return tables, v.unpin
}

// Pinned lists the tables that were replaced, and that someone is still reading.
// They must stay on the members. No reader can pin one anew.
func (db *DB) Pinned() (ids []format.TableID) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.forgetUnread()
	for _, v := range db.retired {
		for _, t := range v.tables {
			if !slices.Contains(db.view.tables, t) {
				ids = append(ids, t.ID)
			}
		}
	}
	return ids
}

func (db *DB) forgetUnread() {
	db.retired = slices.DeleteFunc(db.retired, func(v *view) bool { return v.readers.Load() == 0 })
}

// SetTables replaces the tables by others that have the same contents.
func (db *DB) SetTables(tables []format.Table) {
	db.mu.Lock()
	known := db.known()
	next := make([]*table, len(tables))
	for i, t := range tables {
		next[i] = cmp.Or(known[t.ID], &table{Table: t})
	}
	db.coming = slices.DeleteFunc(db.coming, func(t *table) bool { return slices.Contains(next, t) })
	db.show(next)
	known = db.known()
	db.mu.Unlock()
	db.cache.RemoveFunc(func(k index.Key) bool { return known[k.Table] == nil })
	db.filler.surveyed.Store(false)
}

// known gives the tables that are in use or coming. The caller holds mu.
func (db *DB) known() map[format.TableID]*table {
	known := map[format.TableID]*table{}
	for _, t := range slices.Concat(db.view.tables, db.coming) {
		known[t.ID] = t
	}
	return known
}

// show starts a new view. The caller holds mu.
func (db *DB) show(tables []*table) {
	db.retired, db.view = append(db.retired, db.view), &view{tables: tables}
	db.forgetUnread()
}

// Fresh is the recent layer as a table.
type Fresh struct {
	format.Table
	Bytes []byte
}

// EncodeRecent gives the recent layer as a table, or nil if it is empty.
func (db *DB) EncodeRecent(newID func() uint64) (*Fresh, error) {
	if db.recent.empty() {
		return nil, nil
	}
	var encoded bytes.Buffer
	t, err := db.NewTableWriter(&encoded, format.TableID(newID()), db.recent.iterator(), false).Finish()
	t.Hides = db.recent.hides
	return &Fresh{t, encoded.Bytes()}, err
}

// MoveRecent puts the table that EncodeRecent gave in the place of the recent
// layer, which has not changed since. The members must have the table.
func (db *DB) MoveRecent(f *Fresh) {
	t := newTable(f.Table)
	db.mu.Lock()
	defer db.mu.Unlock()
	waiting := f.Size
	for _, other := range db.view.tables {
		if other.fresh.Load() != nil {
			waiting += other.Size
		}
	}
	if db.index != index.None && waiting <= freshBytes {
		t.fresh.Store(&f.Bytes)
	}
	db.show(append(slices.Clip(db.view.tables), t))
	db.recent = newLayer()
}
