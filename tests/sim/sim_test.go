package sim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
)

var (
	seedFlag      = flag.Uint64("seed", 0, "run this seed alone")
	firstSeedFlag = flag.Uint64("first-seed", 1, "run the seeds from this one on")
	crashesFlag   = flag.Int("crashes", usualRun, "run seeds until there were so many crashes; a tenth with -short")
	failuresFlag  = flag.Int("failures", 3, "stop after so many seeds have failed")
	snapshotsFlag = flag.Bool("snapshots", false, "have every run take snapshots, not just half; a replay needs it too")
	storyFlag     = flag.Bool("story", false, "print each step")
	opsFlag       = flag.Bool("ops", false, "print each call to a disk")
)

func TestMain(m *testing.M) {
	// Little is live, and every mount allocates afresh.
	debug.SetGCPercent(400)
	os.Exit(m.Run())
}

// counts is how often each thing has happened, by name.
type counts map[string]int

func (c counts) crashes() int { return c["power cut"] + c["kill"] }

func (c counts) addLosses(f simdisk.Faults) {
	c["unsynced block lost"] += f.LostBlocks
	c["block torn"] += f.TornBlocks
	c["unsynced length lost"] += f.LostLengths
	c["unsynced directory entry lost"] += f.LostEntries
	c["member really out of space"] += f.NoSpace
}

func (c counts) String() string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(c)) {
		fmt.Fprintf(&b, "\n%9d  %s", c[name], name)
	}
	return b.String()
}

// expected lists what a long run must have met.
func expected() []string {
	names := []string{
		"power cut", "kill", "clean close", "index lost", "unsynced changes lost", "unsynced block lost", "block torn",
		"unsynced length lost", "unsynced directory entry lost", "member really out of space", "pool filled", "ENOSPC",
		"hung call landed", "member returned", "damaged member scrubbed", "copy read with members gone", "members under other paths",
		"pool at full scale", "plain directory emptied", "outage: members unplugged", "outage: members unmounted", "outage: members failing",
		"outage: members filled", "outage: members short of descriptors", "advice followed", "member enlarged", "commit resumed after an outage", "mount in an outage", "EIO beyond the budget",
		"columns damaged beyond repair", "damaged file named", "wreck refused", "wreck mounted",
		"snapshot taken", "snapshot taken ahead of a change", "snapshot deleted", "rollback", "space of snapshots counted", "replica promoted",
		"stream received", "whole stream received", "stream resumed", "stream aborted", "stream refused as truncated", "stream refused as damaged",
		"event rebuild-finished", "event move-finished", "event scrub-finished", "event member-retired",
	}
	for _, request := range append([]string{"add", "add a spare", "reuse", "replace", "remove", "offline", "online", "reshape", "clear", "pause a scrub"}, steeringRequests...) {
		names = append(names, "request: "+request)
	}
	for _, f := range faults {
		names = append(names, f.name)
	}
	for _, f := range indexFaults {
		names = append(names, f.name)
	}
	for _, s := range scenes {
		names = append(names, s.name)
	}
	for _, h := range harms {
		names = append(names, h.name)
	}
	for _, phase := range phases {
		names = append(names, phase[0])
	}
	for _, name := range codeNames {
		names = append(names, "code "+name)
	}
	return append(names, hostCounts()...)
}

// watchdog is far longer than any run, so that a deadlock names its seed.
const watchdog = 5 * time.Minute

// try runs a script, and turns a broken promise or a panic into a failed test.
func (w *world) try(t *testing.T, replay string, script func()) (passed bool) {
	t.Helper()
	defer time.AfterFunc(watchdog, func() { panic("the engine is stuck; replay: " + replay) }).Stop()
	defer func() {
		w.counts.addLosses(w.machine.Faults())
		if passed {
			return
		}
		p := recover()
		w.describeSites()
		if _, ok := p.(failure); !ok || *storyFlag {
			p = fmt.Sprintf("%v\n%s", p, debug.Stack())
		}
		t.Errorf("seed %d: %v\nafter:\n\t%s\nreplay: %s", w.seed, p, strings.Join(w.story[max(0, len(w.story)-12-len(w.sites)):], "\n\t"), replay)
	}()
	script()
	return true
}

func playSeed(t *testing.T, seed uint64, c counts, o *observer) (*world, bool) {
	t.Helper()
	w := newWorld(seed, c, o)
	replay := fmt.Sprintf("go test ./tests/sim -run Seeds -v -seed %d -snapshots=%t -story", seed, *snapshotsFlag)
	return w, w.try(t, replay, w.play)
}

func TestSeeds(t *testing.T) {
	c, o := counts{}, &observer{}
	if *seedFlag != 0 {
		playSeed(t, *seedFlag, c, o)
		return
	}
	crashes, failures, seed, start := *crashesFlag, 0, *firstSeedFlag, time.Now()
	if testing.Short() {
		crashes /= 10
	}
	for ; c.crashes() < crashes && failures < *failuresFlag; seed++ {
		if *hostsFlag && !seedIsOnHosts(seed) {
			continue
		}
		if _, passed := playSeed(t, seed, c, o); !passed {
			failures++
		}
	}
	t.Logf("seeds %d to %d: %d crashes, %.0f a second%v", *firstSeedFlag, seed-1, c.crashes(), float64(c.crashes())/time.Since(start).Seconds(), c)
	all := expected()
	never := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return c[name] > 0 })
	if failures == 0 && (crashes >= longRun && len(never) > 0 || crashes >= usualRun && len(never) > len(all)/3) {
		t.Errorf("these never happened: %q", never)
	}
}

// In crashes. A long run must meet every kind of fault, and the usual one two thirds of them.
const usualRun, longRun = 2000, 100_000

func TestOneSeedGivesOneTrace(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := range uint64(3) {
		first, _ := playSeed(t, seed+1, counts{}, &observer{})
		second, _ := playSeed(t, seed+1, counts{}, &observer{})
		hash := first.machine.TraceHash()
		if hash != second.machine.TraceHash() || !slices.Equal(first.story, second.story) || !maps.Equal(first.counts, second.counts) {
			t.Errorf("seed %d gave two traces", seed+1)
		}
		if seen[hash] {
			t.Errorf("seed %d gave the trace of another", seed+1)
		}
		seen[hash] = true
	}
}
