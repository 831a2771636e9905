package engine

import (
	"cmp"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/journal"
	"ecfs/stripe"
	"ecfs/stripe/column"
	"ecfs/stripe/group"
	"ecfs/stripe/mend"
	"fmt"
	"slices"
	"strings"
)

// recover brings the pool to one commit, in memory first. Only then, if it is
// safe to go on from there, does it write.
func (p *Pool) recover(found members.Writer) error {
	witness := commit.NewWitness(p.index, p.options.Guard, p.log)
	r, err := p.replay(found, witness.Indexed.At)
	if err != nil {
		return err
	}
	if err := p.elect(found); err != nil {
		return err
	}
	var at *recovered
	for _, tail := range append(r.Tails(), nil) {
		at, err = p.assume(found, r, tail)
		if err != nil {
			return err
		}
		if at != nil {
			break
		}
	}
	features, err := commit.Features(p.db)
	if err := cmp.Or(err, features.Check()); err != nil {
		return err
	}
	found.Require(features...)
	p.lock = commit.New(commit.Parts{
		Members: found, Journal: r.Journal(), Groups: at.groups, Store: p.store, DB: p.db, Witness: witness, Log: p.log,
		Committed: p.rounds.due, Checkpointed: p.tablesDue, Rider: p.ride, Growth: p.growth,
	})
	p.loadMemory(r.Clean())
	return p.lock.Do(func(w *commit.Writer) error { return p.resume(w, r, at) })
}

// replay brings the metadata up to the last complete commit of the history that the user means.
func (p *Pool) replay(found members.Writer, witnessed format.Position) (*journal.Recovery, error) {
	for known := (journal.Known{Witnessed: witnessed}); ; {
		r, err := journal.Recover(found, p.machine.Random, p.log, known)
		if err != nil {
			return nil, err
		}
		p.journal = r.Journal().Journal
		p.db = meta.New(p.machine.metadata(p.index))
		if err := r.Replay(p.db); err != nil {
			return nil, err
		}
		again, err := p.chooseSide(r, &known)
		if !again {
			return r, err
		}
	}
}

// chooseSide lets go of a history that the user did not name, and refuses two that were both named.
// It first tries again, in case one is only a commit that too few members got for it to count.
func (p *Pool) chooseSide(r *journal.Recovery, known *journal.Known) (again bool, err error) {
	roster, err := p.roster()
	if err != nil {
		return false, err
	}
	ours, theirs, err := r.Sides()
	theirs = slices.DeleteFunc(theirs, func(m *members.Member) bool {
		return slices.ContainsFunc(roster.Members, func(e format.Member) bool { return e.ID == m.ID && !e.Role.Serves() })
	})
	if len(theirs) == 0 {
		return false, err
	}
	if !known.Parted {
		known.Parted = true
		return true, nil
	}
	for _, side := range [][]*members.Member{theirs, ours} {
		if !slices.ContainsFunc(side, (*members.Member).Given) {
			for _, m := range side {
				m.Refuse(nil)
			}
			return true, nil
		}
	}
	return false, refusal{fmt.Errorf("these members were written to apart, and their histories are never merged: %s on one side, and %s on the other; "+
		`choose a side by naming only its members (with --force if they are half or fewer), then "ecfs add --reuse" the others`, paths(ours), paths(theirs))}
}

func paths(all []*members.Member) string {
	var names []string
	for _, m := range all {
		names = append(names, m.Path())
	}
	return strings.Join(names, ", ")
}

func (p *Pool) roster() (roster format.Roster, err error) {
	value, _, err := p.db.Get(format.RosterKey())
	if err == nil {
		err = format.Unmarshal(value, &roster)
	}
	return roster, err
}

// recovered is the pool at one commit, and what remains to be written for it to stand there.
type recovered struct {
	groups  *stripe.Writer
	tail    *journal.Tail
	lacking []format.MemberID
	blocks  map[format.MemberID][]format.Block
	stale   map[format.MemberID]format.Commit
}

// assume opens the store as of a tail, or of the last complete commit. It gives
// nil for a tail that cannot be made whole, which was therefore never acknowledged.
func (p *Pool) assume(found members.Writer, r *journal.Recovery, tail *journal.Tail) (at *recovered, err error) {
	batch := p.db.Begin()
	defer func() {
		if at != nil {
			batch.Commit()
		} else {
			batch.Abandon()
		}
	}()
	var touched []format.Touch
	if tail != nil {
		touched = tail.Touched
		if err := batch.Load(tail.Batch); err != nil {
			return nil, err
		}
	}
	roster, err := p.roster()
	if err != nil {
		return nil, err
	}
	found.Adopt(roster)
	out, err := r.Assume(tail)
	if err != nil {
		return nil, err
	}
	var groups *stripe.Writer
	p.store, groups, err = stripe.Open(group.Config{Set: p.set, DB: p.db, Shelf: p.machine.Shelf, Damage: p.workDue}, p.machine.scale())
	if err != nil {
		return nil, err
	}
	for _, m := range p.set.All() {
		groups.Replay(m.ID, out.Blocks[m.ID])
	}
	view := p.set.View()
	completion, whole, err := mend.Complete(groups.Editor, touched, out.Lacking)
	if !whole && err == nil && p.set.View() != view {
		err = journal.ErrUnsteady
	}
	if !whole || err != nil {
		return nil, err
	}
	for _, id := range completion.Stale {
		out.Stale[id] = tail.Parent.Commit
	}
	return &recovered{groups, tail, out.Lacking, completion.Blocks, out.Stale}, nil
}

// resume makes the first commit of a mount. That of a pool which is only read stays in memory.
func (p *Pool) resume(w *commit.Writer, r *journal.Recovery, at *recovered) error {
	batch, listings := p.db.Begin(), p.listColumns()
	err := w.Run(commit.Sequence{
		Batch: batch,
		Edit: func(tx *stripe.Tx) error {
			for _, m := range p.set.All() {
				if synced, ok := at.stale[m.ID]; ok {
					tx.MarkStale(m, synced)
				}
				if files, ok := listings[m]; ok {
					tx.MarkMissing(m, files)
				}
			}
			return nil
		},
		Sealed: func() error {
			if err := p.mayGoOn(w, r, at.tail); err != nil || !p.writable() {
				return err
			}
			if p.rehearsal {
				return errRehearsed
			}
			if !p.set.OnHosts() { // there it came before recovery read anything
				w.Members.Claim(p.machine.Random())
			}
			defer w.Journal.BeginEpoch(batch)
			return r.Resume(w.Crew(), at.tail, at.lacking, at.blocks, p.store.Verdict().Tolerates)
		},
	})
	if err != nil {
		return err
	}
	if !p.writable() {
		w.Members.ApplyAll(state.Checkpointed)
		for _, m := range p.set.Standing(state.In) {
			m.FindBallast()
		}
		w.Count()
		return nil
	}
	if !r.Clean() {
		p.log.Info("the pool was not closed, and is recovered", "commit", w.Journal.At().Commit)
	}
	for _, m := range p.set.Standing(state.Joining, state.In) {
		_, stale := at.stale[m.ID]
		m.Unswept.Store(stale || !r.Clean())
	}
	// A power cut may have brought back what was freed, and taken the room that the checkpoint needs.
	w.Groups.SweepCramped()
	// With too many tables no checkpoint can be made. If they cannot be merged, it says so.
	for merging := p.journal.Congested(); merging && !p.journal.CheckpointDue(); {
		merging = p.journal.MergeStep(journal.Pressure{Tolerates: p.store.Verdict().Tolerates}, p.lock.Closing)
	}
	if err := w.Checkpoint(); err != nil {
		return err
	}
	w.Witness.Write(w)
	return nil
}

// listColumns lists the files of each member that takes part. A label alone does not make one whole.
func (p *Pool) listColumns() map[*members.Member][]column.File {
	all := p.set.Standing(state.In, state.Joining)
	files, errs := make([][]column.File, len(all)), make([]error, len(all))
	p.set.Parallel(len(all), func(i int) { files[i], errs[i] = p.store.Shelf(all[i]).List() })
	listings := map[*members.Member][]column.File{}
	for i, m := range all {
		if errs[i] != nil {
			m.ReadFailed(errs[i])
		} else {
			listings[m] = files[i]
		}
	}
	return listings
}
