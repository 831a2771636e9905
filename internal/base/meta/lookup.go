package meta

import (
	"bytes"
	"slices"

	"ecfs/internal/base/format"
)

// stretchBytes is how much of a table one filter covers: the data blocks that start within so many bytes.
const stretchBytes = 256 << 10

func stretchOf(offset int64) int64 { return offset - offset%stretchBytes }

// appendTerms adds what a filter must know of a data block: each key, for
// lookups, and each inode, for scans.
func appendTerms(terms []format.Term, b format.TableBlock) ([]format.Term, error) {
	var last []byte
	entries := b.Entries()
	for e, ok := entries.Next(); ok; e, ok = entries.Next() {
		terms = append(terms, format.TermOf(e.Key))
		if owner := format.KeyOwner(e.Key); owner != nil && !bytes.Equal(owner, last) {
			terms, last = append(terms, format.TermOf(owner)), append(last[:0], owner...)
		}
	}
	return terms, entries.Err()
}

// sharedTerm is a term that every key of a range has, or nil.
func sharedTerm(from, to []byte) []byte {
	if owner := format.KeyOwner(from); bytes.Equal(owner, format.KeyOwner(to)) {
		return owner
	}
	return nil
}

// worthFiltering leaves out the term for the oldest table, where most keys are.
func worthFiltering(table int, term []byte) []byte {
	if table == 0 {
		return nil
	}
	return term
}

// find gives a key's entry from the newest table that has one, or else a deletion.
func (f fetcher) find(v *view, key []byte) (Entry, error) {
	end := successor(key)
	for i, t := range slices.Backward(v.tables) {
		c, err := f.seek(t, key, end, worthFiltering(i, key))
		if err != nil {
			return Entry{}, err
		}
		if _, found := c.head(); found {
			return c.data.entry(c.at), nil
		}
	}
	return Entry{Deleted: true}, nil
}

// stepBytes ends a scan's step early where values are large.
const stepBytes = 256 << 10

// collect is like that of a layer, for all tables together. It may stop sooner,
// after at least one entry.
func (f fetcher) collect(v *view, dst []Entry, from, to []byte, limit int) (_ []Entry, more bool, err error) {
	cursors := make([]cursor, 0, 4) // the newest first
	for i, t := range slices.Backward(v.tables) {
		c, err := f.seek(t, from, to, worthFiltering(i, sharedTerm(from, to)))
		if err != nil {
			return dst, false, err
		}
		if _, ok := c.head(); ok {
			cursors = append(cursors, c)
		}
	}
	for size := int64(0); ; {
		e, ok := leastOf(cursors)
		if !ok {
			return dst, false, nil
		}
		dst, size = append(dst, e), size+payloadOf(e)
		if len(dst) == limit || size >= stepBytes {
			return dst, true, nil
		}
		for i := range cursors {
			if key, ok := cursors[i].head(); ok && bytes.Equal(key, e.Key) {
				if err := cursors[i].advance(); err != nil {
					return dst, false, err
				}
			}
		}
	}
}

// leastOf gives the entry with the least key, from the first cursor that is at it.
func leastOf(cursors []cursor) (least Entry, found bool) {
	for i := range cursors {
		c := &cursors[i]
		if key, ok := c.head(); ok && (!found || bytes.Compare(key, least.Key) < 0) {
			least, found = c.data.entry(c.at), true
		}
	}
	return least, found
}
