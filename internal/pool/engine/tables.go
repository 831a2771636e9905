package engine

import (
	"ecfs/journal"
)

// The metadata's tables have a loop of their own, so that no other work can
// starve them. Nothing in this file may be called under the commit lock.

func (p *Pool) tablesLoop() {
	for worked := true; worked && !p.closing.Load() || p.pause(p.tablesDue, nil); {
		worked = p.tablesStep()
	}
}

// tablesStep does a little of whatever the tables and the index need, and reports whether that was anything.
func (p *Pool) tablesStep() bool {
	filled := p.db.FillIndex(p.machine.Clock.Now())
	if !p.writable() || p.hopeless() != nil {
		return filled
	}
	return p.journal.Mend(p.closing.Load) || p.mergeStep() || filled
}

func (p *Pool) pressure() journal.Pressure {
	return journal.Pressure{Pressed: !p.store.HasRoomForMetadata(), Tolerates: p.store.Health().Tolerates}
}

// mergeStep takes one step of a merge, or the checkpoint that ends one.
func (p *Pool) mergeStep() bool {
	if !p.journal.CheckpointDue() {
		return p.journal.MergeStep(p.pressure(), p.closing.Load)
	}
	p.commitLock.Lock()
	defer p.commitLock.Unlock()
	if p.journal.CheckpointDue() && !p.closing.Load() {
		_ = p.checkpointIfAble() // callers find the pool suspended or failed
	}
	return true
}

// Merge has the request that needs the room take the steps itself.
func (c committer) Merge() (mayReplace bool, err error) {
	for !c.store.HasRoomForMetadata() {
		if c.closing.Load() {
			return false, errClosed
		}
		if err := c.hopeless(); err != nil {
			return false, err
		}
		worked := c.mergeStep()
		if worked {
			continue
		}
		left, checkpointHelps := c.journal.Leeway()
		if !checkpointHelps {
			return left, nil
		}
		if err := c.await(placed); err != nil {
			return false, err
		}
	}
	return true, nil
}
