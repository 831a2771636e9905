package engine

import (
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/journal"
	"errors"
	"fmt"
	"slices"
)

// Loss is something that a mount may have to give up.
type Loss string

// Each overrides one reason to refuse a mount.
const (
	// LoseMembers gives up whatever was written elsewhere to the missing half of the members.
	LoseMembers Loss = "members"
	// LoseData gives up data that has too few columns on the members that are here.
	LoseData Loss = "data"
	// LoseCommits gives up commits that are damaged in every journal that is here.
	LoseCommits Loss = "commits"
	// LoseNewer gives up a later state of the pool, which this machine has seen.
	LoseNewer Loss = "newer"
)

// Losses lists them all.
var Losses = []Loss{LoseMembers, LoseData, LoseCommits, LoseNewer}

// objection is a reason not to serve, and the price of doing so anyway.
type objection struct {
	loss             Loss
	why, cure, price string
}

// mayGoOn refuses to serve from a state that may not be the latest, or that lacks
// too much. It gives all its reasons at once, so that --force overrides none unseen.
func (p *Pool) mayGoOn(w *commit.Writer, r *journal.Recovery, tail *journal.Tail) error {
	if p.options.Mode == Salvage {
		return nil
	}
	verdict := p.store.Verdict()
	gone := p.set.With(func(m state.Member) bool { return m.Role.Serves() && !m.Attached })
	shape, _ := p.store.Shape()
	if verdict.TooFew && (p.writable() || !slices.Contains(p.options.GiveUp, LoseData)) {
		cure := `bring them back, or save what is left with "ecfs extract"`
		if slices.ContainsFunc(gone, func(m *members.Member) bool { return m.State().Astray }) {
			cure = "the members have moved, so name every one of them at its new path"
		}
		return refusal{fmt.Errorf("%d of %d members are missing (%s), and the pool can do without %d; %s", len(gone), verdict.Serving, paths(gone), shape.Parity, cure)}
	}
	testimony, err := w.Witness.Hear(w)
	if err != nil {
		return err
	}

	var all []objection
	if verdict.Incomplete {
		why := fmt.Sprintf("some data has too few columns, since %s cannot be found", paths(gone))
		if behind := p.set.With(func(m state.Member) bool { return m.Attached && slices.Contains(verdict.Behind, m.ID) }); len(behind) > 0 {
			why += fmt.Sprintf(" and %s is not up to date", paths(behind))
		}
		all = append(all, objection{LoseData, why, "bring them back", "that data"})
	}
	if cut := r.Cut(tail); cut > 0 {
		all = append(all, objection{LoseCommits, fmt.Sprintf("the last %d commits are damaged in the journals of all these members", cut),
			"name the pool's other members too", "those changes"})
	}
	if testimony.Later > 0 {
		all = append(all, objection{LoseNewer,
			fmt.Sprintf("this pool has been here in a later state (commit %d, and these members have %d), so newer members exist somewhere", testimony.Later, w.Journal.At().Commit),
			"name them", "all that was written since"})
	}
	// This machine's note does not know what other machines have written, and a writer on hosts may have gone on without any r members.
	served := p.set.Features().Has(format.Hosts) || p.set.OnHosts()
	few := verdict.Minority || served && verdict.Missing > 0 && verdict.Serving-verdict.Missing <= shape.Parity
	if p.writable() && few && (!testimony.Agrees || served) {
		all = append(all, objection{LoseMembers,
			fmt.Sprintf("only %d of %d members are here, so the others (%s) may have been written to elsewhere", verdict.Serving-len(gone), verdict.Serving, paths(gone)),
			"bring them back, or mount with --read-only", "whatever was written to them there"})
	}
	return p.weigh(all)
}

// weigh notes the objections that the user has overridden, and makes an error of the rest.
func (p *Pool) weigh(all []objection) error {
	var refusals []error
	for _, o := range all {
		if !slices.Contains(p.options.GiveUp, o.loss) {
			err := fmt.Errorf("%s; %s, or use --force (--give-up=%s) to go on without %s", o.why, o.cure, o.loss, o.price)
			if o.loss != LoseCommits { // a log that grows while it is read looks the same
				err = refusal{err}
			}
			refusals = append(refusals, err)
			continue
		}
		p.gaveUp = append(p.gaveUp, fmt.Sprintf("%s; as asked, the pool goes on without %s", o.why, o.price))
	}
	if len(refusals) == 0 {
		for _, text := range p.gaveUp {
			p.log.Warn(text)
		}
	}
	return errors.Join(refusals...)
}
