package commit_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/commit/committest"
	"ecfs/stripe"
)

var twoAndOne = format.Shape{Code: "diagonal", Data: 2, Parity: 1}

// put commits a key, and then gives the edit's error.
func put(p *committest.Pool, key string, edit func() error) error {
	return p.Lock.Do(func(w *commit.Writer) error {
		batch := p.DB.Begin()
		batch.Put([]byte(key), []byte("value"))
		return w.Run(commit.Sequence{Batch: batch, Edit: func(*stripe.Tx) error { return edit() }})
	})
}

func TestOnlyAStepThatWasDeclinedLetsThePoolGoOn(t *testing.T) {
	for _, err := range []error{stripe.ErrDeclined, errors.New("a bug")} {
		p := committest.New(t, twoAndOne)
		var got error
		if ops := p.Record(func() { got = put(p, "key", func() error { return err }) }); len(ops) > 0 || !errors.Is(got, err) {
			t.Errorf("%v gave %v, after %v", err, got, ops)
		}
		if goesOn := p.Commit(nil) == nil; goesOn != errors.Is(err, stripe.ErrDeclined) {
			t.Errorf("after %v, the pool goes on: %t", err, goesOn)
		}
	}
}

func TestACommitUnderWayStopsAtAFailure(t *testing.T) {
	p, failure := committest.New(t, twoAndOne), errors.New("a request has panicked")
	var got error
	ops := p.Record(func() { got = put(p, "key", func() error { _ = p.Lock.Fail(failure); return nil }) })
	if len(ops) > 0 || !errors.Is(got, failure) {
		t.Errorf("it gave %v, after %v", got, ops)
	}
}

func TestACommitWaitsOutAnOutageOnlyWhileThePoolServes(t *testing.T) {
	for _, serving := range []bool{true, false} {
		p := committest.New(t, twoAndOne)
		if serving {
			p.Lock.Serve()
		}
		p.Machine.OnSleep(func(time.Duration) { p.Machine.Mount("/d0", p.Volumes[0]) })
		err := put(p, "key", func() error { p.Volumes[0].Unplug(); p.Volumes[1].Unplug(); return nil })
		view := p.Members.View()
		switch {
		case !serving && !errors.Is(err, members.ErrSuspended):
			t.Errorf("a pool that is not serving gives %v", err)
		case serving && (err != nil || !view.Get(1).In() || view.Get(2).Standing != state.Out):
			t.Errorf("it gives %v, with the members %+v", err, view.Members)
		}
	}
}

func TestAFeatureReachesEveryLabelBeforeAnyJournal(t *testing.T) {
	p := committest.New(t, twoAndOne)
	require := func() { p.Must(p.Lock.Do(func(w *commit.Writer) error { return w.Require("new") })) }
	ops := slices.DeleteFunc(p.Record(require), func(op simdisk.Op) bool { return op.Kind == simdisk.Read })
	first := slices.IndexFunc(ops, func(op simdisk.Op) bool { return !strings.HasPrefix(op.Name, "label") })
	writes := slices.DeleteFunc(slices.Clone(ops[:first]), func(op simdisk.Op) bool { return op.Kind != simdisk.Write })
	features, err := commit.Features(p.DB)
	if len(writes) != 6 || ops[first-1].Kind != simdisk.Sync || !features.Has("new") || err != nil {
		t.Errorf("the features are %v, %v, after %v", features, err, ops)
	}
	if ops := p.Record(require); slices.ContainsFunc(ops, func(op simdisk.Op) bool { return op.Kind.Changes() }) {
		t.Errorf("a second time it takes %v", ops)
	}
}
