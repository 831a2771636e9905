package stripe

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/space"
	"ecfs/stripe/column"
	"ecfs/stripe/geometry"
	"ecfs/stripe/group"
)

// journalledWrites is the most elements of fresh stripes, on one member, that go
// through the journal, so that a small commit needs one round of flushes.
const journalledWrites = 64

var (
	// ErrDeclined marks the errors after which nothing has changed, and the pool may go on.
	ErrDeclined = errors.New("the step was not taken")
	// ErrInterrupted means that a member which was to take moved data went out.
	ErrInterrupted = fmt.Errorf("%w: a member went out while data was being moved onto it", ErrDeclined)
)

// Tx is the store's part of one commit. An error from any method ends it, and
// unless that is ErrDeclined the store must not be used any more.
type Tx struct {
	*group.Edit
	members.Crew
	// Groups is the groups as they were before.
	Groups *Writer
	// Budget is what is left. It goes back to the store when the Tx is sealed.
	Budget space.Budget
	// Memory lasts until Done.
	Memory column.Arena
	// Repairs says that the writes mend something, so that they never go through the journal.
	Repairs bool
	// Required is the members without which the writes are not worth committing.
	Required []*members.Member

	readings []*group.Reading
	used     format.Elements // reservations that became stored elements
	frees    []format.Span
	moving   format.Elements // overwritten elements that will get new places
	// journalled counts the updates of tall stripes, by member.
	journalled map[format.MemberID]format.Elements

	// writes go straight to their places, and are synced before the commit.
	writes  []*write
	lastRun map[*column.Column]*write
	fresh   []*freshStripe
}

// write is a run of elements in one region of one column.
type write struct {
	column.Run
	region *group.RegionEdit
}

func (w *write) place(i int) geometry.Place {
	return geometry.Place{Column: w.Column.ID.Column, Index: w.Start + format.Elements(i)}
}

// Begin starts a commit, whose metadata goes into the batch.
func (w *Writer) Begin(batch *meta.Batch, commit format.Commit, crew members.Crew) *Tx {
	return &Tx{
		Edit: w.Editor.Begin(batch, commit), Crew: crew, Groups: w, Budget: w.store.Budget(),
		lastRun: map[*column.Column]*write{}, journalled: map[format.MemberID]format.Elements{},
	}
}

// SetShape changes what groups should be like.
func (tx *Tx) SetShape(shape format.Shape) error {
	tx.Groups.allocator = allocator{}
	return tx.Edit.SetShape(shape)
}

// NewReading starts one whose elements last until Done.
func (tx *Tx) NewReading(l *group.Layout, how disk.Access) *group.Reading {
	tx.readings = append(tx.readings, l.NewReading(how))
	return tx.readings[len(tx.readings)-1]
}

// Free lets go of stored elements. It reads nothing from the members.
func (tx *Tx) Free(extent format.Extent) error {
	tx.frees = append(tx.frees, extent.Span)
	return nil
}

// Restore writes an element where nothing good is stored: its place has no sum,
// or has the very sum of this element. The buffer must stay as it is until Done.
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

// Seal writes and syncs what goes straight to its place, puts the store's
// metadata in the batch, and shows it all to readers. The result, with the
// batch, must be the journal's next commit.
func (tx *Tx) Seal() (format.Contents, error) {
	contents := format.Contents{Blocks: map[format.MemberID][]format.Block{}}
	if err := tx.applyFrees(); err != nil {
		return contents, err
	}
	tx.CountSkips()
	if err := tx.flushWrites(); err != nil {
		return contents, err
	}
	for _, w := range tx.writes {
		if last := len(w.Blocks) - 1; !w.region.Vouches(w.place(last), w.Blocks[last]) {
			panic("stripe: an element changed while it was being written")
		}
		contents.Touched = append(contents.Touched, format.Touch{Column: w.Column.ID, Start: w.Start, Count: format.Elements(len(w.Blocks)), Direct: true})
	}
	tx.Groups.store.Post(tx.Budget, tx.used)
	return contents, tx.Publish(&contents)
}

// Done ends the Tx, once its commit is durable or it was given up unsealed.
func (tx *Tx) Done() {
	tx.Memory.Release()
	for _, r := range tx.readings {
		r.Release()
	}
	tx.Edit.Done()
}

// applyFrees comes last, so that nothing freed is used again in the same commit.
func (tx *Tx) applyFrees() error {
	for _, span := range tx.frees {
		err := tx.Groups.Group(span.Group).Parts(span, func(l *group.Layout, start, end format.Elements) error {
			return tx.SetLive(l, start, end, false)
		})
		if err != nil && !errors.Is(err, format.ErrLost) { // deleting works, even for an extent that leads nowhere
			return err
		}
	}
	return nil
}

func (tx *Tx) flushWrites() error {
	byMember := map[*members.Member][]*write{}
	counts, most := map[*members.Member]int{}, 0
	for _, w := range tx.writes {
		m := w.region.Holders[w.Column.ID.Column]
		byMember[m] = append(byMember[m], w)
		counts[m] += len(w.Blocks)
		most = max(most, counts[m])
	}
	encode := sync.OnceValue(tx.encodeFresh)
	if most == 0 || !tx.Repairs && most <= min(journalledWrites, 4*int(tx.Groups.store.scale.Symbol)) {
		err := encode()
		tx.journalWrites()
		return err
	}
	var errs [2]error
	jobs := [2]func() error{encode, func() error {
		return tx.Each(func(m *members.Member) error { return writeAll(tx.Groups.Shelf(m), byMember[m], encode) })
	}}
	tx.Groups.Set.Parallel(len(jobs), func(i int) { errs[i] = jobs[i]() })
	err := errors.Join(errs[:]...)
	if err == nil && slices.ContainsFunc(tx.Required, func(m *members.Member) bool { return !m.In() }) {
		return ErrInterrupted
	}
	return err
}

func (tx *Tx) journalWrites() {
	for _, w := range tx.writes {
		for i, element := range w.Blocks {
			w.region.Put(w.place(i), column.Keep(element))
		}
		tx.Groups.later[w.region.HolderIDs[w.Column.ID.Column]] += format.Elements(len(w.Blocks)).Bytes()
	}
	tx.writes = nil
}

// writeAll writes data while it is being encoded, and then parity. If encoding fails, it is not the member's fault.
func writeAll(shelf column.Shelf, writes []*write, encode func() error) error {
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
	if len(parity) > 0 && encode() == nil {
		if err := shelf.Write(parity, disk.Direct); err != nil {
			return err
		}
		data = append(data, parity...)
	}
	if len(data) == 0 {
		return nil
	}
	return shelf.Sync(column.FilesOf(data))
}
