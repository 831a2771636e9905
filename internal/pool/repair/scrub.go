package repair

import (
	"cmp"
	"errors"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
	"ecfs/internal/pool/commit"
	"ecfs/stripe/mend"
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
		total += l.ColumnBytes() * int64(len(l.Members))
	}
	w.mu.Lock()
	started := w.scrub == nil || w.scrub.Finished
	if started {
		w.scrub = &scrubbing{Scrub: Scrub{Total: total}}
	}
	w.scrub.Paused = false
	w.mu.Unlock()
	if started {
		w.Tell("scrub-started", "")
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
	step := w.scrubRegions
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
		w.Tell("scrub-finished", "")
	}
	return true, err
}

func (w *Worker) scrubMetadata(s *scrubbing) error {
	view := w.Set.View()
	bad, err := w.Journal.Verify()
	if w.Store.Verdict().Suspended || err != nil && w.Set.View() != view {
		return nil
	}
	// The mount goes on, since other files can still be read.
	s.MetadataLost = err != nil
	if s.MetadataLost {
		w.Log.Error("no member has a good copy of some metadata", "error", err)
	}
	w.Journal.Mend(w.Lock.Closing)
	return w.locked(func(c *commit.Writer) error {
		s.metadataDone = true
		c.Members.UpdateLabels(c.Journal.At().Commit, true)
		for _, m := range bad {
			w.Log.Warn("damaged metadata was found", "member", m.Path())
		}
		return c.Checkpoint()
	})
}

func (w *Worker) scrubRegions(s *scrubbing) error {
	id, ok, err := w.Store.NextRegion(s.next)
	if err != nil {
		return err
	}
	if !ok {
		return w.finishScrub(s)
	}
	view := w.Set.View()
	found, err := mend.Verify(w.Store, id, func(int64) bool { return w.Set.View() == view && !w.Lock.Closing() && !w.Scrubbed().Paused })
	var repaired, lost int64
	for i := 0; err == nil && i < len(found.Unsound); i++ {
		var out mend.Outcome
		out, err = w.mend(found.Unsound[i])
		repaired, lost = repaired+out.Rebuilt, lost+out.Lost
	}
	s.Repaired += repaired
	if err != nil || w.Set.View() != view {
		return err // a member that went meanwhile is no damage, so the regions are done again
	}
	s.Done, s.Lost, s.next = s.Done+found.Read, s.Lost+lost, found.Next
	return nil
}

func (w *Worker) finishScrub(s *scrubbing) error {
	if err := cmp.Or(w.nameWounds(), w.recheck()); err != nil {
		return err
	}
	if err := w.locked((*commit.Writer).Checkpoint); err != nil {
		return err
	}
	s.Finished, s.Total = true, s.Done
	return nil
}
