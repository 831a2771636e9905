package repair

import (
	"errors"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

// Scrub describes a scrub.
type Scrub struct {
	Done, Total      int64
	Took             time.Duration
	Paused, Finished bool
	Repaired, Lost   int64
	// MetadataLost says that some metadata is good on no member, nor in the index.
	MetadataLost bool
}

type scrubbing struct {
	Scrub
	metadataDone bool
	next         format.RegionID
}

// Scrubbed describes the scrub that is under way or ended last, or gives nil.
func (w *Worker) Scrubbed() *Scrub {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.scrub == nil {
		return nil
	}
	return clone(&w.scrub.Scrub)
}

// StartScrub starts a scrub, unless one is under way, which it resumes.
func (w *Worker) StartScrub() {
	var total int64
	for _, l := range w.Store.Layouts() {
		total += l.ColumnBytes * int64(len(l.Members))
	}
	w.mu.Lock()
	started := w.scrub == nil || w.scrub.Finished
	if started {
		w.scrub = &scrubbing{Scrub: Scrub{Total: total}}
	}
	w.scrub.Paused = false
	w.mu.Unlock()
	if started {
		w.Pool.Tell("scrub-started", "")
	}
}

// PauseScrub holds a scrub where it is.
func (w *Worker) PauseScrub() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.scrub == nil || w.scrub.Finished {
		return errors.New(`no scrub is running; start one with "ecfs scrub"`)
	}
	w.scrub.Paused = true
	return nil
}

func (w *Worker) scrubStep() (bool, error) {
	w.mu.Lock()
	current := clone(w.scrub)
	w.mu.Unlock()
	if current == nil || current.Paused || current.Finished {
		return false, nil
	}
	start := w.Set.Clock.Now()
	step := w.scrubRegion
	if !current.metadataDone {
		step = w.scrubMetadata
	}
	err := step(current)
	if current.MetadataLost && errors.Is(err, meta.ErrNoCopy) {
		current.Finished, err = true, nil // it can get no further
	}
	current.Took += w.Set.Clock.Now().Sub(start)
	current.Total = max(current.Total, current.Done)
	w.mu.Lock()
	current.Paused = w.scrub.Paused && !current.Finished
	w.scrub = current
	w.mu.Unlock()
	if current.Finished {
		w.Pool.Tell("scrub-finished", "")
	}
	return true, err
}

func (w *Worker) scrubMetadata(s *scrubbing) error {
	version := w.Set.Version()
	bad, err := w.Journal.Verify()
	if w.Store.Health().Suspended || err != nil && w.Set.Version() != version {
		return nil
	}
	// The mount goes on, since other files can still be read.
	if s.MetadataLost = err != nil; s.MetadataLost {
		w.Log.Error("no member has a good copy of some metadata", "error", err)
	}
	w.Journal.Mend(w.Pool.Closing)
	return w.exclusively(func() error {
		s.metadataDone = true
		w.Set.UpdateLabels(w.Journal.At().Commit, true)
		for _, m := range bad {
			w.Log.Warn("damaged metadata was found", "member", m.View().Path)
		}
		return w.Pool.Checkpoint()
	})
}

func (w *Worker) scrubRegion(s *scrubbing) error {
	id, ok, err := w.Store.NextRegion(s.next)
	if err != nil {
		return err
	}
	if !ok {
		if err := w.name(true); err != nil {
			return err
		}
		s.Finished, s.Total = true, s.Done
		return w.exclusively(w.Pool.Checkpoint)
	}
	version := w.Set.Version()
	out, needsMending, err := w.Store.Verify(id)
	if needsMending && err == nil {
		out, err = w.mend(id)
	}
	if err != nil || w.Set.Version() != version {
		return err // a member that went meanwhile is no damage, so the region is done again
	}
	for _, span := range out.Lost {
		s.Lost += span.Count.Bytes()
	}
	s.Done, s.Repaired, s.next = s.Done+out.Read, s.Repaired+out.Rebuilt, id
	s.next.Number++
	w.lost = append(w.lost, out.Lost...)
	return w.nameLost(false)
}
