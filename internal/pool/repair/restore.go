package repair

import (
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"ecfs/internal/base/format"
	"ecfs/stripe"
)

// The kinds of work that have a Progress.
const (
	Rebuilding = "rebuild"
	Moving     = "move"
	Scrubbing  = "scrub"
)

// Progress is how far some work has come, in bytes.
type Progress struct {
	Kind        string
	Done, Total int64
	Started     time.Time
}

// Rebuild is what a rebuild has cost.
type Rebuild struct {
	stripe.Cost
	Took time.Duration
}

// job is the layout or group being worked on. It goes on without a new plan as
// long as no member comes or goes.
type job struct {
	step    func() (finished bool, err error)
	version uint64
}

// Work gives the rebuild or move that is under way, and the last rebuild. Either may be nil.
func (w *Worker) Work() (work *Progress, last *Rebuild) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return clone(w.work), clone(w.lastRebuild)
}

// Working is whether a rebuild, a move or a scrub is under way.
func (w *Worker) Working() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.work != nil || w.scrub != nil && !w.scrub.Finished && !w.scrub.Paused
}

func clone[T any](p *T) *T {
	if p == nil {
		return nil
	}
	c := *p
	return &c
}

// restore takes one step towards full redundancy and the pool's shape.
func (w *Worker) restore() (worked bool, err error) {
	if w.job.step == nil || w.job.version != w.Set.Version() {
		w.job = job{}
		if worked, err = w.decide(); w.job.step == nil || err != nil {
			return worked, err
		}
	}
	err = w.exclusively(func() error {
		if w.job.version != w.Set.Version() {
			return nil
		}
		finished, err := w.job.step()
		if finished {
			w.job = job{}
		}
		return err
	})
	return true, errors.Join(err, w.nameLost(false))
}

// decide starts the next job, or makes the next change to the roster.
func (w *Worker) decide() (worked bool, err error) {
	version := w.Set.Version()
	p := w.plan()
	switch {
	case w.settlement(p) != nil:
		// Groups may come and go until the lock is held, so it is planned again then.
		return true, w.exclusively(func() error {
			if settle := w.settlement(w.plan()); settle != nil {
				return settle()
			}
			return nil
		})
	case len(p.rebuilds) > 0:
		var total int64
		for _, l := range p.rebuilds {
			total += l.ColumnBytes * int64(len(l.Behind))
		}
		w.job = job{func() (bool, error) { return w.rebuild(p.rebuilds[0].ID) }, version}
		return true, w.begin(Rebuilding, total)
	case len(p.moves) > 0:
		var total int64
		for _, m := range p.moves {
			total += m.DataBytes
		}
		w.job = job{func() (bool, error) { return w.move(p.moves[0]) }, version}
		return true, w.begin(Moving, total)
	}
	return w.end()
}

// settlement is the change to the roster or the shape that is due, if any.
func (w *Worker) settlement(p plan) func() error {
	for _, r := range p.remedies {
		if r.apply != nil && !w.Set.Clock.Now().Before(r.Due) {
			return r.apply
		}
	}
	shape, _ := w.Store.Shape()
	moving := len(p.rebuilds)+len(p.moves) > 0 || p.waiting
	switch {
	case len(p.emptied) > 0:
		return func() error { return w.dismiss(p.emptied[0]) }
	case !moving && len(p.blocked) > 0 && shape.Stopped == "" && len(w.inRole(format.Narrowing)) == 0:
		var bytes int64
		for _, l := range p.blocked {
			bytes += l.DataBytes
		}
		return func() error {
			return w.stop(fmt.Sprintf("there is no room to move the last %s; all of it stays where it is", humanize.IBytes(uint64(bytes))))
		}
	case p.balanced:
		return func() error { return w.changeShape(func(s *format.Shape) { s.Balance = false }) }
	}
	return nil
}

// begin notes that work of some kind goes on, with so many bytes left.
func (w *Worker) begin(kind string, left int64) error {
	if work, _ := w.Work(); work != nil && work.Kind != kind {
		if _, err := w.end(); err != nil {
			return err
		}
	}
	w.mu.Lock()
	started := w.work == nil
	if started {
		w.work = &Progress{Kind: kind, Started: w.Set.Clock.Now()}
		if kind == Rebuilding {
			w.lastRebuild = &Rebuild{}
		}
	}
	w.work.Total = w.work.Done + left
	w.mu.Unlock()
	if started {
		w.Pool.Tell(kind+"-started", "")
	}
	return nil
}

func (w *Worker) end() (bool, error) {
	work, _ := w.Work()
	if work == nil {
		return false, nil
	}
	err := errors.Join(w.nameLost(true), w.exclusively(w.Pool.Checkpoint))
	w.mu.Lock()
	w.work = nil
	w.mu.Unlock()
	w.Pool.Tell(work.Kind+"-finished", "")
	return true, err
}

func (w *Worker) advance(bytes int64, out stripe.Outcome) {
	w.lost = append(w.lost, out.Lost...)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.work.Done += bytes
	w.work.Total = max(w.work.Total, w.work.Done)
	if w.work.Kind == Rebuilding {
		w.lastRebuild = &Rebuild{w.lastRebuild.Add(out.Cost), w.Set.Clock.Now().Sub(w.work.Started)}
	}
}

func (w *Worker) rebuild(id format.LayoutID) (finished bool, err error) {
	var out stripe.Outcome
	err = w.Pool.Change(func(tx *stripe.Tx) (err error) {
		out, err = tx.Rebuild(id, w.Decode)
		return err
	})
	w.advance(out.Rebuilt, out)
	return out.Finished, err
}

func (w *Worker) move(m move) (finished bool, err error) {
	var out stripe.Outcome
	step := func(tx *stripe.Tx) (err error) {
		out, err = tx.Rewrite(m.ID.Group, m.onto)
		return err
	}
	if err = w.Pool.Change(step); errors.Is(err, stripe.ErrNoRoom) {
		// The old places of what has moved so far come back with a checkpoint.
		if err = w.Pool.Checkpoint(); err == nil {
			err = w.Pool.Change(step)
		}
	}
	switch {
	case errors.Is(err, stripe.ErrInterrupted) && w.job.version != w.Set.Version():
		w.Sweep(w.Set.All())
		return true, nil
	case errors.Is(err, stripe.ErrNoRoom), errors.Is(err, stripe.ErrInterrupted): // no member went, so the new place is ruined
		now := w.impasseNow()
		w.mu.Lock()
		defer w.mu.Unlock()
		w.stuck[m.ID.Group] = now
		return true, nil
	case err != nil:
		return true, err
	}
	w.advance(out.Read, out)
	if !out.Finished {
		return false, nil
	}
	w.mu.Lock()
	if clear(w.stuck); m.balance {
		w.balanced = m.ID.Group
	}
	w.mu.Unlock()
	return true, w.Pool.Checkpoint()
}
