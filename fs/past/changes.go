package past

import (
	"bytes"
	"cmp"
	"math"

	"github.com/google/btree"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// noEnd is above every number.
const noEnd Number = math.MaxUint64

// EachChange has about changeWindow keys in memory, and reads between leastChanges and mostChanges of a list at a time.
const changeWindow, leastChanges, mostChanges = 128 << 10, 2, 512

// EachChange visits, in order and once each, the keys from one on that may
// differ between two snapshots, but for those of inodes that the older lacks for
// their number. A nil newer is the tree. It costs what changed between the two.
func (k *Keeper) EachChange(older, newer *Snapshot, from []byte, visit func(key []byte) error) error {
	m := changeMerge{db: k.db, older: older, newer: newer, end: noEnd, lists: btree.NewG(8, (*changeList).before)}
	last := k.List().Last
	if newer != nil {
		m.end, last = newer.Number, newer.Number
	}
	m.batch = int(min(max(changeWindow/(max(last, older.Number)-older.Number+1), leastChanges), mostChanges))
	for n := older.Number; n < m.end; {
		var err error
		n, err = m.read(n, from)
		if err != nil {
			return err
		}
	}
	var visited []byte
	for m.lists.Len() > 0 {
		key, err := m.take()
		if err == nil && !bytes.Equal(key, visited) {
			visited, err = key, visit(key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// changeList is the next keys under one number. It is never empty.
type changeList struct {
	number Number
	keys   [][]byte
	rest   []byte // the key at which it goes on, or nil
}

func (l *changeList) before(other *changeList) bool {
	return cmp.Or(bytes.Compare(l.keys[0], other.keys[0]), cmp.Compare(l.number, other.number)) < 0
}

// changeMerge merges the lists under the numbers from older's up to end.
type changeMerge struct {
	db           meta.Reader
	older, newer *Snapshot
	end          Number
	batch        int
	lists        *btree.BTreeG[*changeList]
}

// read adds the list under a number from a key on, and gives the next number that may have one.
func (m *changeMerge) read(n Number, from []byte) (next Number, err error) {
	l, to, next := &changeList{number: n}, format.InodeKey(m.older.NextIno), m.end
	err = scan(m.db, format.ChangeKey(n, from), m.end.Changes(), func(change, _ []byte) (bool, error) {
		under, key, err := format.ParseChangeKey(change)
		switch {
		case under != n:
			next = under
		case bytes.Compare(key, to) >= 0:
			next = n + 1
		case len(l.keys) == m.batch:
			next, l.rest = n+1, key
		default:
			l.keys = append(l.keys, key)
			return true, err
		}
		return false, err
	})
	if len(l.keys) > 0 {
		m.lists.ReplaceOrInsert(l)
	}
	if err == nil && (m.older.Gone() || m.newer != nil && m.newer.Gone()) {
		err = ErrDeleted
	}
	return next, err
}

// take removes the least key from one of the lists that have it.
func (m *changeMerge) take() (key []byte, err error) {
	l, _ := m.lists.DeleteMin()
	key, l.keys = l.keys[0], l.keys[1:]
	if len(l.keys) > 0 {
		m.lists.ReplaceOrInsert(l)
	} else if l.rest != nil {
		_, err = m.read(l.number, l.rest)
	}
	return key, err
}

// eachDead visits the entries under the numbers before end that were born after
// a commit, from a key on, until visit returns false. It seeks past the others.
func eachDead(m meta.Reader, from []byte, end Number, after format.Commit, visit func(format.Dead) bool) error {
	for from != nil {
		start := from
		from = nil
		err := scan(m, start, end.Dead(0), func(key, value []byte) (bool, error) {
			d, err := format.ParseDead(key, value)
			if err == nil && d.Birth <= after {
				from = d.Number.Dead(after + 1)
			}
			return err == nil && from == nil && visit(d), err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// EachDead visits the dead lists from a number on, until visit returns false.
func (k *Keeper) EachDead(from Number, visit func(format.Dead) bool) error {
	return eachDead(k.db, from.Dead(0), noEnd, 0, visit)
}

// Freed is the elements that deleting some of a list's snapshots gives back.
func (k *Keeper) Freed(l *List, doomed func(*Snapshot) bool) (total format.Elements, err error) {
	var kept format.Commit // of the last that stays
	for _, s := range l.Living {
		if !doomed(s) {
			kept = s.Commit
			continue
		}
		count, err := k.heldAfter(l, s, kept)
		if err != nil {
			return 0, err
		}
		total += count
	}
	return total, nil
}

// Unique is the elements that deleting one snapshot alone gives back.
func (k *Keeper) Unique(l *List, s *Snapshot) (format.Elements, error) {
	var before format.Commit
	if previous := l.upTo(s.Number - 1); previous != nil {
		before = previous.Commit
	}
	return k.heldAfter(l, s, before)
}

// heldAfter counts the elements that a snapshot is the last to show, and that were born after a commit.
func (k *Keeper) heldAfter(l *List, s *Snapshot, after format.Commit) (count format.Elements, err error) {
	err = eachDead(k.db, s.Number.Dead(after+1), l.end(s), after, func(d format.Dead) bool {
		if d.Birth <= s.Commit { // a younger one waits for a sweep
			count += d.Span.Count
		}
		return true
	})
	return count, err
}
