// Package mend restores what a pool has lost, and moves what it has: it
// rebuilds columns, rewrites groups, verifies regions and audits the whole.
//
// Each step is one commit. A step that meets data beyond repair records a wound
// in that commit, and gives nothing up while a member that may hold it is merely absent.
//
// A step is a pipeline of batches, so that no disk waits for another: the next
// batch is read while the last is written or checked. Only two are in memory,
// and the members are flushed once for the whole step.
package mend

import (
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
	"ecfs/stripe/group"
)

// More is asked between the batches of a step, with the bytes that it has read
// from all members so far, and says whether it may go on. It may be called on any goroutine.
type More func(read int64) bool

// steadily runs a step that sends its writes as it goes. What it found holds only
// if no member came or went meanwhile, and so do its errors.
func steadily(tx *stripe.Tx, step func() (Outcome, error)) (Outcome, error) {
	tx.Repairs = true
	if err := tx.Steady(); err != nil {
		return Outcome{}, err
	}
	out, err := step()
	if tx.Interrupted() {
		return Outcome{}, stripe.ErrInterrupted
	}
	return out, err
}

// Cost counts column elements as they are really read, combined and written, in bytes.
type Cost struct{ Rebuilt, Read, Transferred int64 }

// Add sums two costs.
func (c Cost) Add(d Cost) Cost {
	return Cost{c.Rebuilt + d.Rebuilt, c.Read + d.Read, c.Transferred + d.Transferred}
}

// Outcome is what one step of work did.
type Outcome struct {
	Cost
	// Lost is the bytes in use that were found to be beyond repair.
	Lost int64
	// Mended is the members on which the step has written over damage.
	Mended []*members.Member
	// Wounded says that the step has recorded a new wound, and Healed that it has taken one back.
	Wounded, Healed bool
	// Finished says that the layout or group needs no further step.
	Finished bool
}

// losses is elements that are beyond repair.
type losses []format.Span

func (s *losses) add(l *group.Layout, e format.Elements) {
	if n := len(*s) - 1; n >= 0 && (*s)[n].End() == e {
		(*s)[n].Count++
	} else {
		*s = append(*s, format.Span{Group: l.ID.Group, Start: e, Count: 1})
	}
}

func (s losses) bytes() (n int64) {
	for _, span := range s {
		n += span.Count.Bytes()
	}
	return n
}

// wound records a region's losses.
func (o *Outcome) wound(edit *group.Edit, id format.RegionID, lost losses) error {
	news, err := edit.Wound(id, lost)
	o.Lost, o.Wounded = o.Lost+lost.bytes(), o.Wounded || news
	return err
}
