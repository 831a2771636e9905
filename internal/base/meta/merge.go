package meta

import "bytes"

// Merge gives each key's entry from the newest iterator that has it. Nil
// iterators count as empty. It ends as soon as any of them fails, since an older
// entry must not stand in for one that could not be read.
func Merge(oldestFirst []Iterator, dropDeleted bool) Iterator {
	m := &merger{dropDeleted: dropDeleted}
	for _, it := range oldestFirst {
		if it != nil {
			m.sources = append(m.sources, source{it: it, spent: true})
		}
	}
	return m
}

// merger compares the heads of all sources, which are too few for a heap to pay.
type merger struct {
	sources     []source
	dropDeleted bool
	err         error
}

type source struct {
	it    Iterator
	head  Entry
	spent bool // head was given or overruled; it must stay valid until the next call
	ended bool
}

func (m *merger) Next() (Entry, bool) {
	for m.refill() {
		var least *source
		for i := range m.sources {
			if s := &m.sources[i]; !s.ended && (least == nil || bytes.Compare(s.head.Key, least.head.Key) <= 0) {
				least = s
			}
		}
		if least == nil {
			break
		}
		for i := range m.sources {
			s := &m.sources[i]
			s.spent = !s.ended && bytes.Equal(s.head.Key, least.head.Key)
		}
		if !least.head.Deleted || !m.dropDeleted {
			return least.head, true
		}
	}
	return Entry{}, false
}

// refill replaces the spent heads, and tells whether all went well.
func (m *merger) refill() bool {
	for i := 0; i < len(m.sources) && m.err == nil; i++ {
		if s := &m.sources[i]; s.spent {
			var ok bool
			s.head, ok = s.it.Next()
			s.spent, s.ended = false, !ok
			if s.ended {
				m.err = s.it.Err()
			}
		}
	}
	return m.err == nil
}

func (m *merger) Err() error { return m.err }
