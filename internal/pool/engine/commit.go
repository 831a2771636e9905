package engine

import (
	"errors"
	"slices"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/stripe"
)

// Everything in this file needs the commit lock.

const (
	// pendingBytes bounds the memory of what waits for a checkpoint: blocks, and again metadata.
	pendingBytes = 16 << 20
	// spaceAge is how old the figures of free space may get.
	spaceAge = time.Second
)

// commitFiles commits what programs have changed.
func (p *Pool) commitFiles() error {
	if p.store.Health().Suspended {
		return ErrSuspended
	}
	if p.machine.Clock.Now().Sub(p.times.refresh) > spaceAge {
		p.refresh()
	}
	frozen := p.files.Freeze()
	p.rounds.reach(drained)
	tx := p.store.Begin(frozen.Batch(), p.journal.Next())
	defer tx.Done()
	err := frozen.Allocate(tx)
	var change format.Contents
	if err == nil {
		change, err = tx.Seal()
	}
	if err == nil {
		err = p.append(frozen.Batch(), change)
	}
	if err != nil {
		return p.fail(err)
	}
	frozen.Done()
	return nil
}

// change commits an edit that no program has asked for. It leaves the files' changes waiting.
func (p *Pool) change(edit func(*stripe.Tx) error) error {
	if err := p.err(); err != nil {
		return err
	}
	batch := p.db.Begin()
	tx := p.store.Begin(batch, p.journal.Next())
	defer tx.Done()
	var change format.Contents
	var err error
	if edit != nil {
		err = edit(tx)
	}
	if err == nil {
		change, err = tx.Seal()
	}
	if errors.Is(err, stripe.ErrNoRoom) || errors.Is(err, stripe.ErrInterrupted) {
		batch.Abandon()
		return err
	}
	if err == nil {
		err = p.append(batch, change)
	}
	if err != nil {
		return p.fail(err)
	}
	// Members that are Joining get the checkpoint that follows in any case.
	if len(p.set.Standing(members.Joining)) > 0 {
		return nil
	}
	return p.checkpointIfFull()
}

// append makes a batch durable, with the roster if that has changed.
func (p *Pool) append(batch *meta.Batch, change format.Contents) error {
	if roster, changed := p.set.Unsaved(); changed {
		batch.Put(format.RosterKey(), format.Marshal(&roster))
	}
	if batch.Empty() {
		batch.Commit()
		return nil
	}
	change.Batch = batch.Encode()
	if err := p.err(); err != nil { // the batch may hold half of what a request panicked in
		return err
	}
	if err := p.journal.Commit(change); err != nil {
		return err
	}
	batch.Commit()
	leftBehind := slices.ContainsFunc(p.witnessed, func(m *members.Member) bool { return m.Standing() == members.Out })
	// If all members are Joining, none has the commit before the checkpoint that follows.
	if leftBehind && len(p.set.Standing(members.In, members.Down)) > 0 {
		p.writeWitness()
	}
	p.times.commit = p.machine.Clock.Now()
	p.pace.arm(&p.rounds)
	return nil
}

func (p *Pool) checkpointIfFull() error {
	longest, blocks := p.journal.Fill()
	memory, encoded := p.db.RecentBytes()
	if longest < p.store.Allowance()/2 && blocks < pendingBytes && memory < pendingBytes && !p.store.Pressed() {
		if encoded-p.recentSeen > p.store.Allowance()/16 {
			p.refresh() // metadata needs no reservation, so it must not grow far unseen
		}
		return nil
	}
	return p.checkpointIfAble()
}

// checkpointIfAble leaves everything in the journal while the pool is suspended.
func (p *Pool) checkpointIfAble() error {
	if err := p.err(); err != nil || p.store.Health().Suspended {
		return err
	}
	return p.checkpoint(false)
}

func (p *Pool) checkpoint(clean bool) error {
	if err := p.journal.Checkpoint(p.store.Place, clean); err != nil {
		return p.fail(err)
	}
	freeing := p.store.Freeing()
	p.store.Placed()
	if freeing {
		p.journal.RetakeRoom()
	}
	p.set.UpdateLabels(p.journal.At().Commit, false)
	for _, m := range p.set.Standing(members.In) {
		if !slices.Contains(p.witnessed, m) {
			p.witnessed = append(p.witnessed, m)
		}
	}
	p.times.checkpoint = p.machine.Clock.Now()
	p.refresh()
	p.tablesDue.send()
	return nil
}

// refresh works out the free space afresh.
func (p *Pool) refresh() {
	toMerge := p.journal.RoomToMerge()
	p.set.Look()
	p.lastSeen = p.sight()
	_, p.recentSeen = p.db.RecentBytes()
	p.store.Refresh(toMerge, false)
	p.times.refresh = p.machine.Clock.Now()
}
