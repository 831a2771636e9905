package repair

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/space"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/report"
	"ecfs/stripe"
)

// The exported methods in this file take what the user asks for. Each either
// refuses and changes nothing, or records the work durably.

// Request is an add, a remove, a replace or a reshape.
type Request struct {
	Kind format.ChangeKind
	// Member is the path or the id of the one to remove or replace, and New the directories to take in.
	Member string
	New    []string
	// Spare, Reuse and KeepWidth are for an add. With Reuse a directory may be a retired member, which is erased.
	Spare, Reuse, KeepWidth bool
	// Data, Parity and Code are for a reshape. What is zero stays as it is.
	Data, Parity int
	Code         string
	// DryRun only refuses, or says what would be done.
	DryRun bool
}

// Words gives the command, without its pool.
func (r Request) Words() []string {
	words := []string{changeNames[r.Kind]}
	flag := func(given bool, flag string) {
		if given {
			words = append(words, flag)
		}
	}
	flag(r.Spare, "--spare")
	flag(r.Reuse, "--reuse")
	flag(r.KeepWidth, "--keep-width")
	flag(r.Data != 0, fmt.Sprint("--data ", r.Data))
	flag(r.Parity != 0, fmt.Sprint("--parity ", r.Parity))
	flag(r.Code != "", "--code "+r.Code)
	flag(r.Member != "", r.Member)
	return append(words, r.New...)
}

// Change carries out a request.
func (w *Worker) Change(r Request) (report.Plan, error) {
	switch r.Kind {
	case format.Adding:
		return w.add(r)
	case format.Removing:
		return w.remove(r)
	case format.Replacing:
		return w.replace(r)
	}
	return w.reshape(r)
}

// request runs one while no other changes the roster, on figures that are fresh.
func (w *Worker) request(do func() (report.Plan, error)) (report.Plan, error) {
	if err := w.Lock.Hopeless(); err != nil {
		return report.Plan{}, err
	}
	w.deciding.Lock()
	defer w.deciding.Unlock()
	err := w.locked(func(c *commit.Writer) error {
		c.Count()
		return nil
	})
	if err != nil {
		return report.Plan{}, err
	}
	return do()
}

// find gives the member with this path or id. A retired one is found only if no other has its path.
func (w *Worker) find(name string) (*members.Member, error) {
	found := w.Set.With(func(m state.Member) bool { return m.Path == name || m.ID.String() == name })
	if len(found) == 0 {
		return nil, fmt.Errorf(`%s is not a member of this pool; "ecfs status" lists the members`, name)
	}
	if twins := slices.DeleteFunc(slices.Clone(found), func(m *members.Member) bool { return !m.State().Role.Serves() }); len(twins) > 1 {
		return nil, fmt.Errorf(`%s is the path of two members, %s and %s; name one by its id, as "ecfs status" shows it`, name, twins[0].ID, twins[1].ID)
	}
	return slices.MinFunc(found, func(a, b *members.Member) int { return cmp.Compare(a.State().Role, b.State().Role) }), nil
}

// undisturbed refuses a change while another has yet to finish, or a member is missing.
func (w *Worker) undisturbed() error {
	view := w.Set.View()
	shape, _ := w.Store.Shape()
	wayOut := `"ecfs wait" returns when that is done`
	if shape.Paused {
		wayOut = `that is paused, and goes on after "ecfs resume"`
	}
	if leaving := view.InRole(format.Leaving); len(leaving) > 0 && shape.Stopped == "" {
		return fmt.Errorf(`%s is still being emptied; %s`, leaving[0].Path, wayOut)
	}
	if shape.Stopped == "" && slices.ContainsFunc(w.Store.Layouts(), func(l stripe.Layout) bool { return !l.Fits }) {
		return errors.New("the pool is still changing shape; " + wayOut)
	}
	return w.allIn()
}

func (w *Worker) allIn() error {
	if gone := w.Set.View().With(func(m state.Member) bool { return m.Role.Serves() && !m.In() }); len(gone) > 0 {
		return fmt.Errorf(`%s is not online; bring it back, or "ecfs replace" it first`, gone[0].Path)
	}
	return nil
}

func (w *Worker) activeCount() int { return len(w.Set.View().InRole(format.Active)) }

// afresh clears what is remembered of earlier changes.
func (w *Worker) afresh(tx *stripe.Tx, balance bool) error {
	w.mu.Lock()
	w.balanced = 0
	clear(w.stuck)
	clear(w.uncopyable)
	w.mu.Unlock()
	shape, _ := w.Store.Shape()
	shape.Stopped, shape.Balance = "", shape.Balance || balance
	return tx.SetShape(shape)
}

// Resume forgets why a change stopped, so that what is left of it is tried again.
func (w *Worker) Resume() error {
	return w.locked(func(c *commit.Writer) error {
		return c.Commit(func(tx *stripe.Tx) error { return w.afresh(tx, false) })
	})
}

// add takes in more members, or spares.
func (w *Worker) add(r Request) (report.Plan, error) {
	return w.request(func() (done report.Plan, err error) {
		candidates, err := w.Set.Vet(r.New, r.Reuse)
		if err != nil {
			return done, err
		}
		p := w.prospectOfAdd(r, candidates)
		done = w.priceAdd(p, r)
		done.Warnings = members.Doubts(w.Set.Present(nil), candidates)
		if r.DryRun {
			return done, nil
		}
		enlist := w.enlist
		if r.Spare {
			enlist = w.enlistSpares
		}
		all, err := enlist(candidates)
		if err != nil {
			return done, err
		}
		return done, w.locked(func(c *commit.Writer) (err error) {
			var joining []*members.Member
			for i, m := range all {
				if former := w.Set.Get(candidates[i].Former); former != nil {
					err = errors.Join(err, w.rebuildParted(c, former, m))
				} else {
					joining = append(joining, m)
				}
			}
			if err != nil || len(joining) == 0 || r.Spare {
				return err
			}
			return w.grow(c, joining, p.shape)
		})
	})
}

func (w *Worker) prospectOfAdd(r Request, candidates []members.Candidate) (p prospect) {
	shape, code := w.Store.Shape()
	names, view, count := strings.Join(r.New, ", "), w.Set.View(), 0
	for i, c := range candidates {
		j := joiner{path: c.Path, at: c.At, id: format.MemberID(i + 1)} // those of members are random
		if view.Get(c.Former).Role.Serves() && w.Set.Get(c.Former) != nil {
			j.heirOf = c.Former
		} else if count++; r.Spare {
			continue
		}
		p.joining = append(p.joining, j)
	}
	switch {
	case count == 0:
		p.summary = "erased, and to be rebuilt: " + names
	case r.Spare:
		p.summary = names + " will stand by as a spare"
	default:
		if r.KeepWidth {
			code, shape.Fixed = w.Store.Narrowed(code, max(1, min(shape.Data, w.activeCount()-shape.Parity))), true
		} else {
			paths := w.pathsIn(format.Active, format.Narrowing)
			for _, j := range p.joining {
				if j.heirOf == 0 {
					paths = append(paths, j.path)
				}
			}
			code = w.widest(paths)
		}
		count += w.activeCount()
		shape.Code, shape.Data, shape.Balance = code.Name(), code.Data(), true
		p.summary = fmt.Sprintf("with %s the pool will have %d members and groups of %d+%d", names, count, min(shape.Data, count-shape.Parity), shape.Parity)
	}
	p.shape = shape
	return p
}

// priceAdd also says whether --keep-width would spare the pool a rewrite.
func (w *Worker) priceAdd(p prospect, r Request) report.Plan {
	done := w.price(p)
	was, _ := w.Store.Shape()
	before := max(1, min(was.Data, w.activeCount()-was.Parity))
	if !r.Spare && done.MoveBytes > 0 && min(p.shape.Data, w.activeCount()+len(p.joining)-was.Parity) > before {
		done.Summary += fmt.Sprintf("; that rewrites everything, where --keep-width would stay at %d+%d and move only enough to make the new space usable", before, was.Parity)
	}
	return done
}

// rebuildParted gives a directory the columns that it held here, in a history that lost.
func (w *Worker) rebuildParted(c *commit.Writer, former, m *members.Member) error {
	if err := w.handOver(c, former, m, state.Replaced); err != nil {
		return err
	}
	if c.Members.Apply(former, state.Dropped) != nil {
		return fmt.Errorf("%s failed while it was being taken back; check that disk", m.Path())
	}
	return c.Apply(nil)
}

// grow admits members, with the data columns that were planned for them.
func (w *Worker) grow(c *commit.Writer, joining []*members.Member, planned format.Shape) error {
	err := w.admit(c, joining, func(tx *stripe.Tx, admitted map[*members.Member]format.Commit) error {
		was, _ := w.Store.Shape()
		shape, change := was, format.Change{Kind: format.Adding}
		if planned.Fixed {
			shape.Code, shape.Data, shape.Fixed = planned.Code, planned.Data, true
		}
		for _, m := range joining {
			if _, ok := admitted[m]; ok {
				change.Members = append(change.Members, m.ID)
			}
		}
		if len(change.Members) == 0 {
			return nil
		}
		return errors.Join(tx.SetShape(noting(shape, was, change)), w.afresh(tx, true))
	})
	return cmp.Or(err, notAdmitted(joining...))
}

// replace moves a member's place to a new directory, or to a spare.
func (w *Worker) replace(r Request) (report.Plan, error) {
	return w.request(func() (done report.Plan, err error) {
		old, err := w.find(r.Member)
		if err != nil {
			return done, err
		}
		if role := old.State().Role; role == format.Spare || role == format.Retired {
			return done, fmt.Errorf(`%s holds no data, so there is nothing to replace; use "ecfs add" and "ecfs remove"`, old.Path())
		}
		if old.In() {
			if err := w.undisturbed(); err != nil {
				return done, err
			}
		}
		spare, candidate, err := w.vetSuccessor(old, r.New[0])
		if err != nil {
			return done, err
		}
		done = w.price(w.prospectOfReplace(old, spare, candidate))
		done.Warnings = members.Doubts(w.Set.Present([]*members.Member{old, spare}), []members.Candidate{candidate})
		if r.DryRun {
			return done, nil
		}
		next, err := w.ready(spare, candidate)
		if err != nil {
			return done, err
		}
		return done, w.locked(func(c *commit.Writer) error { return cmp.Or(w.succeed(c, old, next, spare != nil), notAdmitted(next)) })
	})
}

func (w *Worker) prospectOfReplace(old, spare *members.Member, c members.Candidate) (p prospect) {
	p.shape, _ = w.Store.Shape()
	j := joiner{path: c.Path, at: c.At, id: 1} // those of members are random
	if spare != nil {
		j.id = spare.ID
	}
	if old.In() {
		p.summary = fmt.Sprintf("the data on %s will be copied to %s, and then it will be retired", old.Path(), c.Path)
		p.events = []event{{old, state.Event{Kind: state.HandedOver, Successor: j.id}}}
	} else {
		p.summary, j.heirOf = fmt.Sprintf("what %s held will be rebuilt on %s", old.Path(), c.Path), old.ID
	}
	p.joining = []joiner{j}
	return p
}

func (w *Worker) succeed(c *commit.Writer, old, next *members.Member, wasSpare bool) error {
	if !old.In() {
		if err := w.handOver(c, old, next, state.Replaced); err != nil {
			return err
		}
		return c.Commit(func(tx *stripe.Tx) error { return w.afresh(tx, false) })
	}
	budget := w.Store.Budget()
	change := format.Change{
		Kind: format.Replacing, Members: []format.MemberID{old.ID, next.ID}, Spare: wasSpare,
		Room: bytesOn(old.ID, w.Store.Layouts()) + budget.Room(old.ID),
	}
	return w.admit(c, []*members.Member{next}, func(tx *stripe.Tx, admitted map[*members.Member]format.Commit) error {
		if _, ok := admitted[next]; !ok {
			return nil
		}
		shape, _ := w.Store.Shape()
		return errors.Join(c.Members.ApplyWith(old, state.HandedOver, next.ID), tx.SetShape(noting(shape, shape, change)), w.afresh(tx, false))
	})
}

// notAdmitted names the new members that failed before admit could make them active.
func notAdmitted(all ...*members.Member) (err error) {
	for _, m := range all {
		if m.State().Role != format.Active {
			err = errors.Join(err, fmt.Errorf(`%s failed while it was being taken in, and is only a spare; check that disk, or "ecfs remove" it`, m.Path()))
		}
	}
	return err
}

// vetSuccessor describes the directory at a path, provided that it is large enough. It also gives the spare that is there, or nil.
func (w *Worker) vetSuccessor(old *members.Member, path string) (spare *members.Member, c members.Candidate, err error) {
	var m space.Member
	if spares := w.Set.With(func(m state.Member) bool { return m.Role == format.Spare && m.Path == path && m.Attached }); len(spares) > 0 {
		spare, c, m = spares[0], members.Candidate{Path: path, At: spares[0].Probe()}, spares[0].Room()
	} else {
		all, err := w.Set.Vet([]string{path}, false)
		if err != nil {
			return nil, c, err
		}
		c, m = all[0], all[0].Room()
	}
	need, budget := bytesOn(old.ID, w.Store.Layouts()), w.Store.Budget()
	if room := budget.RoomIfAdded(m); room < need {
		return nil, c, fmt.Errorf("%s has room for %s, and %s holds %s; use a larger disk", path, report.Size(room), old.Path(), report.Size(need))
	}
	return spare, c, nil
}

// ready gives the metadata to a spare, which it first makes of the candidate if there is none.
func (w *Worker) ready(spare *members.Member, c members.Candidate) (*members.Member, error) {
	if spare != nil {
		w.Journal.Prepare(spare, w.Lock.Closing)
		return spare, nil
	}
	all, err := w.enlist([]members.Candidate{c})
	if err != nil {
		return nil, err
	}
	return all[0], nil
}

// lockedRequest is request for one that is quick.
func (w *Worker) lockedRequest(do func(*commit.Writer) (report.Plan, error)) (report.Plan, error) {
	return w.request(func() (done report.Plan, err error) {
		err = w.locked(func(c *commit.Writer) (err error) {
			done, err = do(c)
			return err
		})
		return done, err
	})
}

// remove empties a member onto the others, and then drops it.
func (w *Worker) remove(r Request) (report.Plan, error) {
	return w.lockedRequest(func(c *commit.Writer) (done report.Plan, err error) {
		m, err := w.find(r.Member)
		if err != nil {
			return done, err
		}
		is := m.State()
		if !is.Role.Serves() {
			return w.drop(c, m, r.DryRun)
		}
		if is.In() {
			if err := w.undisturbed(); err != nil {
				return done, err
			}
		}
		if err := w.doesWithout(m); err != nil {
			return done, err
		}
		shape, _ := w.Store.Shape()
		summary := fmt.Sprintf("the data on %s will move to the other members, and then it will be dropped", is.Path)
		done = w.price(prospect{summary: summary, shape: shape, events: []event{{m, state.Event{Kind: state.Removed}}}})
		if r.DryRun {
			return done, nil
		}
		if err := c.Members.Apply(m, state.Removed); err != nil {
			return done, err
		}
		shape = noting(shape, shape, format.Change{Kind: format.Removing, Members: []format.MemberID{m.ID}, Offline: is.Offline})
		return done, c.Apply(func(tx *stripe.Tx) error { return errors.Join(tx.SetShape(shape), w.afresh(tx, false)) })
	})
}

// drop forgets a member that holds no column.
func (w *Worker) drop(c *commit.Writer, m *members.Member, dryRun bool) (report.Plan, error) {
	is := m.State()
	done := w.unchanged(is.Path + " holds no data, and is dropped")
	if is.Role == format.Retired && w.wounded() {
		done.Summary = is.Path + " is dropped, and can then no longer mend the damaged files"
	}
	if dryRun {
		return done, nil
	}
	if is.Role == format.Retired {
		m.Refuse(nil) // so that it is not erased
	}
	return done, w.dismiss(c, m, state.Dropped)
}

// doesWithout says why the members that would be left would not do.
func (w *Worker) doesWithout(m *members.Member) error {
	left := 0
	var gone []format.MemberID
	for _, other := range w.Set.View().InRole(format.Active) {
		if other.ID == m.ID || !other.In() {
			gone = append(gone, other.ID)
		} else {
			left++
		}
	}
	budget := w.Store.Budget()
	if left <= budget.Shape.Parity {
		return fmt.Errorf(`without %s the pool would have %d members, too few for %d parity columns; use "ecfs replace", or "ecfs reshape" first`,
			m.Path(), left, budget.Shape.Parity)
	}
	if short := budget.Short(budget.Shape, gone...); short > 0 {
		return fmt.Errorf(`the data would not fit without %s; delete %s, or use "ecfs replace"`, m.Path(), report.Size(short))
	}
	return nil
}

// reshape changes the geometry or the code.
func (w *Worker) reshape(r Request) (report.Plan, error) {
	data, parity, name := r.Data, r.Parity, r.Code
	return w.lockedRequest(func(c *commit.Writer) (done report.Plan, err error) {
		was, _ := w.Store.Shape()
		count, budget := w.activeCount(), w.Store.Budget()
		parity = cmp.Or(parity, was.Parity)
		if data == 0 && was.Fixed {
			data = min(was.Data, count-was.Parity)
		}
		shape, code, err := ShapeFor(w.pathsIn(format.Active), data, parity, cmp.Or(name, was.Code))
		if err := cmp.Or(err, w.undisturbed()); err != nil {
			return done, err
		}
		changes := shape.Code != was.Code || shape.Data != was.Data || shape.Parity != was.Parity
		if short := budget.Short(w.Store.ShapeOf(code)); short > 0 && changes {
			return done, fmt.Errorf(`the data would not fit as %d+%d; delete %s, or "ecfs add" a disk first`, shape.Data, parity, report.Size(short))
		}
		shape.Balance, shape.Paused = was.Balance, was.Paused
		done = w.price(prospect{summary: fmt.Sprintf("the pool will be rewritten as %s %d+%d", shape.Code, shape.Data, parity), shape: shape})
		if r.DryRun {
			return done, nil
		}
		shape = noting(shape, was, format.Change{Kind: format.Reshaping})
		return done, c.Apply(func(tx *stripe.Tx) error { return errors.Join(tx.SetShape(shape), w.afresh(tx, false)) })
	})
}
