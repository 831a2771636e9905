package fstest

import (
	"bytes"
	"sync"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// mostTables is how many tables a pool has before it merges them all.
const mostTables = 4

// Tables is a meta.Source. It has no copy of anything while the pool is suspended.
type Tables struct {
	// DuringFetch, if set, is called before each block is fetched.
	DuringFetch func()

	pool  *Pool
	mu    sync.Mutex
	files map[format.TableID][]byte
	last  uint64
}

// Copies implements meta.Source.
func (s *Tables) Copies(t format.Table, window int) []meta.Copy {
	if s.DuringFetch != nil {
		s.DuringFetch()
	}
	if s.pool.Suspended.Load() {
		return nil
	}
	return s.copies(t, window)
}

func (s *Tables) copies(t format.Table, window int) []meta.Copy {
	s.mu.Lock()
	defer s.mu.Unlock()
	return []meta.Copy{&meta.FileCopy{Table: t, File: bytes.NewReader(s.files[t.ID]), Window: window}}
}

func (s *Tables) newID() uint64 {
	s.last++
	return s.last
}

func (s *Tables) keep(id format.TableID, file []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files[id] = file
}

func (s *Tables) checkpoint() {
	db := s.pool.DB
	fresh, err := db.EncodeRecent(s.newID)
	must(err)
	if fresh == nil {
		return
	}
	s.keep(fresh.ID, fresh.Bytes)
	db.MoveRecent(fresh)
	tables, unpin := db.Pin()
	defer unpin()
	if len(tables) < mostTables {
		return
	}
	var each []meta.Iterator
	for _, t := range tables {
		each = append(each, meta.ReadTable(t, s.copies(t, meta.StreamWindow)))
	}
	var file bytes.Buffer
	merged, err := db.NewTableWriter(&file, format.TableID(s.newID()), meta.Merge(each), true).Finish()
	must(err)
	s.keep(merged.ID, file.Bytes())
	db.SetTables([]format.Table{merged})
}
