package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"ecfs/fs"
	"ecfs/fs/past"
	"ecfs/internal/base/format"
)

// mostSnapshots keeps the reading after each crash short.
const mostSnapshots = 4

// history is the snapshots of one state. It hangs on the root's node, and never changes.
type history struct {
	snapshots []snapshot
	replica   bool
	// ragged says that a file may have kept its last page where the model has a cleared copy.
	ragged bool
	// vague says that a recovery could not tell whether a page had been written over with the same bytes.
	vague bool
}

// snapshot has no tree if it was listed, and not read.
type snapshot struct {
	name string
	tree tree
}

func (h history) names() (all []string) {
	for _, s := range h.snapshots {
		all = append(all, s.name)
	}
	return all
}

func (t tree) history() history { return t[0].past }

func (t tree) withHistory(edit func(*history)) tree {
	return t.edited(t[0].node, func(n *node) {
		n.past.snapshots = slices.Clone(n.past.snapshots)
		edit(&n.past)
	})
}

func (t tree) withSnapshot(name string) tree {
	return t.withHistory(func(h *history) { h.snapshots = append(h.snapshots, snapshot{name, t.named()}) })
}

// showing gives the state whose files are those of its newest snapshot.
func (h history) showing() tree {
	return h.snapshots[len(h.snapshots)-1].tree.withHistory(func(old *history) { *old = h })
}

// readHistory lists the snapshots, and reads the one whose turn it is, or all.
func (o *observer) readHistory(files *fs.FS, turn int) (h history, err error) {
	l := files.Past().List()
	h.replica = l.Replica
	for i, s := range l.Visible() {
		one := snapshot{name: s.Name}
		if turn == allSnapshots || i == turn%len(l.Visible()) {
			if one.tree, err = o.readTree(files.View(s)); err != nil {
				return h, fmt.Errorf("snapshot %s: %w", s.Name, err)
			}
		}
		h.snapshots = append(h.snapshots, one)
	}
	return h, nil
}

const allSnapshots = -1

func historyDifference(got, want history) string {
	if got.replica != want.replica || !slices.Equal(got.names(), want.names()) {
		return fmt.Sprintf("it has the snapshots %v (replica: %t), not %v (%t)", got.names(), got.replica, want.names(), want.replica)
	}
	for i, s := range got.snapshots {
		if s.tree == nil {
			continue
		}
		if d := treeDifference(s.tree, want.snapshots[i].tree); d != "" {
			return fmt.Sprintf("in snapshot %s, %s", s.name, d)
		}
	}
	return ""
}

// secluded is whether the files are read-only, as the pool is a replica or has a stream unfinished.
func (w *world) secluded() bool { return w.pool.FS().Past().List().Secluded() }

// amend makes a request that leads to the next state, durably. It may be refused only as excused allows.
func (w *world) amend(name string, next tree, request func() error, excused func(error) bool) bool {
	w.tell("%s, which leaves %v", name, next.history().names())
	if w.crashIn > 0 && w.oneIn(3) {
		w.crashIn = 1 + w.random.IntN(12*len(w.sites))
	}
	w.push(next)
	err := request()
	switch {
	case err == nil:
		w.counts[name]++
		w.states = []tree{next}
		return true
	case w.outage != noOutage: // it may yet take effect, which only a recovery can tell
		w.tell("  gives %v", err)
		w.crash()
	case excused == nil || !excused(err):
		w.failf("%s: %v", name, err)
	}
	w.tell("  gives %v", err)
	w.states = w.states[:len(w.states)-1]
	return false
}

func second[T any](_ T, err error) error { return err }

func (w *world) newSnapshotName() string { return fmt.Sprint("s", len(w.past)) }

func (w *world) takeSnapshot() {
	if w.secluded() {
		return
	}
	if len(w.tree().history().snapshots) >= mostSnapshots {
		w.deleteSnapshot()
	}
	name := w.newSnapshotName()
	w.amend("snapshot taken", w.tree().withSnapshot(name), func() error { return second(w.pool.Snapshots().Create(name)) }, func(err error) bool {
		return strings.Contains(err.Error(), "lack the room") && (w.tight(w.size/4) || anyMemberBelow(w.pool.Status(), w.size/4+3*w.tableBytes()))
	})
}

// tableBytes is the most that the tables take on a member. A snapshot sets a multiple of that aside.
func (w *world) tableBytes() (most int64) {
	for _, s := range w.sitesWhere(w.mounted) {
		var sum int64
		for _, name := range w.volume(s).Files() {
			if strings.HasPrefix(name, "meta/") {
				sum += format.Padded(int64(len(w.volume(s).ReadFile(name))))
			}
		}
		most = max(most, sum)
	}
	return most
}

// takeOverdue is the snapshot that falls due while the pool is idle, and rides in the commit of the next change.
func (w *world) takeOverdue() {
	if count := len(w.tree().history().snapshots); count == 0 || count >= mostSnapshots || w.secluded() || w.outage != noOutage {
		return
	}
	w.fsync()
	name, id := w.newSnapshotName(), format.SnapshotID(w.random.Uint64())
	if !w.pool.FS().SnapshotLater(func(e *past.Edit, s format.Snapshot) error {
		s.Name, s.ID = name, id
		e.Take(s)
		return nil
	}) {
		return
	}
	w.push(w.tree().withSnapshot(name))
	choose(w, w.overwritePage, w.overwritePage, w.truncate, w.removeSomething, w.makeSomething, w.work)()
	w.amend("snapshot taken ahead of a change", w.tree(), func() error { return w.pool.FS().Amend(func(*past.Edit) error { return nil }) }, nil)
}

// deletable gives the names of those that may go.
func (w *world) deletable() []string {
	names := w.tree().history().names()
	if w.secluded() {
		return names[:max(0, len(names)-1)]
	}
	return names
}

func (w *world) deleteSnapshot() {
	if names := shuffled(w, w.deletable()); len(names) > 0 {
		w.deleteSnapshots(names[:min(len(names), choose(w, 1, 1, 1, 2))])
	}
}

func (w *world) deleteSnapshots(names []string) {
	next := w.tree().withHistory(func(h *history) {
		h.snapshots = slices.DeleteFunc(h.snapshots, func(s snapshot) bool { return slices.Contains(names, s.name) })
	})
	w.amend("snapshot deleted", next, func() error { return second(w.pool.Snapshots().Delete(names, false, false)) }, nil)
}

func (w *world) rollBackSomewhere() {
	if count := len(w.tree().history().snapshots); count > 0 {
		w.returnTo(w.random.IntN(count), false)
	}
}

func (w *world) returnTo(i int, replica bool) {
	h := w.tree().history()
	h.snapshots, h.replica = h.snapshots[:i+1], h.replica || replica
	w.amend("rollback", h.showing(), func() error {
		plan, err := w.pool.Snapshots().PlanRollback(h.snapshots[i].name, replica)
		if err != nil {
			return err
		}
		return w.pool.Snapshots().Rollback(plan)
	}, nil)
}

// dropHistory leaves a pool that can be written to, and has no snapshot.
func (w *world) dropHistory() {
	w.leaveReplica()
	if names := w.deletable(); len(names) > 0 {
		w.deleteSnapshots(names)
	}
}

// element stands for one in the pool: a page is the same in two trees until either writes to it.
type element struct {
	ino   *fs.Ino
	index int
	data  *byte
}

// elements counts those that some trees show.
func elements(trees ...tree) int64 {
	all := map[element]bool{}
	for _, e := range slices.Concat(trees...) {
		for i, page := range e.pages {
			if page != nil {
				all[element{e.ino, i, &page[0]}] = true
			}
		}
	}
	return int64(len(all))
}

// trees gives a state's own, and then those of its snapshots.
func (t tree) trees() []tree {
	all := []tree{t}
	for _, s := range t.history().snapshots {
		all = append(all, s.tree)
	}
	return all
}

// recovered is the state that a mount was just matched with, as far as that can be told.
func (w *world) recovered(state tree) tree {
	if len(state.history().snapshots) > 0 && slices.ContainsFunc(w.states, func(other tree) bool {
		return difference(w.observer.tree, other) == "" && elements(other.named().trees()...) != elements(state.trees()...)
	}) {
		return state.withHistory(func(h *history) { h.vague = true })
	}
	return state
}

// weigh lets all freeing end. The pool must then count each element that the
// model shows just once, and know what deleting each snapshot would free.
func (w *world) weigh() {
	h, files := w.tree().history(), w.pool.FS()
	if w.outage != noOutage || w.ruined || h.ragged || h.vague || files.Past().List().Receiving {
		return
	}
	w.tell("weigh")
	for busy := true; busy; busy = busy || files.Dirty() {
		var err error
		busy, err = files.Tidy()
		if err = cmp.Or(err, files.Sync(), w.pool.Sync()); w.outage != noOutage {
			return
		}
		w.must("freeing", err)
	}
	w.states = []tree{w.tree()}
	trees, blocks := w.tree().trees(), map[*fs.Ino]int64{}
	for _, e := range w.tree() {
		a, err := files.GetAttr(*e.ino)
		w.must("stat", err)
		blocks[e.ino] = int64(a.Blocks)
	}
	all, live := elements(trees...), elements(w.tree())
	reserved := -live
	for _, count := range blocks {
		reserved += count
	}
	if got := w.pool.Status().Bytes; got.Used != (all+reserved)*pageSize || got.Snapshots != (all-live)*pageSize {
		w.failf("the pool counts %+v, for %d elements in files, %d reserved and %d more in snapshots", got, live, reserved, all-live)
	}
	listed, err := w.pool.Snapshots().List()
	w.must("list", err)
	for i, s := range listed {
		if unique := all - elements(slices.Delete(slices.Clone(trees), i+1, i+2)...); s.UniqueBytes != unique*pageSize {
			w.failf("snapshot %s alone holds %d elements, and counts %d bytes", s.Name, unique, s.UniqueBytes)
		}
	}
	w.counts["space of snapshots counted"] += min(1, int(all-live))
}
