package engine_test

import (
	"strings"
	"testing"
	"time"

	"ecfs/internal/base/settings"
	"ecfs/internal/pool/report"
)

// history gives the events with their members, and the commands.
func (r *rig) history() string {
	r.t.Helper()
	entries, err := r.History()
	r.ok(err)
	var lines []string
	for _, e := range entries {
		switch {
		case e.Event == "command":
			lines = append(lines, e.Text)
		case e.Member != nil:
			lines = append(lines, e.Event+" "+*e.Member)
		default:
			lines = append(lines, e.Event)
		}
	}
	return strings.Join(lines, "; ")
}

// afterPowerCut is the pool on another machine.
func (r *rig) afterPowerCut(options ...option) *rig {
	f := r.fork(1)
	f.m.PowerCut()
	f.open(options...)
	return f
}

func TestMemoryOutlastsACrashOnAnotherMachine(t *testing.T) {
	r := filled(t, setup{spares: 1}, 256*kib)
	r.ok(r.Set(settings.Texts{"name": "attic"}))
	r.rot(1, columnFile(1), 0)
	r.scrub()
	r.unplug(0)
	r.wait(delay)
	want := r.Status()

	f := r.afterPowerCut(readOnly)
	got := f.Status()
	equal(r, "history", f.history(), "mounted; set name=attic; scrub-started; data-repaired /d1; scrub-finished; "+
		"member-missing /d0; member-retired /d0; rebuild-started; state; rebuild-finished")
	equal(r, "checksum errors", f.member(1).ChecksumErrors, 1)
	equal(r, "absences", f.member(0).Absences, 1)
	equal(r, "rebuild", *got.LastRebuild, *want.LastRebuild)
	equal(r, "repaired", got.Scrub.RepairedBytes, element)
	equal(r, "finished", got.Scrub.Finished.Equal(*want.Scrub.Finished), true)

	r.ok(r.Clear())
	equal(r, "errors after clear", r.afterPowerCut(readOnly).member(1).ChecksumErrors, 0)
}

func TestMemoryWakesNoDiskAndMakesNoMemberStale(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	for _, idle := range []time.Duration{time.Hour, 0, 0} {
		r.ok(r.Sync())
		r.wait(idle)
		r.changesNothing(func() {
			r.unplug(0)
			r.settle()
		})
		r.plug(0)
		r.settle()
		r.save("a", 0, element)
	}
	equal(r, "advice on a member that flaps", r.advised("gone out 3 times"), true)

	r.wait(time.Hour)
	r.unplug(0)
	r.settle()
	r.reopen()
	r.reopen()
	equal(r, "absences", r.member(0).Absences, 4)
	r.close()
	r.unplug(1)
	r.open()
	equal(r, "absences of one that went between two mounts", r.member(1).Absences, 1)
}

func TestWhatAReaderNoticesWakesNoDisk(t *testing.T) {
	r := streamed(t)
	r.wait(time.Hour)
	r.slowed(1)
	r.readThrough("a", mib)
	r.readThrough("a", mib)
	r.changesNothing(func() {
		r.settle()
		r.wait(time.Minute)
	})
	equal(r, "events", strings.Count(r.history(), "member-slow"), 1)
}

func TestScrubGoesOnWhereItWas(t *testing.T) {
	r := filled(t, setup{}, 4*mib)
	r.ok(r.Scrub())
	r.stepUntil("half is scrubbed", func(s report.Status) bool {
		r.m.Advance(10 * time.Second)
		return s.Scrub.DoneBytes > s.Scrub.TotalBytes/2
	})
	done := r.Status().Scrub.DoneBytes
	f := r.afterPowerCut()
	if s := f.Status().Scrub; s == nil || s.State != "running" || s.DoneBytes < done*2/3 {
		t.Fatalf("after a crash at %d: %+v", done, s)
	}
	r.ok(r.PauseScrub())
	r.reopen()
	r.settle()
	equal(r, "done", r.Status().Scrub.DoneBytes, done)
	equal(r, "all", r.scrub().DoneBytes, 6*mib)
}

func TestScrubIsAdvisedForAgeAndForNewErrors(t *testing.T) {
	const day = 24 * time.Hour
	r := filled(t, setup{}, 64*kib)
	r.m.Advance(61 * day)
	r.reopen()
	equal(r, "never", r.advised("not been scrubbed in 61 days"), true)
	r.rot(1, columnFile(1), 0)
	r.scrub()
	r.m.Advance(59 * day)
	r.reopen()
	equal(r, "advice", len(r.Status().Advice), 0)
	r.m.Advance(2 * day)
	equal(r, "old", r.advised("61 days ago") && r.Status().ScrubOverdue, true)

	r.rot(1, columnFile(1), 0)
	r.intact()
	r.reopen()
	equal(r, "errors", r.advised("has had errors"), true)
}

func TestRepairsAreToldOnceAMinuteForEachMember(t *testing.T) {
	r := filled(t, setup{}, mib)
	for round := range 2 {
		for _, i := range []int{0, 20, 40} {
			r.rot(1, columnFile(1), i)
			r.rot(5, columnFile(5), i+1)
		}
		r.scrub()
		equal(r, "events of one", strings.Count(r.history(), "data-repaired /d1"), round+1)
		equal(r, "events of the other", strings.Count(r.history(), "data-repaired /d5"), round+1)
		r.m.Advance(time.Minute)
	}
}
