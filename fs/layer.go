package fs

import (
	"github.com/google/btree"

	"ecfs/internal/base/format"
)

// kind is what a run of a file's elements holds.
type kind uint8

const (
	unchanged kind = iota // a layer does not cover it
	hole
	reserved // zeros, for which room is promised
	buffered // pages that wait for a commit
	stored
	lost // only while a commit is placed: stored in no group
)

func (k kind) hasData() bool { return k == buffered || k == stored }

// run is the elements from <= e < to of a file, all of one kind.
type run struct {
	from, to format.Elements
	kind     kind

	// Of a buffered run:
	buffer buffer
	fresh  bool // nothing is stored here, or it has been deleted, so this is no overwrite

	// Of a stored run:
	group format.GroupID
	start format.Elements
	birth format.Commit
}

func (r run) count() format.Elements { return r.to - r.from }
func (r run) bytes() []byte          { return r.buffer.bytes(r.count()) }
func (r run) span() format.Span      { return format.Span{Group: r.group, Start: r.start, Count: r.count()} }

// moves is whether new contents for a stored run need a new place, while all that was born up to a commit is held.
func (r run) moves(held format.Commit) bool { return r.birth <= held || r.group == format.NoGroup }

// extent is a stored run as a part of its extent.
func (r run) extent() extent { return extent{format.Extent{Span: r.span(), Birth: r.birth}, r.from} }

// clip gives the part of r within a range that it overlaps.
func (r run) clip(from, to format.Elements) run {
	if skip := from - r.from; skip > 0 {
		r.from = from
		r.buffer.first += skip
		r.start += skip
	}
	r.to = min(r.to, to)
	return r
}

// layer is the changes to a file within one commit, as runs that do not overlap.
// A nil layer has none.
type layer struct {
	runs  *btree.BTreeG[run]
	size  int64 // the file's, after the last of them
	fills bool  // whether any of its pages went where room was reserved
}

var layerNodes = btree.NewFreeListG[run](0)

func newLayer() *layer {
	return &layer{runs: btree.NewWithFreeListG(8, func(a, b run) bool { return a.to < b.to }, layerNodes)}
}

// walk covers a range with runs, in order, and tells whether visit wanted them all.
func (l *layer) walk(from, to format.Elements, visit func(run) bool) bool {
	more := true
	if l != nil {
		l.runs.AscendGreaterOrEqual(run{to: from + 1}, func(r run) bool {
			if r.from >= to {
				return false
			}
			if r.from > from {
				more = visit(run{from: from, to: r.from})
			}
			more = more && visit(r.clip(from, to))
			from = r.to
			return more
		})
	}
	return more && (from >= to || visit(run{from: from, to: to}))
}

// put lays a run over the others, and tells how many pages it took from them.
func (l *layer) put(r run, pool *pagePool) (dropped format.Elements) {
	var covered []run
	l.runs.AscendGreaterOrEqual(run{to: r.from + 1}, func(old run) bool {
		if old.from < r.to {
			covered = append(covered, old)
		}
		return old.to < r.to
	})
	for _, old := range covered {
		l.runs.Delete(old)
		if old.from < r.from {
			l.runs.ReplaceOrInsert(old.clip(old.from, r.from))
		}
		if old.to > r.to {
			l.runs.ReplaceOrInsert(old.clip(r.to, old.to))
		}
		old = old.clip(r.from, r.to)
		dropped += old.discard(pool)
		if r.kind == buffered && (old.kind != buffered || old.fresh) {
			if r.from < old.from {
				l.runs.ReplaceOrInsert(r.clip(r.from, old.from))
			}
			part := r.clip(old.from, old.to)
			part.fresh = true
			l.runs.ReplaceOrInsert(part)
			r = r.clip(old.to, r.to)
		}
	}
	if r.count() > 0 {
		l.runs.ReplaceOrInsert(l.joined(r))
	}
	return dropped
}

// joined takes the run before r out of the layer and into r, if their pages are adjacent in memory too.
// So a file that grows by small writes has few runs.
func (l *layer) joined(r run) run {
	if r.kind != buffered {
		return r
	}
	before, found := l.runs.Get(run{to: r.from})
	if found && before.kind == buffered && before.fresh == r.fresh && r.buffer == (buffer{before.buffer.slab, before.buffer.first + before.count()}) {
		l.runs.Delete(before)
		r.from, r.buffer = before.from, before.buffer
	}
	return r
}

// discard gives a run's pages back, and counts them.
func (r run) discard(pool *pagePool) format.Elements {
	if r.kind != buffered {
		return 0
	}
	pool.give(r.buffer, r.count())
	return r.count()
}

// discard gives all pages back, and counts them.
func (l *layer) discard(pool *pagePool) (pages format.Elements) {
	l.walk(0, format.MaxFileElements, func(r run) bool {
		pages += r.discard(pool)
		return true
	})
	return pages
}
