package meta

import (
	"slices"
	"sync"
	"sync/atomic"

	"ecfs/internal/base/format"
)

// NewMemoryIndex makes an empty index that touches no disk. It can be used again
// after Close, as if it had been reopened.
func NewMemoryIndex() Index { return &memoryIndex{entries: newLayer()} }

type memoryIndex struct {
	mu       sync.RWMutex
	entries  *layer // no deletions
	position *format.Position
	witness  *format.Witness
	partial  bool // the last Rebuild failed
	resets   atomic.Uint64
}

func (m *memoryIndex) Position() (format.Position, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.position == nil {
		return format.Position{}, false
	}
	return *m.position, true
}

func (m *memoryIndex) Rebuild(from Iterator) error {
	entries := newLayer()
	err := eachLive(from, func(e Entry) error {
		entries.set(cloneEntry(e))
		return nil
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.reset(entries)
	m.partial = err != nil
	return err
}

func (m *memoryIndex) reset(entries *layer) {
	m.entries, m.position, m.partial = entries, nil, false
	m.resets.Add(1)
}

func (m *memoryIndex) Witness() (format.Witness, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.witness == nil {
		return format.Witness{}, false
	}
	return format.Witness{At: m.witness.At, Epochs: slices.Clone(m.witness.Epochs)}, true
}

func (m *memoryIndex) SetWitness(w format.Witness) error {
	w.Epochs = slices.Clone(w.Epochs)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.witness = &w
	return nil
}

func (m *memoryIndex) Close(clean *format.Position) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if clean == nil || m.partial {
		m.reset(newLayer())
	} else {
		m.position = new(*clean)
	}
	return nil
}

func (m *memoryIndex) get(key []byte) ([]byte, bool, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	e, ok := m.entries.get(key)
	return e.Value, ok, nil
}

func (m *memoryIndex) collect(dst []Entry, from, to []byte, limit int) ([]Entry, bool, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	dst, more := m.entries.collect(dst, from, to, limit)
	return dst, more, nil
}

func (m *memoryIndex) apply(changes *layer) error {
	changes.tree.Ascend(func(e Entry) bool {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.position = nil
		if e.Deleted {
			m.entries.remove(e.Key)
		} else {
			m.entries.set(e)
		}
		return true
	})
	return nil
}

func (m *memoryIndex) era() uint64 { return m.resets.Load() }

func (m *memoryIndex) Rest() error { return nil }
