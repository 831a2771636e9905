package engine

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
	"ecfs/stripe"
)

const (
	// watchTick is how often idle members are let go of. Every second tick they are looked at.
	watchTick = 500 * time.Millisecond
	// While programs are busy, background work rests restRatio times as long as it ran.
	restRatio = 3
	maxRest   = 2 * time.Second
)

func (p *Pool) start() {
	loops := []func(){p.watchLoop, p.releaseLoop, p.announceLoop, p.tablesLoop}
	if p.writable() {
		loops = append(loops, p.commitLoop, p.workLoop)
	}
	for _, loop := range loops {
		p.loops.Go(func() {
			defer func() {
				if bug := recover(); bug != nil {
					p.log.Error("internal error", "stack", string(debug.Stack()))
					_ = p.fail(fmt.Errorf("internal error: %v; the members are as of the last commit, so mount the pool again", bug))
				}
			}()
			loop()
		})
	}
}

// pause reports false if the pool is closing. Either channel may be nil.
func (p *Pool) pause(wake <-chan struct{}, timer <-chan time.Time) bool {
	select {
	case <-p.stop:
	case <-wake:
	case <-timer:
	}
	return !p.closing.Load()
}

func (p *Pool) commitLoop() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for ticking := true; p.pause(p.rounds.due, ticker.C); {
		// Cleared first, so that a change that comes too late for this step arms it again.
		if !p.rounds.asked() {
			p.pace.armed.Store(false)
		}
		_, waiting := p.commitStep()
		if waiting {
			p.pace.armed.Store(true)
		}
		if waiting && !ticking {
			ticker.Reset(tick)
		} else if !waiting {
			ticker.Stop()
		}
		ticking = waiting
	}
}

func (p *Pool) releaseLoop() {
	ticker := time.NewTicker(watchTick)
	defer ticker.Stop()
	for p.pause(nil, ticker.C) {
		p.set.ReleaseIdle()
	}
}

func (p *Pool) watchLoop() {
	ticker := time.NewTicker(2 * watchTick)
	defer ticker.Stop()
	for p.watch(); p.pause(p.machine.Host.Changes(), ticker.C); {
		p.watch()
	}
}

// sight is what the pool's free space depends on, besides its own commits.
type sight struct {
	free    int64  // the sum of the members' free bytes
	version uint64 // of their states
}

func (p *Pool) sight() sight {
	seen := sight{version: p.set.Version()}
	for _, m := range p.set.All() {
		seen.free += m.View().Free
	}
	return seen
}

// watch notices members that have gone or come back, and space that others have taken or freed.
func (p *Pool) watch() {
	p.set.Look()
	if p.store.Health().Suspended {
		p.set.Retry()
	}
	p.set.RetryPassing()
	p.set.Attach()
	p.workDue.send()
	p.tablesDue.send()
	p.store.Rest()
	if !p.commitLock.TryLock() {
		return
	}
	defer p.commitLock.Unlock()
	if !p.writable() {
		p.set.Resume()
	}
	if p.sight() != p.lastSeen {
		p.refresh()
	}
}

func (p *Pool) announceLoop() {
	for p.pause(p.stateChanged, nil) {
		p.rounds.wakeAll()
		p.rounds.due.send()
		p.workDue.send()
		p.announce()
	}
}

func (p *Pool) workLoop() {
	for p.pause(p.workDue, nil) {
		for !p.closing.Load() {
			start, requests := time.Now(), p.files.Requests()
			if !p.workStep() {
				break
			}
			if p.files.Requests() != requests {
				p.pause(nil, time.After(min(maxRest, restRatio*time.Since(start))))
			}
		}
		if due, ok := p.worker.NextDue(); ok && time.Until(due) < 2*watchTick {
			time.AfterFunc(max(tick, time.Until(due)), p.workDue.send)
		}
	}
}

func (p *Pool) workStep() bool {
	if p.err() != nil {
		return false
	}
	// Each step may add a table, which on a full member would use up what is set aside.
	_, _ = committer{p}.Merge() // the worker knows what to do in a suspended pool
	version := p.set.Version()
	worked, err := p.worker.Step()
	if worked {
		p.announce()
	}
	if unserved := errors.Is(err, meta.ErrNoCopy) || errors.Is(err, ErrSuspended); unserved && (p.set.Version() != version || p.store.Health().Suspended) {
		return false // unless a commit met this, which has failed the pool, the step can be taken again
	}
	return p.fail(err) == nil && worked
}

// Step does one round of all that the loops of a pool that is not Manual do:
// commits and checkpoints that are due, a look at the members, and one piece each of
// background work and of the tables' upkeep. It reports whether there was anything to do.
func (p *Pool) Step() bool {
	p.watch()
	worked := false
	if p.writable() {
		worked, _ = p.commitStep()
		worked = p.workStep() || worked
	}
	worked = p.tablesStep() || worked
	p.announce()
	p.set.ReleaseIdle()
	return worked
}

// workshop is the pool as its background work sees it.
type workshop struct{ *Pool }

func (w workshop) Change(edit func(*stripe.Tx) error) error { return w.change(edit) }
func (w workshop) Closing() bool                            { return w.closing.Load() }
func (w workshop) Random() uint64                           { return w.machine.Random() }
func (w workshop) Tell(kind, member string)                 { w.tell(kind, member) }

func (w workshop) Checkpoint() error {
	if err := w.err(); err != nil {
		return err
	}
	return w.checkpoint(false)
}

func (w workshop) Exclusively(work func() error) error {
	w.commitLock.Lock()
	defer w.commitLock.Unlock()
	if w.closing.Load() {
		return nil
	}
	return work()
}

func (w workshop) NameDamaged(lost []format.Span, recheck bool) error {
	if len(lost) > 0 {
		if err := w.files.MarkDamaged(lost); err != nil {
			return err
		}
	}
	if recheck {
		if err := w.files.RecheckDamaged(); err != nil {
			w.log.Warn("the damaged files could not be read again", "error", err)
		}
	}
	return nil
}
