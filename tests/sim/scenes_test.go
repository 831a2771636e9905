package sim

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"ecfs/fs"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// A scene goes beyond the budget in a way that must cost nothing. It is played on
// a copy of the world, as that happens to be, once that has come to rest.
var scenes = []struct {
	name string
	// play reports false if the world does not suit it.
	play func(*world) bool
}{
	{"scene: disks go together and return one by one", (*world).powerCycle},
	{"scene: a disk returns during its rebuild", (*world).returnDuringRebuild},
	{"scene: only absent disks hold some data", (*world).gamble},
	{"scene: names fill the pool", (*world).fillWithNames},
	{"scene: a second writer", (*world).meetRival},
}

// TestScenes plays each on pools that have met no fault. TestSeeds plays them among all others.
func TestScenes(t *testing.T) {
	c := counts{}
	for seed := *firstSeedFlag; seed < *firstSeedFlag+*scenesFlag; seed++ {
		w := newWorld(seed, c, &observer{})
		w.try(t, fmt.Sprintf("go test ./tests/sim -run Scenes -v -first-seed %d -scenes 1 -story", seed), func() {
			w.design()
			w.mount()
			for range 60 {
				choose(w, w.makeSomething, w.makeSomething, w.writeSomewhere, w.overwritePage, w.removeSomething, w.fsync, w.work)()
				w.keepUp()
			}
			w.checkpoint()
			for range 2 * len(scenes) {
				w.playScene()
			}
		})
	}
	for _, s := range scenes {
		if c[s.name] == 0 && *scenesFlag > 1 {
			t.Errorf("%s never came up", s.name)
		}
		t.Log(c[s.name], s.name)
	}
}

var scenesFlag = flag.Uint64("scenes", 20, "play the scenes on so many pools")

func (w *world) calm() bool {
	return w.outage == noOutage && !w.ruined && !slices.ContainsFunc(w.sites, func(s *site) bool { return s.impaired() || s.away != nil })
}

func (w *world) playScene() {
	if w.calm() {
		scene := choose(w, scenes...)
		w.playOnCopy(scene.name, scene.play)
	}
}

func (w *world) playOnCopy(name string, play func(*world) bool) {
	w.tell("%s", name)
	f := w.fork()
	f.mount()
	status := f.settle()
	sound := !slices.ContainsFunc(status.Members, func(m report.MemberStatus) bool {
		return m.State != "retired" && m.State != "spare" && m.State != "online" || m.State == "online" && m.Reason != ""
	})
	if sound && status.State == report.Healthy && status.Stopped == "" && play(f) {
		w.counts[name]++
	}
	w.tell("end of the scene")
}

// roster is the ids and states of the members.
func (w *world) roster() (all []string) {
	for _, m := range w.pool.Status().Members {
		all = append(all, m.ID+" "+m.State)
	}
	return all
}

// disks chooses up to n members that can be unplugged. The pool would make a plain directory anew.
func (w *world) disks(n int) []*site {
	all := shuffled(w, w.sitesWhere(func(s *site) bool { return !s.config.Plain && slices.Contains(w.serving, s.path) }))
	return all[:min(n, len(all))]
}

// pass lets time go by while the pool works.
func (w *world) pass(d time.Duration) {
	w.stepUntilIdle()
	w.machine.Advance(d)
	w.stepUntilIdle()
}

// powerCycle never leaves the pool able to act for a whole delay, so no member may lose its place.
func (w *world) powerCycle() bool {
	gone, roster := w.disks(1+w.random.IntN(len(w.serving))), w.roster()
	if w.options.RebuildDelay == 0 || len(gone) == 0 {
		return false
	}
	w.checkpoint()
	clear(w.events)
	patience := w.options.RebuildDelay * 9 / 10
	w.outage = outageOver
	for _, s := range gone {
		w.unplug(s)
	}
	if len(gone) <= w.parity && w.oneIn(2) {
		w.tell("  and so does the machine")
		w.machine.PowerCut()
		w.tolerates = 0
		w.mount()
		patience = max(patience, w.options.MountDelay*9/10/time.Duration(len(gone)))
	}
	places := gone
	if w.oneIn(3) {
		places = shuffled(w, gone)
	}
	mayMove := false // disks that change hosts may crowd one
	for i, s := range gone {
		mayMove = mayMove || s.host() != places[i].host()
		w.pass(patience)
		if len(gone)-i > w.parity && w.pool.Status().State == report.Suspended { // on hosts it may go on with fewer
			w.pass(24 * time.Hour)
		}
		w.tell("  %s returns at %s", s.path, places[i].path)
		w.machine.Mount(places[i].path, s.away)
	}
	w.pass(time.Minute)
	w.outage, w.tolerates = noOutage, 0
	if status := w.settle(); !slices.Equal(w.roster(), roster) || w.events["move-started"] > 0 && !mayMove || status.State != report.Healthy {
		w.failf("the members were %v, and after %v the pool is %+v", roster, w.events, status)
	}
	w.match("after a power cycle", w.pool.FS(), w.states, false)
	return true
}

func (w *world) returnDuringRebuild() bool {
	gone, roster := w.disks(1), w.roster()
	if len(gone) == 0 {
		return false
	}
	w.checkpoint()
	clear(w.events)
	w.tolerates = 0
	w.unplug(gone[0])
	w.step()
	w.machine.Advance(24 * time.Hour)
	for w.events["rebuild-started"]+w.events["move-started"] == 0 && w.step() {
		continue
	}
	if status := w.pool.Status(); status.Work == nil || status.Work.Kind != "rebuild" || status.Work.DoneBytes >= status.Work.TotalBytes || status.Tolerates == w.parity {
		return false
	}
	w.writeSomewhere()
	w.fsync()
	w.relieve(gone[0])
	if status := w.settle(); !slices.Equal(w.roster(), roster) || status.State != report.Healthy {
		w.failf("the members were %v, and the pool is %+v", roster, status)
	}
	w.probe()
	return true
}

// gamble damages one member while all that the pool can spare are away, for long
// enough that it tries every remedy. When they return, nothing may be lost.
func (w *world) gamble() bool {
	gone := w.disks(w.parity)
	others := w.sitesWhere(func(s *site) bool { return slices.Contains(w.serving, s.path) && !slices.Contains(gone, s) })
	if len(gone) < w.parity || 2*len(gone) >= len(w.serving) {
		return false
	}
	w.checkpoint()
	w.ruined, w.tolerates = true, 0
	for _, s := range gone {
		w.unplug(s)
	}
	victim := choose(w, others...)
	for range choose(w, 1, 4) {
		w.rotFile(victim, "columns")
	}
	for range 6 {
		w.crashIn = choose(w, 0, 1+w.random.IntN(200))
		if !w.survives(func() { w.pass(24 * time.Hour) }) {
			w.mount()
		}
	}
	w.crashIn = 0
	w.match("while they are away", w.pool.FS(), w.states, true)
	for _, s := range shuffled(w, gone) {
		w.relieve(s)
		w.pass(0)
	}
	if w.oneIn(2) {
		w.close()
		w.mount()
	}
	w.settle()
	w.match("once they are back", w.pool.FS(), w.states, false)
	if status := w.status(); len(status.DamagedFiles) > 0 {
		w.failf("whole files are named as damaged: %+v", status)
	}
	return true
}

// fillWithNames fills the members with metadata alone, and goes on changing it.
func (w *world) fillWithNames() bool {
	if w.size > 2<<20 || w.free() == 0 || w.secluded() {
		return false
	}
	w.checkpoint()
	free, roster := w.free(), w.roster()
	dir, ok := w.makeNode("/names", newTree()[0].mode, "")
	if !ok {
		return false
	}
	w.checkpoint()
	fits := func(err error) bool {
		if err != nil && (!errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EIO)) {
			w.failf("a change of metadata in a full pool: %v", err)
		}
		return err == nil
	}
	var files []fs.Ino
	w.crashIn = choose(w, 0, 1+w.random.IntN(4000))
	lived := w.survives(func() {
		for room := true; room; {
			a, err := w.pool.FS().Create(*dir.ino, fmt.Sprint(len(files)), fs.Spec{Mode: fileMode}, root)
			room = fits(err)
			if room {
				w.pool.FS().Forget(a.Ino, 1)
				files = append(files, a.Ino)
				room = fits(w.pool.FS().SetXattr(a.Ino, "user.a", w.data(4000), 0, root))
			}
		}
		for _, ino := range files {
			fits(w.pool.FS().SetXattr(ino, "user.a", w.data(4000), 0, root))
		}
	})
	w.crashIn = 0
	if lived {
		w.machine.PowerCut()
	}
	var err error
	w.pool, err = w.open(engine.ReadWrite, false)
	w.must("mounting a pool that is full of names", err)
	entries, err := w.pool.FS().ReadDir(*dir.ino, 0, len(files)+3)
	w.must("listing", err)
	for _, e := range slices.DeleteFunc(entries, fs.DirEntry.IsDot) {
		w.must("deleting", w.pool.FS().Unlink(*dir.ino, e.Name))
	}
	w.checkpoint()
	w.settle()
	if w.free() < free*3/4-2*w.overhead() || !slices.Equal(w.roster(), roster) {
		w.failf("%d bytes were free, and the pool is %+v", free, w.pool.Status())
	}
	w.match("after the names have gone", w.pool.FS(), w.states, false)
	return true
}
