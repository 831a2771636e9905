package repair

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"ecfs/coding"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/stripe"
)

// The methods in this file take what the user asks for. Each needs the commit
// lock, and either refuses and changes nothing, or records the work durably.

// Accepted says what a request will do, and about how many bytes it will write.
type Accepted struct {
	Summary string
	Bytes   int64
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

// Find gives the member with this path or id. A retired one is found only if no other has its path.
func (w *Worker) Find(name string) (*members.Member, error) {
	found := w.Set.With(func(v members.View) bool { return v.Path == name || v.ID.String() == name })
	if len(found) == 0 {
		return nil, fmt.Errorf(`%s is not a member of this pool; "ecfs status" lists the members`, name)
	}
	return slices.MinFunc(found, func(a, b *members.Member) int { return cmp.Compare(a.View().Role, b.View().Role) }), nil
}

// undisturbed refuses a change while another has yet to finish, or a member is missing.
func (w *Worker) undisturbed() error {
	if leaving := w.inRole(format.Leaving); len(leaving) > 0 {
		return fmt.Errorf(`%s is still being emptied; "ecfs wait" returns when that is done`, leaving[0].View().Path)
	}
	if shape, _ := w.Store.Shape(); shape.Stopped == "" && slices.ContainsFunc(w.Store.Layouts(), func(l stripe.Layout) bool { return !l.Fits }) {
		return errors.New(`the pool is still changing shape; "ecfs wait" returns when that is done`)
	}
	if gone := slices.DeleteFunc(w.inRole(format.Active, format.Narrowing), (*members.Member).In); len(gone) > 0 {
		return fmt.Errorf(`%s is not online; bring it back, or "ecfs replace" it first`, gone[0].View().Path)
	}
	return nil
}

// traffic is what rewriting the chosen layouts under a code will write.
func (w *Worker) traffic(code *coding.Code, count int, chosen func(stripe.Layout) bool) (bytes int64) {
	k := int64(max(1, min(code.Data(), count-code.Parity())))
	for _, l := range w.Store.Layouts() {
		if chosen(l) {
			bytes += l.DataBytes / k * (k + int64(code.Parity()))
		}
	}
	return bytes
}

func on(m *members.Member) func(stripe.Layout) bool {
	return func(l stripe.Layout) bool { return slices.Contains(l.Members, m) }
}

// enlist labels directories as spares, all or none.
func (w *Worker) enlist(candidates []members.Candidate) ([]*members.Member, error) {
	var all []*members.Member
	for _, c := range candidates {
		m, err := w.Set.Enlist(c, format.MemberID(w.Pool.Random()), format.Spare)
		if err != nil {
			for _, m := range all {
				w.Set.Forget(m)
				err = errors.Join(err, m.Erase())
			}
			return nil, err
		}
		all = append(all, m)
	}
	return all, nil
}

// afresh clears what is remembered of earlier changes.
func (w *Worker) afresh(tx *stripe.Tx, balance bool) error {
	w.mu.Lock()
	w.balanced = 0
	clear(w.stuck)
	w.mu.Unlock()
	shape, _ := w.Store.Shape()
	shape.Stopped, shape.Balance = "", shape.Balance || balance
	return tx.SetShape(shape)
}

// Resume forgets why a change stopped, so that what is left of it is tried again.
func (w *Worker) Resume() error {
	return w.Pool.Change(func(tx *stripe.Tx) error { return w.afresh(tx, false) })
}

// Add takes in more members, or spares.
func (w *Worker) Add(paths []string, spare, reuse bool) (Accepted, error) {
	candidates, err := w.Set.Vet(paths, reuse)
	if err != nil {
		return Accepted{}, err
	}
	all, err := w.enlist(candidates)
	if err != nil {
		return Accepted{}, err
	}
	names := strings.Join(paths, ", ")
	var done Accepted
	var joining []*members.Member
	for i, m := range all {
		switch former := w.Set.Get(candidates[i].Former); {
		case former != nil && former.View().Role.Serves():
			// It held columns here, in a history that lost: they are rebuilt on it.
			done.Bytes += bytesOn(former, w.Store.Layouts())
			if err = errors.Join(err, w.handOver(former, m)); former.View().Role.Serves() {
				err = errors.Join(err, fmt.Errorf("%s failed while it was being taken back; check that disk", m.View().Path))
			} else {
				w.Set.Forget(former)
			}
			continue
		case former != nil:
			w.Set.Forget(former)
		}
		joining = append(joining, m)
	}
	if err != nil || spare || len(joining) == 0 {
		if done.Summary = names + " will stand by as a spare"; len(joining) == 0 {
			done.Summary = "erased, and to be rebuilt: " + names
		}
		return done, errors.Join(err, w.saveRoster())
	}
	err = w.admit(joining, func(tx *stripe.Tx) error { return w.afresh(tx, true) })
	if err = cmp.Or(err, notAdmitted(joining...)); err != nil {
		return done, err
	}
	_, code := w.Store.Shape()
	count := len(w.inRole(format.Active))
	width := min(count, code.Data()+code.Parity())
	done.Bytes += w.traffic(code, count, func(l stripe.Layout) bool { return len(l.Members) < width || !l.Fits })
	if done.Bytes == 0 && w.Store.Stranded() > strandedShare {
		done.Bytes = w.traffic(code, count, func(stripe.Layout) bool { return true }) * int64(len(joining)) / int64(count)
	}
	done.Summary = fmt.Sprintf("%s joined the pool, which will have %d members and groups of %d+%d", names, count, width-code.Parity(), code.Parity())
	return done, nil
}

// Replace moves a member's place to a new directory, or to a spare.
func (w *Worker) Replace(oldName, path string) (Accepted, error) {
	old, err := w.Find(oldName)
	if err != nil {
		return Accepted{}, err
	}
	v := old.View()
	if v.Role == format.Spare || v.Role == format.Retired {
		return Accepted{}, fmt.Errorf(`%s holds no data, so there is nothing to replace; use "ecfs add" and "ecfs remove"`, v.Path)
	}
	if old.In() {
		if err := w.undisturbed(); err != nil {
			return Accepted{}, err
		}
	}
	next, err := w.successor(old, path)
	if err != nil {
		return Accepted{}, err
	}
	_, code := w.Store.Shape()
	if !old.In() {
		done := Accepted{fmt.Sprintf("what %s held will be rebuilt on %s", v.Path, path), bytesOn(old, w.Store.Layouts())}
		return done, errors.Join(w.handOver(old, next), w.Resume(), notAdmitted(next))
	}
	done := Accepted{
		fmt.Sprintf("the data on %s will move to %s, and then it will be retired", v.Path, path),
		w.traffic(code, len(w.inRole(format.Active)), on(old)),
	}
	err = w.admit([]*members.Member{next}, func(tx *stripe.Tx) error {
		if notAdmitted(next) == nil {
			old.Update(func(e *format.Member) { e.Role, e.Successor = format.Leaving, next.ID })
		}
		return w.afresh(tx, false)
	})
	return done, cmp.Or(err, notAdmitted(next))
}

// notAdmitted names the new members that failed before admit could make them active.
func notAdmitted(all ...*members.Member) (err error) {
	for _, m := range all {
		if v := m.View(); v.Role != format.Active {
			err = errors.Join(err, fmt.Errorf(`%s failed while it was being taken in, and is only a spare; check that disk, or "ecfs remove" it`, v.Path))
		}
	}
	return err
}

// successor gives the spare at a path, making one if need be, provided that it is large enough.
func (w *Worker) successor(old *members.Member, path string) (*members.Member, error) {
	need := bytesOn(old, w.Store.Layouts())
	check := func(total, free int64) error {
		if room := stripe.RoomOn(total, free, w.Journal.MetadataBytes()); room < need {
			return fmt.Errorf("%s has room for %s, and %s holds %s; use a larger disk", path, size(room), old.View().Path, size(need))
		}
		return nil
	}
	for _, m := range w.inRole(format.Spare) {
		if v := m.View(); v.Path == path && v.Attached {
			return m, check(v.Size, v.Free)
		}
	}
	candidates, err := w.Set.Vet([]string{path}, false)
	if err != nil {
		return nil, err
	}
	at := candidates[0].At
	if err := check(at.Size, at.Free); err != nil {
		return nil, err
	}
	all, err := w.enlist(candidates)
	if err != nil {
		return nil, err
	}
	return all[0], nil
}

// Remove empties a member onto the others, and then drops it.
func (w *Worker) Remove(name string) (Accepted, error) {
	m, err := w.Find(name)
	if err != nil {
		return Accepted{}, err
	}
	v := m.View()
	if !v.Role.Serves() {
		return Accepted{Summary: v.Path + " held no data, and was dropped"}, w.forget(m)
	}
	if m.In() {
		if err := w.undisturbed(); err != nil {
			return Accepted{}, err
		}
	}
	_, code := w.Store.Shape()
	left := slices.DeleteFunc(w.inRole(format.Active), func(other *members.Member) bool { return other == m || !other.In() })
	if len(left) <= code.Parity() {
		return Accepted{}, fmt.Errorf(`without %s the pool would have %d members, too few for %d parity columns; use "ecfs replace", or "ecfs reshape" first`,
			v.Path, len(left), code.Parity())
	}
	if short := w.Store.Fit(code, slices.DeleteFunc(w.inRole(format.Active), func(o *members.Member) bool { return slices.Contains(left, o) })); short > 0 {
		return Accepted{}, fmt.Errorf(`the data would not fit without %s; delete %s, or use "ecfs replace"`, v.Path, size(short))
	}
	done := Accepted{fmt.Sprintf("the data on %s will move to the other members, and then it will be dropped", v.Path), w.traffic(code, len(left), on(m))}
	m.Update(func(e *format.Member) {
		if e.Role = format.Leaving; !m.In() {
			e.Role, e.Offline = format.Narrowing, true // or else its return would cancel this
		}
	})
	return done, errors.Join(w.Resume(), w.Pool.Checkpoint())
}

// Reshape changes the geometry or the code. A zero or empty argument leaves that as it is.
func (w *Worker) Reshape(data, parity int, name string) (Accepted, error) {
	was, _ := w.Store.Shape()
	count := len(w.inRole(format.Active))
	parity = cmp.Or(parity, was.Parity)
	if data == 0 && was.Fixed {
		data = min(was.Data, count-was.Parity)
	}
	shape, code, err := ShapeFor(count, data, parity, cmp.Or(name, was.Code))
	if err != nil {
		return Accepted{}, err
	}
	if err := w.undisturbed(); err != nil {
		return Accepted{}, err
	}
	changes := shape.Code != was.Code || shape.Data != was.Data || shape.Parity != was.Parity
	if short := w.Store.Fit(code, nil); short > 0 && changes {
		return Accepted{}, fmt.Errorf(`the data would not fit as %d+%d; delete %s, or "ecfs add" a disk first`, shape.Data, parity, size(short))
	}
	shape.Balance = was.Balance
	err = w.Pool.Change(func(tx *stripe.Tx) error { return errors.Join(tx.SetShape(shape), w.afresh(tx, false)) })
	if err != nil {
		return Accepted{}, err
	}
	bytes := w.traffic(code, count, func(l stripe.Layout) bool { return !l.Fits || len(l.Members) < shape.Data+parity })
	return Accepted{fmt.Sprintf("the pool will be rewritten as %s %d+%d", shape.Code, shape.Data, parity), bytes}, w.Pool.Checkpoint()
}

// Offline lets go of a member, so that its disk can be unmounted, and rebuilds nothing.
func (w *Worker) Offline(name string) error {
	m, err := w.Find(name)
	if err != nil {
		return err
	}
	v := m.View()
	switch {
	case v.Role == format.Retired || v.Role == format.Away || v.Role == format.Narrowing:
		return fmt.Errorf("%s is not in use, so it can be unmounted as it is", v.Path)
	case m.In() && w.Store.Health().Tolerates <= 0:
		return fmt.Errorf(`the pool cannot do without %s now; "ecfs status" says what it needs first`, v.Path)
	}
	// After a checkpoint it has the least to catch up on.
	if err := w.Pool.Checkpoint(); err != nil {
		return err
	}
	m.Update(func(e *format.Member) { e.Offline = true })
	w.Store.Quiesce()
	return w.saveRoster()
}

// Online takes back a member that was offline or faulted. It needs no lock, and
// the next step admits the member.
func (w *Worker) Online(name string) error {
	m, err := w.Find(name)
	if err != nil {
		return err
	}
	was := m.View()
	if was.Role == format.Retired {
		return fmt.Errorf(`%s is retired, as its place was taken; "ecfs add --reuse" erases it and takes it back`, was.Path)
	}
	m.Update(func(e *format.Member) { e.Offline = false })
	w.Set.Retry()
	w.Set.Look()
	w.Set.Attach()
	v := m.View()
	if v.Attached {
		return nil
	}
	m.Update(func(e *format.Member) { e.Offline = was.Offline })
	if v.Fault != nil {
		return fmt.Errorf("%s cannot be taken back: %w", v.Path, v.Fault)
	}
	return fmt.Errorf("the member is not at %s; mount its disk there first", v.Path)
}
