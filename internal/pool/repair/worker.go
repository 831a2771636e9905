// Package repair decides what to rebuild, scrub or move, and does it one small
// step at a time.
//
// It keeps no list of work. Every decision follows from the roster, the shape
// and the groups, which are all durable, so whatever a crash interrupts is simply
// decided again.
package repair

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/journal"
	"ecfs/stripe"
)

// Pool is what the work is done through.
type Pool interface {
	// Exclusively runs work under the commit lock, which Change and Checkpoint need.
	Exclusively(work func() error) error
	// Change makes one commit, with the roster. edit may be nil.
	Change(edit func(*stripe.Tx) error) error
	// Checkpoint puts everything in place, and works out the free space afresh.
	Checkpoint() error
	// NameDamaged records the files that use these elements. With recheck it
	// also forgets those that are whole again. It must not have the lock.
	NameDamaged(lost []format.Span, recheck bool) error
	// Tell announces an event, and the path of the member that it concerns, if any.
	Tell(kind, member string)
	// Closing is whether long work should be given up.
	Closing() bool
	// Random is a new id.
	Random() uint64
}

// Config is a Worker's parts and settings.
type Config struct {
	Pool    Pool
	Set     *members.Set
	Store   *stripe.Store
	Journal *journal.Journal
	Log     *slog.Logger
	// Delay is how long a member may be away before others take its place.
	Delay    time.Duration
	Decode   bool
	NoNarrow bool
}

// patience is how long work that failed, or found no room, is left alone.
const patience = 30 * time.Second

// Worker does a pool's background work. Step is for one goroutine; the other
// methods may be called beside it.
type Worker struct {
	Config

	mu          sync.Mutex
	work        *Progress
	lastRebuild *Rebuild
	scrub       *scrubbing
	calm        calm
	stuck       map[format.GroupID]impasse // groups that found no room
	balanced    format.GroupID             // the last group that balancing has moved
	midSweep    atomic.Bool

	// For Step alone.
	job       job
	sweeping  sweeping
	lost      []format.Span
	mended    map[format.RegionID]bool // with losses, since there last was no suspect
	scrubNext bool
}

// New makes a Worker.
func New(c Config) *Worker {
	return &Worker{Config: c, stuck: map[format.GroupID]impasse{}, mended: map[format.RegionID]bool{}}
}

// Step does the most urgent piece of work, and reports whether there was any.
func (w *Worker) Step() (worked bool, err error) {
	for _, step := range []func() (bool, error){w.takeBack, w.reinstate, w.sweep, w.mendSuspect, w.scrubOrRestore, w.nameRest} {
		if worked, err = step(); worked || err != nil || w.Store.Health().Suspended {
			break
		}
	}
	return worked, err
}

// exclusively runs work unless the pool was suspended while it waited for the lock.
func (w *Worker) exclusively(work func() error) error {
	return w.Pool.Exclusively(func() error {
		if w.Store.Health().Suspended {
			return nil
		}
		return work()
	})
}

func (w *Worker) scrubOrRestore() (bool, error) {
	if w.scrubNext = !w.scrubNext; w.scrubNext {
		if worked, err := w.scrubStep(); worked || err != nil {
			return worked, err
		}
	}
	if worked, err := w.restore(); worked || err != nil {
		return worked, err
	}
	return w.scrubStep()
}

// takeBack resumes or admits the members that have returned.
func (w *Worker) takeBack() (worked bool, err error) {
	isBack := func(v members.View) bool {
		return v.Attached && v.Standing != members.In && (v.Role.Serves() || v.Role == format.Away)
	}
	if len(w.Set.With(isBack)) == 0 {
		return false, nil
	}
	if !w.Store.Health().Suspended {
		for _, m := range w.Set.With(func(v members.View) bool { return isBack(v) && v.Standing == members.Out }) {
			w.Journal.Prepare(m, w.Pool.Closing)
		}
	}
	err = w.Pool.Exclusively(func() error {
		worked = w.Set.Resume()
		back := w.Set.With(func(v members.View) bool { return isBack(v) && v.Standing == members.Out })
		// Admitting takes a commit, for which enough must be there afterwards.
		shape, _ := w.Store.Shape()
		gone := w.Set.With(func(v members.View) bool { return v.Role.Serves() && !v.Attached })
		if len(back) == 0 || len(gone) > shape.Parity || len(w.Set.Standing(members.In)) == 0 {
			return nil
		}
		worked = true
		return w.admit(back, nil)
	})
	return worked, err
}

// reinstate cancels the narrowing of members that were back by the time of the mount.
func (w *Worker) reinstate() (bool, error) {
	back := w.Set.With(func(v members.View) bool { return v.Role == format.Narrowing && v.Standing == members.In })
	if len(back) == 0 {
		return false, nil
	}
	return true, w.exclusively(func() error {
		for _, m := range back {
			m.Update(func(e *format.Member) { e.Role = format.Active })
		}
		return w.saveRoster()
	})
}

// admit makes attached members In, with all that they missed marked as stale.
// also, which may be nil, adds to the same commit.
func (w *Worker) admit(all []*members.Member, also func(*stripe.Tx) error) error {
	synced := map[*members.Member]format.Commit{}
	for _, m := range all {
		commit, err := w.Journal.Admit(m)
		if err != nil {
			m.Refuse(err)
			continue
		}
		synced[m] = commit
		if role := m.View().Role; role != format.Leaving {
			m.Update(func(e *format.Member) { e.Role = format.Active })
		}
	}
	if len(synced) == 0 && also == nil {
		return nil
	}
	err := w.Pool.Change(func(tx *stripe.Tx) error {
		for _, m := range all {
			if commit, ok := synced[m]; ok {
				tx.MarkStale(m, commit)
			}
		}
		if also != nil {
			if err := also(tx); err != nil {
				return err
			}
		}
		return w.follow(tx)
	})
	if err != nil {
		return err
	}
	w.Sweep(all)
	return w.Pool.Checkpoint()
}

// mendSuspect writes back what a read has found bad.
func (w *Worker) mendSuspect() (bool, error) {
	id, ok := w.Store.NextSuspect()
	if !ok {
		clear(w.mended)
		return false, nil
	}
	out, err := w.mend(id)
	// Naming the files reads them, which may make the region suspect again.
	if !w.mended[id] {
		w.lost = append(w.lost, out.Lost...)
		w.mended[id] = len(out.Lost) > 0
	}
	_, more := w.Store.NextSuspect()
	return true, errors.Join(err, w.nameLost(!more))
}

func (w *Worker) mend(id format.RegionID) (out stripe.Outcome, err error) {
	err = w.exclusively(func() error {
		return w.Pool.Change(func(tx *stripe.Tx) (err error) {
			out, err = tx.Mend(id)
			return err
		})
	})
	if out.Rebuilt > 0 {
		w.Log.Warn("damage was repaired", "group", id.Group, "region", id.Number, "bytes", out.Rebuilt)
	}
	return out, err
}

// lostBatch is how many lost spans are gathered before the files are looked
// for, since that takes a scan of all extents.
const lostBatch = 4096

func (w *Worker) nameLost(now bool) error {
	if len(w.lost) == 0 || !now && len(w.lost) < lostBatch {
		return nil
	}
	return w.name(false)
}

// name keeps the lost spans until their files have been looked for.
func (w *Worker) name(recheck bool) error {
	err := w.Pool.NameDamaged(w.lost, recheck)
	if err == nil {
		w.lost = nil
	}
	return err
}

// nameRest makes up for a naming that an outage has cut short.
func (w *Worker) nameRest() (bool, error) { return len(w.lost) > 0, w.nameLost(true) }
