package engine

import (
	"sync"
	"sync/atomic"
	"time"
)

// stage is how far a round of committing has come.
type stage int

const (
	drained stage = iota // it has taken over the buffered changes
	durable              // they are in the journal
	placed               // they are in place, and what they freed can be used
	stages
)

// rounds lets callers wait for the next round of the commit loop. All who come
// while one is under way share the next.
type rounds struct {
	mu      sync.Mutex
	moved   [stages]sync.Cond
	begun   uint64
	reached [stages]uint64 // the last round that got to each stage
	wanted  [stages]uint64 // the last that someone waits for
	ended   bool
	due     signal
}

func (r *rounds) init() {
	r.due = newSignal()
	for s := range stages {
		r.moved[s].L = &r.mu
	}
}

// ask has the next round go as far as a stage, and gives its number.
func (r *rounds) ask(s stage) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wanted[s] = r.begun + 1
	r.due.send()
	return r.begun + 1
}

// asked is whether anyone waits for a round that has not got that far.
func (r *rounds) asked() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.wanted[drained] > r.reached[drained] || r.wanted[durable] > r.reached[durable] || r.wanted[placed] > r.reached[placed]
}

// begin starts a round, and says whether it must go on to placed.
func (r *rounds) begin() (place bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.begun++
	return r.wanted[placed] > r.reached[placed]
}

func (r *rounds) reach(s stage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for earlier := range s + 1 {
		r.reached[earlier] = r.begun
		r.moved[earlier].Broadcast()
	}
}

// wait returns when a round has reached a stage, or hopeless gives an error.
func (r *rounds) wait(round uint64, s stage, hopeless func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.reached[s] < round {
		if r.ended {
			return errClosed
		}
		if err := hopeless(); err != nil {
			return err
		}
		r.moved[s].Wait()
	}
	return nil
}

func (r *rounds) wakeAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for s := range stages {
		r.moved[s].Broadcast()
	}
}

func (r *rounds) end() {
	r.mu.Lock()
	r.ended = true
	r.mu.Unlock()
	r.wakeAll()
}

const (
	// tick is how often the commit loop looks at the time, while anything is unplaced.
	tick = 100 * time.Millisecond
	// A change is committed once requests have paused for commitPause, or after commitAge.
	commitPause = 150 * time.Millisecond
	commitAge   = 4 * time.Second
	// It is put in place once commits have paused for placePause, and freed space comes back after placeAge.
	placePause = 250 * time.Millisecond
	placeAge   = 5 * time.Second
)

// pace knows since when changes have been waiting.
type pace struct {
	changes atomic.Uint64
	armed   atomic.Bool // whether the commit loop is ticking

	// For the commit loop alone.
	seen        uint64
	first, last time.Time
}

func (p *pace) arm(r *rounds) {
	if !p.armed.Load() && !p.armed.Swap(true) {
		r.due.send()
	}
}

// commitDue is whether the changes that are waiting have waited long enough.
func (p *pace) commitDue(now time.Time) bool {
	if changes := p.changes.Load(); changes != p.seen || p.first.IsZero() {
		if p.seen, p.last = changes, now; p.first.IsZero() {
			p.first = now
		}
	}
	return now.Sub(p.last) >= commitPause || now.Sub(p.first) >= commitAge
}

// committer is the pool as its files see it.
type committer struct{ *Pool }

func (c committer) Commit() error  { return c.await(durable) }
func (c committer) Drain() error   { return c.await(drained) }
func (c committer) Reclaim() error { return c.await(placed) }

func (c committer) Changed() {
	c.pace.changes.Add(1)
	c.pace.arm(&c.rounds)
}

// Sync returns once everything written so far is durable and in place, and files
// whose damage was overwritten count as whole.
func (p *Pool) Sync() error {
	if err := p.files.RecheckEdited(); err != nil {
		p.log.Warn("the damaged files could not be read again", "error", err)
	}
	return p.await(placed)
}

func (p *Pool) await(s stage) error {
	if !p.writable() {
		return nil
	}
	round := p.rounds.ask(s)
	if p.machine.Manual {
		p.commitStep()
	}
	return p.rounds.wait(round, s, p.hopeless)
}

func (p *Pool) hopeless() error {
	if err := p.err(); err != nil || !p.store.Health().Suspended {
		return err
	}
	return ErrSuspended
}

// commitStep commits and places what is asked for or due. It reports whether it
// did anything, and whether anything is left for later.
func (p *Pool) commitStep() (worked, waiting bool) {
	p.commitLock.Lock()
	defer p.commitLock.Unlock()
	if p.hopeless() != nil {
		return false, true
	}
	now, dirty := p.machine.Clock.Now(), p.files.Dirty()
	if !dirty {
		p.pace.first = time.Time{}
	}
	if p.rounds.asked() || dirty && p.pace.commitDue(now) {
		p.round()
		return true, true
	}
	if p.journal.At() == p.journal.Base() || p.journal.Congested() {
		return false, dirty
	}
	if !dirty && now.Sub(p.times.commit) >= placePause || p.store.Freeing() && now.Sub(p.times.checkpoint) >= placeAge {
		return p.checkpointIfAble() == nil, true
	}
	return false, true
}

// round leaves errors to those who wait for it: they find the pool suspended or failed.
func (p *Pool) round() {
	place := p.rounds.begin()
	if p.pace.first = (time.Time{}); p.files.Dirty() && p.commitFiles() != nil {
		return
	}
	p.rounds.reach(durable)
	switch {
	case !place:
		_ = p.checkpointIfFull()
	case p.journal.At() == p.journal.Base():
		p.refresh()
		p.rounds.reach(placed)
	case p.hopeless() == nil && p.checkpoint(false) == nil:
		p.rounds.reach(placed)
	}
}
