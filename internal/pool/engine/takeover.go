package engine

import (
	"errors"
	"log/slog"
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/journal"
)

// Arbiter says whether a pool on hosts has a live writer. It only decides who
// tries: the members' fence keeps two writers apart, whatever it says.
type Arbiter interface {
	// Vacant gives an error if the pool must be left alone.
	Vacant(pool format.PoolID, heard members.Heard) error
	// Acquire is the last step before a new writer fences the members.
	Acquire() error
}

// errRehearsed ends a recovery that would have gone on to write.
var errRehearsed = errors.New("the recovery was only tried")

func (p *Pool) find() (members.Writer, error) {
	o := p.options
	found, err := members.Find(p.machine.config(!p.writable(), p.stateChanged), o.Members, o.WaitLock, o.WaitMembers)
	if err != nil {
		return found, err
	}
	p.set = found.Set
	if o.Arbiter != nil {
		err = o.Arbiter.Vacant(found.Pool, found.Heard())
	}
	return found, err
}

// refusal is a reason not to mount that a writer at work on the members can hardly feign.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// rehearsals is how often a recovery is tried while the members change under it.
const rehearsals = 3

// takeOver fences the members of a pool on hosts, and gives them for recovery to read.
// A fence stops the last writer for good, so a mount that is going to be refused must raise none.
func (p *Pool) takeOver(found members.Writer) (members.Writer, error) {
	if !p.writable() || !found.OnHosts() {
		return found, nil
	}
	for left := rehearsals; left > 0; left-- {
		seen, moving := found, found.Heard().Writer != ""
		wanted, failure := p.rehearse(seen, moving && left == 1)
		if failure != nil && (!moving || left == 1) {
			return seen, failure
		}
		var err error
		found, err = p.findAgain(seen)
		if err != nil {
			return found, err
		}
		gone := func(id format.MemberID) bool { return found.Get(id) == nil }
		switch {
		case failure != nil || slices.ContainsFunc(wanted, gone):
			continue
		case p.options.Arbiter != nil:
			err = p.options.Arbiter.Acquire()
		}
		if err != nil {
			return found, err
		}
		return p.fence(found, wanted)
	}
	return found, journal.ErrUnsteady
}

// fence opens the members again if the last writer has crossed it. In the end it does without those.
func (p *Pool) fence(found members.Writer, wanted []format.MemberID) (members.Writer, error) {
	for left := rehearsals; ; left-- {
		err := found.Fence(p.machine.Random(), func(id format.MemberID) bool { return slices.Contains(wanted, id) })
		switch {
		case !errors.Is(err, members.ErrCrossed):
			return found, err
		case left == 1:
			return found, nil
		}
		tried := found.Set
		found, err = p.findAgain(found)
		if err != nil {
			return found, err
		}
		if found.ClaimedSince(tried) {
			return found, errors.New("another machine has mounted this pool meanwhile; use it there, or try again")
		}
	}
}

// findAgain closes the members, and opens them anew.
func (p *Pool) findAgain(seen members.Writer) (members.Writer, error) {
	seen.Close()
	found, err := members.Find(seen.Config, p.options.Members, 0, 0)
	if err != nil {
		return seen, err
	}
	p.set = found.Set
	if found.Pool != seen.Pool {
		return found, errors.New("the members were exchanged while the pool was being mounted; try again")
	}
	return found, nil
}

// rehearse recovers the pool in memory, and says which members it would use. While a writer is
// at work on them it may fail for no lasting reason, so if it is lenient then only their number counts.
func (p *Pool) rehearse(seen members.Writer, lenient bool) (wanted []format.MemberID, err error) {
	present := slices.Clone(seen.All())
	enough := len(present) >= seen.Listed()
	trial := &Pool{machine: p.machine, options: p.options, log: slog.New(slog.DiscardHandler), set: seen.Set, index: p.index, rehearsal: true}
	err = trial.recover(seen)
	if trial.lock != nil {
		enough = !trial.store.Verdict().Minority
	}
	_, refused := errors.AsType[refusal](err)
	passed := errors.Is(err, errRehearsed)
	if !passed && (refused || !lenient || !enough) {
		return nil, err
	}
	for _, m := range present {
		if is := seen.View().Get(m.ID); is.Attached || !passed && (trial.lock == nil || is.Wanted()) {
			wanted = append(wanted, m.ID)
		}
	}
	return wanted, nil
}

// elect has the roster that the metadata now holds count as the last one committed.
func (p *Pool) elect(found members.Writer) error {
	if !found.OnHosts() {
		return nil
	}
	roster, err := p.roster()
	if err != nil {
		return err
	}
	var shape format.Shape
	value, _, err := p.db.Get(format.ShapeKey())
	if err == nil {
		err = format.Unmarshal(value, &shape)
	}
	found.Elect(state.ElectorateOf(roster.Members, shape.Parity))
	return err
}
