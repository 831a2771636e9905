package group

import (
	"cmp"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
)

// This file has what waits for a checkpoint: blocks, and freed stripes.

func (e *Editor) noteUnapplied(l *Layout) {
	if !l.unapplied {
		l.unapplied, e.unapplied = true, append(e.unapplied, l)
	}
}

func (e *Editor) addPending(l *Layout, blocks []format.Block) {
	if len(blocks) > 0 && l.pending == nil {
		l.pending = map[format.BlockID][]byte{}
		e.noteUnapplied(l)
	}
	for _, b := range blocks {
		l.pending[b.ID] = b.Data
	}
}

// Awaits is whether a checkpoint has yet to put a block in a place. Whatever
// goes there next must go through the journal, or that block would be put over it.
func (l *Layout) Awaits(p geometry.Place) bool {
	return len(l.pending) > 0 && l.pending[l.BlockID(p)] != nil
}

func (e *Editor) free(l *Layout, stripe int64) {
	e.noteUnapplied(l)
	if l.freed == nil {
		l.freed = map[int64]format.Bitmap{}
	}
	number, bit := stripe/l.RegionStripes(), format.Elements(stripe%l.RegionStripes())
	freed := l.freed[number]
	freed.Set(bit, bit+1, true)
	l.freed[number] = freed
}

// JustFreed is whether a journal may still replay into a dead stripe. It is for the holder of the commit lock.
func (l *Layout) JustFreed(stripe int64) bool {
	return l.freed[stripe/l.RegionStripes()].Has(format.Elements(stripe % l.RegionStripes()))
}

// Replay takes blocks from a member's journal, oldest first, before the store is used.
func (e *Editor) Replay(member format.MemberID, blocks []format.Block) {
	for i, b := range blocks {
		l, c := e.Layout(b.ID.Column.LayoutID), b.ID.Column.Column
		if l != nil && c < l.N && l.HolderIDs[c] == member {
			e.addPending(l, blocks[i:i+1])
		}
	}
}

// Freeing is whether room is waiting for a checkpoint.
func (e *Editor) Freeing() bool {
	return len(e.dropped) > 0 || slices.ContainsFunc(e.unapplied, func(l *Layout) bool { return len(l.freed) > 0 })
}

// Apply writes a member's pending blocks to their places, and syncs them.
// Readers go on using the pending blocks meanwhile.
func (e *Editor) Apply(m *members.Member) error {
	var runs []column.Run
	for _, l := range e.unapplied {
		if c := slices.Index(l.Holders, m); c >= 0 && !l.gone {
			runs = append(append(runs, l.pendingRuns(c, false)...), l.pendingRuns(c, true)...)
		}
	}
	if len(runs) == 0 {
		return nil
	}
	return column.Store(e.Shelf(m), runs, disk.Cached)
}

func (l *Layout) pendingRuns(c int, sums bool) (runs []column.Run) {
	var ids []format.BlockID
	for id := range l.pending {
		if id.Column.Column == c && id.Sums == sums {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b format.BlockID) int { return cmp.Compare(a.Index, b.Index) })
	for i, id := range ids {
		if i == 0 || ids[i-1].Index != id.Index-1 {
			runs = append(runs, column.Run{Column: l.Column(c), Sums: sums, Start: id.Index})
		}
		run := &runs[len(runs)-1]
		run.Blocks = append(run.Blocks, l.pending[id])
	}
	return runs
}

// Applied follows a checkpoint. No journal can replay into freed stripes any more,
// so their room goes back to the members' filesystems, and they may be used again.
func (e *Editor) Applied() {
	if e.Freeing() {
		e.tidyEach(e.Set.Standing(state.In), e.giveBack)
	}
	for _, l := range e.unapplied {
		l.Group.mu.Lock()
		l.pending = nil
		l.Group.mu.Unlock()
		l.freed, l.unapplied = nil, false
	}
	e.unapplied, e.dropped = nil, nil
}
