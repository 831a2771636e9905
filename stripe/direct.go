package stripe

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// This file has the writes that go straight to their places.

// journalledWrites is the most elements of fresh stripes, on one member, that go
// through the journal, so that a small commit needs one round of flushes.
const journalledWrites = 64

// write is a run of elements in one region of one column.
type write struct {
	column.Run
	region *group.RegionEdit
}

func (w *write) place(i int) geometry.Place {
	return geometry.Place{Column: w.Column.ID.Column, Index: w.Start + format.Elements(i)}
}

// Restore writes an element where nothing good is stored: its place has no sum, or
// has the very sum of this element. The buffer must stay as it is until Send or Done.
func (tx *Tx) Restore(r *group.RegionEdit, p geometry.Place, element []byte) {
	if r.Awaits(p) {
		r.Put(p, column.Keep(element))
		return
	}
	if !r.Takes(p.Column) {
		return
	}
	if r.HasSum(p) && !r.Vouches(p, element) {
		panic("stripe: other contents would be written straight over an element that parity relies on")
	}
	r.SetSum(p, element)
	tx.queue(r, p, element)
}

// queue adds elements to the writes, from a place on.
func (tx *Tx) queue(r *group.RegionEdit, p geometry.Place, elements ...[]byte) {
	c := r.Column(p.Column)
	w := tx.lastRun[c]
	if w == nil || w.region != r || w.place(len(w.Blocks)) != p {
		w = &write{column.Run{Column: c, Start: p.Index}, r}
		tx.lastRun[c], tx.writes = w, append(tx.writes, w)
	}
	w.Blocks = append(w.Blocks, elements...)
}

// Steady waits until the pool can go on, and ties the Tx to the members as they
// are then. If any comes or goes before all writes are synced, Send or Seal gives ErrInterrupted.
func (tx *Tx) Steady() error {
	return tx.Steadily(func() error {
		tx.steady = tx.Groups.Set.View()
		return nil
	})
}

// Send writes what has been queued so far, and leaves the flush to Seal. Its
// buffers are then free, so a commit may be far larger than memory. But it cannot
// be written again, to a member that went and came back without it: Steady must come first.
func (tx *Tx) Send() error {
	if tx.steady == nil {
		panic("stripe: writes would be sent that an outage could lose unseen")
	}
	if tx.Interrupted() {
		return ErrInterrupted
	}
	err := tx.writePiece(tx.fresh, false)
	tx.fresh = nil
	return err
}

// flushWrites makes all writes durable, or leaves them to the journal if they are few.
func (tx *Tx) flushWrites() error {
	counts, most := map[format.MemberID]format.Elements{}, format.Elements(0)
	for _, f := range tx.fresh {
		for c := range geometry.Each(f.direct) {
			counts[f.HolderIDs[c]] += f.StripeColumn()
			most = max(most, counts[f.HolderIDs[c]])
		}
	}
	idle := most == 0 && len(tx.writes)+len(tx.sent) == 0
	if idle || !tx.Repairs && most <= min(journalledWrites, 4*tx.Scale().Symbol) {
		return tx.journalFresh()
	}
	pieces := tx.pieces()
	for {
		view := tx.Groups.Set.View()
		for i, piece := range pieces {
			if err := tx.writePiece(piece, i == len(pieces)-1); err != nil {
				return err
			}
		}
		// An earlier piece may have been lost with a member that went and came back.
		if len(pieces) == 1 || tx.Groups.Set.View() == view {
			return nil
		}
		tx.sent = nil
	}
}

func (tx *Tx) journalFresh() error {
	tx.CountSkips()
	tx.queueFresh(tx.fresh)
	err := encodeAll(tx.fresh)
	for _, w := range tx.writes {
		for i, element := range w.Blocks {
			w.region.Put(w.place(i), column.Keep(element))
		}
		tx.Groups.later[w.region.HolderIDs[w.Column.ID.Column]] += format.Elements(len(w.Blocks)).Bytes()
	}
	return err
}

// pieces puts the fresh stripes in the order in which they lie on the disks, and cuts them so that
// the parity of each piece takes two regions' worth of memory: 8 MiB. There is at least one.
func (tx *Tx) pieces() (pieces [][]*freshStripe) {
	slices.SortFunc(tx.fresh, func(a, b *freshStripe) int {
		return cmp.Or(cmp.Compare(a.ID.Group, b.ID.Group), cmp.Compare(a.stripe, b.stripe))
	})
	first, parity := 0, format.Elements(0)
	for i, f := range tx.fresh {
		if parity >= 2*tx.Scale().Region {
			pieces, first, parity = append(pieces, tx.fresh[first:i]), i, 0
		}
		parity += format.Elements(f.Parity()) * f.StripeColumn()
	}
	return append(pieces, tx.fresh[first:])
}

// writePiece writes what is queued and some fresh stripes, on all members at once.
// With flush it also syncs all that was sent.
func (tx *Tx) writePiece(stripes []*freshStripe, flush bool) error {
	tx.queueFresh(stripes)
	tx.CountSkips()
	byMember := map[*members.Member][]*write{}
	for _, w := range tx.writes {
		m, file := w.region.Holders[w.Column.ID.Column], column.File{Column: w.Column.ID}
		byMember[m] = append(byMember[m], w)
		if !slices.Contains(tx.unsynced[m], file) {
			tx.unsynced[m] = append(tx.unsynced[m], file)
		}
	}
	encode := sync.OnceValue(func() error { return encodeAll(stripes) })
	var errs [2]error
	jobs := [2]func() error{encode, func() error {
		return tx.Each(func(m *members.Member) error {
			err := writeTo(tx.Groups.Shelf(m), byMember[m], encode)
			if err != nil || !flush || len(tx.unsynced[m]) == 0 || encode() != nil {
				return err
			}
			return tx.Groups.Shelf(m).Sync(tx.unsynced[m])
		})
	}}
	tx.Groups.Set.Parallel(len(jobs), func(i int) { errs[i] = jobs[i]() })
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	if tx.Interrupted() {
		return ErrInterrupted
	}
	for _, w := range tx.writes {
		if last := len(w.Blocks) - 1; !w.region.Vouches(w.place(last), w.Blocks[last]) {
			panic("stripe: an element changed while it was being written")
		}
		tx.sent = append(tx.sent, format.Touch{Column: w.Column.ID, Start: w.Start, Count: format.Elements(len(w.Blocks)), Direct: true})
	}
	tx.writes = nil
	tx.parity.Release()
	clear(tx.lastRun)
	return nil
}

// Interrupted is whether the members are no longer as the Tx needs them.
func (tx *Tx) Interrupted() bool {
	return tx.steady != nil && tx.steady != tx.Groups.Set.View() ||
		slices.ContainsFunc(tx.Required, func(m *members.Member) bool { return !m.In() })
}

// writeTo writes data while it is being encoded, and then parity. If encoding fails, it is not the member's fault.
func writeTo(shelf column.Shelf, writes []*write, encode func() error) error {
	var data, parity []column.Run
	for _, w := range writes {
		if w.Column.ID.Column < w.region.K {
			data = append(data, w.Run)
		} else {
			parity = append(parity, w.Run)
		}
	}
	if len(data) > 0 {
		if err := shelf.Write(data, disk.Direct); err != nil {
			return err
		}
	}
	if len(parity) == 0 || encode() != nil {
		return nil
	}
	return shelf.Write(parity, disk.Direct)
}
