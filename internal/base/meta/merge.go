package meta

import "bytes"

// Merge gives each key's entry from the newest iterator that has it. It ends as
// soon as any of them fails, since an older entry must not stand in for one that
// could not be read.
func Merge(oldestFirst []Iterator) Iterator {
	m := &merger{}
	for _, it := range oldestFirst {
		m.sources = append(m.sources, source{it: it, spent: true})
	}
	return m
}

// merger compares the heads of all sources, which are too few for a heap to pay.
type merger struct {
	sources []source
	err     error
}

type source struct {
	it    Iterator
	head  Entry
	spent bool // head was given or overruled; it must stay valid until the next call
	ended bool
}

func (m *merger) Next() (Entry, bool) {
	m.refill()
	var least *source
	for i := range m.sources {
		if s := &m.sources[i]; !s.ended && (least == nil || bytes.Compare(s.head.Key, least.head.Key) <= 0) {
			least = s
		}
	}
	if least == nil || m.err != nil {
		return Entry{}, false
	}
	for i := range m.sources {
		s := &m.sources[i]
		s.spent = !s.ended && bytes.Equal(s.head.Key, least.head.Key)
	}
	return least.head, true
}

// refill replaces the spent heads.
func (m *merger) refill() {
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
}

func (m *merger) Err() error { return m.err }
