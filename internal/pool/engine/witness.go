package engine

import (
	"fmt"
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/journal"
)

// witnessEpochs is how far back the witness can tell that members are an old state of its history.
const witnessEpochs = 64

// writeWitness notes beside the index how far the pool has come. It is written
// whenever a member is left behind, so that such a member cannot later pass for the whole pool.
func (p *Pool) writeWitness(earlier ...format.EpochID) {
	w, _ := p.index.Witness()
	w.At = p.journal.At()
	for _, epoch := range append(earlier, w.At.Epoch) {
		if !slices.Contains(w.Epochs, epoch) {
			w.Epochs = append(slices.Clip(w.Epochs), epoch)
		}
	}
	w.Epochs = w.Epochs[max(0, len(w.Epochs)-witnessEpochs):]
	if err := p.index.SetWitness(w); err != nil {
		p.log.Warn("the index could not note the pool's state", "error", err)
	}
	p.witnessed = p.set.Standing(members.In, members.Down)
}

// mayGoOn refuses to serve from a state that may not be the latest, or that lacks too much.
func (p *Pool) mayGoOn(r *journal.Recovery, tail *journal.Tail) error {
	if p.options.Mode == Salvage {
		return nil
	}
	serving := p.set.With(func(v members.View) bool { return v.Role.Serves() })
	gone := p.set.With(func(v members.View) bool { return v.Role.Serves() && !v.Attached })
	shape, _ := p.store.Shape()
	force, health := p.options.Force, p.store.Health()
	if len(gone) > shape.Parity && (p.writable() || !force) {
		cure := `bring them back, or save what is left with "ecfs extract"`
		if slices.ContainsFunc(gone, func(m *members.Member) bool { return m.View().Astray }) {
			cure = "the members have moved, so name every one of them at its new path"
		}
		return fmt.Errorf("%d of %d members are missing (%s), and the pool can do without %d; %s", len(gone), len(serving), paths(gone), shape.Parity, cure)
	}
	if force {
		return nil
	}
	if health.Admitted < 0 && len(gone) > 0 {
		return fmt.Errorf("some data has too few columns, since %s cannot be found and %s not up to date; "+
			"bring them back, or use --force to go on without that data", paths(gone), paths(health.Behind)+" is")
	}
	if cut := r.Cut(tail); cut > 0 {
		return fmt.Errorf("the last %d commits are damaged in the journals of all these members; "+
			"name the pool's other members too, or use --force to go on without those changes", cut)
	}
	w, witnessed := p.index.Witness()
	agrees, err := p.journal.Descends(w.At)
	switch {
	case err != nil:
		return err
	case witnessed && !agrees && slices.Contains(w.Epochs, p.journal.At().Epoch):
		return fmt.Errorf("this pool has been here in a later state (commit %d, and these members have %d), so newer members exist somewhere; "+
			"name them, or use --force to go on from the older state", w.At.Commit, p.journal.At().Commit)
	case p.writable() && 2*len(gone) >= len(serving) && (!witnessed || !agrees):
		return fmt.Errorf("only %d of %d members are here, so the others (%s) may have been written to elsewhere; "+
			"bring them back, mount with --read-only, or use --force if they are gone for good", len(serving)-len(gone), len(serving), paths(gone))
	}
	return nil
}
