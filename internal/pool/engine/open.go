package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"ecfs/fs"
	"ecfs/internal/base/format"
	"ecfs/internal/base/index"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/repair"
	"ecfs/journal"
	"ecfs/stripe"
)

// Open finds a pool's members, recovers it, and starts its background work.
// If it refuses, it has written to no member.
func Open(o Options) (_ *Pool, err error) {
	p := &Pool{
		machine: newMachine(o.Machine, o.IOTimeout), options: o, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		stateChanged: newSignal(), workDue: newSignal(), tablesDue: newSignal(),
		stop: make(chan struct{}), failed: make(chan struct{}),
	}
	p.rounds.init()
	p.closed = sync.OnceValue(p.close)
	defer func() {
		if errors.Is(err, meta.ErrNoCopy) {
			err = fmt.Errorf("%w; name the pool's other members too", err)
		}
		if err != nil {
			p.release()
		}
	}()
	if p.set, err = members.Find(p.machine.config(!p.writable(), p.stateChanged.send), o.Members, o.WaitLock, o.WaitMembers); err != nil {
		return nil, err
	}
	if err := p.openIndex(); err != nil {
		return nil, err
	}
	unclean, err := p.recover()
	if err != nil {
		return nil, err
	}
	p.refresh()
	p.files, err = fs.Open(fs.Config{DB: p.db, Store: p.store, Committer: committer{p}, Now: p.machine.Clock.Now, ReadOnly: !p.writable()})
	if err != nil {
		return nil, err
	}
	p.worker = repair.New(repair.Config{
		Pool: workshop{p}, Set: p.set, Store: p.store, Journal: p.journal, Log: p.log,
		Delay: o.RebuildDelay, Decode: o.Decode, NoNarrow: o.NoNarrow,
	})
	p.worker.Sweep(unclean)
	p.store.Suspect = p.workDue.send
	p.set.SetPatient(true)
	p.announce()
	if !p.machine.Manual {
		p.start()
	}
	return p, nil
}

func (p *Pool) openIndex() error {
	o, dir := p.options, ""
	if o.Index != nil {
		dir = o.Index(p.set.Pool.String())
	}
	for _, m := range p.set.All() {
		switch path := m.View().Path; {
		case o.MountPoint != "" && (mounts.Within(path, o.MountPoint) || mounts.Within(o.MountPoint, path)):
			return fmt.Errorf("the member %s and the mount point %s are one inside the other; mount the pool elsewhere", path, o.MountPoint)
		case dir != "" && mounts.Within(dir, path):
			return fmt.Errorf("the index %s would be on the member %s, which could then not be unmounted; name another place with --index", dir, path)
		}
	}
	switch {
	case o.Machine.Index != nil:
		p.index = o.Machine.Index
	case dir == "":
		p.index = index.None
	case o.MountPoint != "" && mounts.Within(dir, o.MountPoint):
		return fmt.Errorf("the index %s would be inside the mount; name another place with --index", dir)
	default:
		p.index = index.Open(dir, p.set.Pool, p.log)
	}
	return nil
}

// recover brings the pool to one commit, in memory first. Only then, if it is
// safe to go on from there, does it write. It lists the members on which space may have been left behind.
func (p *Pool) recover() (unclean []*members.Member, err error) {
	r, err := p.replay()
	if err != nil {
		return nil, err
	}
	var state recovered
	for _, tail := range append(r.Tails(), nil) {
		var ok bool
		if state, ok, err = p.assume(r, tail); err != nil {
			return nil, err
		} else if ok {
			break
		}
	}
	batch := p.db.Begin()
	tx := p.store.Begin(batch, p.journal.Next())
	defer tx.Done()
	for _, m := range p.set.All() {
		if synced, ok := state.stale[m.ID]; ok {
			tx.MarkStale(m, synced)
			unclean = append(unclean, m)
		}
	}
	if _, err := tx.Seal(); err != nil {
		return nil, err
	}
	if err := p.mayGoOn(r, state.tail); err != nil {
		return nil, err
	}
	if !p.writable() {
		batch.Commit()
		for _, m := range p.set.Standing(members.Joining, members.In) {
			m.SetStanding(members.In)
			m.FindBallast()
		}
		return nil, nil
	}
	if !r.Clean() {
		p.log.Info("the pool was not closed, and is recovered", "commit", p.journal.At().Commit)
		unclean = p.set.Standing(members.Joining, members.In)
	}
	if err := r.Resume(state.tail, state.lacking, state.blocks, p.store.Health().Tolerates); err != nil {
		return nil, err
	}
	parent := p.journal.At().Epoch
	p.journal.BeginEpoch(batch)
	if err := cmp.Or(p.append(batch, format.Contents{}), p.err()); err != nil {
		return nil, err
	}
	// A power cut may have brought back what was freed, and taken the room that the checkpoint needs.
	p.store.SweepCramped()
	// With too many tables no checkpoint can be made. If they cannot be merged, it says so.
	for merging := p.journal.Congested(); merging && !p.journal.CheckpointDue(); {
		merging = p.journal.MergeStep(journal.Pressure{Tolerates: p.store.Health().Tolerates}, p.closing.Load)
	}
	if err := p.checkpoint(false); err != nil {
		return nil, err
	}
	p.writeWitness(parent)
	return unclean, nil
}

// replay brings the metadata up to the last complete commit of the history that the user means.
func (p *Pool) replay() (*journal.Recovery, error) {
	witness, _ := p.index.Witness()
	for {
		r, err := journal.Recover(p.set, p.machine.Random, p.log, witness.At)
		if err != nil {
			return nil, err
		}
		p.journal = r.Journal()
		p.db = meta.New(p.machine.metadata(p.index))
		if err := r.Replay(p.db); err != nil {
			return nil, err
		}
		if again, err := p.chooseSide(r); !again {
			return r, err
		}
	}
}

// chooseSide lets go of a history that the user did not name, and refuses two that were both named.
func (p *Pool) chooseSide(r *journal.Recovery) (again bool, err error) {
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
	for _, side := range [][]*members.Member{theirs, ours} {
		if !slices.ContainsFunc(side, (*members.Member).Given) {
			for _, m := range side {
				m.Refuse(nil)
			}
			return true, nil
		}
	}
	return false, fmt.Errorf("these members were written to apart, and their histories are never merged: %s on one side, and %s on the other; "+
		`choose a side by naming only its members (with --force if they are half or fewer), then "ecfs add --reuse" the others`, paths(ours), paths(theirs))
}

func paths(all []*members.Member) string {
	var names []string
	for _, m := range all {
		names = append(names, m.View().Path)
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

// recovered is what remains to be written for the pool to stand at one commit.
type recovered struct {
	tail    *journal.Tail
	lacking []format.MemberID
	blocks  map[format.MemberID][]format.Block
	stale   map[format.MemberID]format.Commit
}

// assume opens the store as of a tail, or of the last complete commit. It
// reports false for a tail that cannot be made whole, which was therefore never acknowledged.
func (p *Pool) assume(r *journal.Recovery, tail *journal.Tail) (state recovered, ok bool, err error) {
	batch := p.db.Begin()
	defer func() {
		if ok {
			batch.Commit()
		} else {
			batch.Abandon()
		}
	}()
	var touched []format.Touch
	if tail != nil {
		if touched, err = tail.Touched, batch.Load(tail.Batch); err != nil {
			return state, false, err
		}
	}
	roster, err := p.roster()
	if err != nil {
		return state, false, err
	}
	p.set.Adopt(roster)
	out, err := r.Assume(tail)
	if err != nil {
		return state, false, err
	}
	if p.store, err = stripe.Open(p.set, p.db, p.machine.scale()); err != nil {
		return state, false, err
	}
	p.set.Suspended = func() bool { return p.store.Health().Suspended }
	for _, m := range p.set.All() {
		p.store.Replay(m.ID, out.Blocks[m.ID])
	}
	version := p.set.Version()
	completion, ok, err := p.store.Complete(touched, out.Lacking)
	if !ok && err == nil && p.set.Version() != version {
		err = errors.New("a member went away while the pool was being recovered; try again")
	}
	for _, id := range completion.Stale {
		out.Stale[id] = tail.Parent.Commit
	}
	return recovered{tail, out.Lacking, completion.Blocks, out.Stale}, ok, err
}
