package members

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
)

// trio is members 1, 2 and 3 at /d0, /d1 and /d2, all In.
type trio struct {
	Writer
	t       *testing.T
	machine *simdisk.Machine
	volumes []*simdisk.Volume
}

var trioPaths = []string{"/d0", "/d1", "/d2"}

func newTrio(t *testing.T) *trio {
	r := &trio{t: t, machine: simdisk.New(1)}
	for _, path := range trioPaths {
		r.volumes = append(r.volumes, r.machine.Add(path, simdisk.Config{}))
	}
	r.Writer = New(r.config(), 7)
	r.Claim(1)
	candidates, err := r.Vet(trioPaths, false)
	r.must(err)
	for i, c := range candidates {
		m, err := r.Enlist(c, format.MemberID(i+1), format.Active)
		r.must(errors.Join(err, r.Apply(m, state.Recovered)))
	}
	r.UpdateLabels(1, false)
	return r
}

func (r *trio) config() Config {
	return Config{Host: r.machine.Host(), Clock: r.machine, Serial: true, Deadline: func() time.Duration { return 30 * time.Second }}
}

func (r *trio) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *trio) notice() {
	r.Look()
	r.Attach()
}

// attachedAt demands the path of each member, or "-" for one that is not attached.
func (r *trio) attachedAt(want string) {
	r.t.Helper()
	var got []string
	for _, m := range r.View().Members {
		got = append(got, map[bool]string{true: m.Path, false: "-"}[m.Attached])
	}
	if strings.Join(got, " ") != want {
		r.t.Fatalf("the members are at %v, want %s", got, want)
	}
}

func (r *trio) labels(i int) (both [2]format.Label) {
	for n, name := range labelNames {
		label, err := format.DecodeLabel(r.volumes[i].ReadFile(name))
		r.must(err)
		both[n] = label
	}
	return both
}

func TestAMemberIsKnownByItsLabel(t *testing.T) {
	r := newTrio(t)
	r.volumes[0].Unplug()
	r.volumes[1].Unplug()
	r.notice()
	r.machine.Mount("/d0", r.volumes[1])
	r.notice()
	r.attachedAt("- /d0 /d2")
	r.machine.Mount("/d1", r.volumes[2].Clone())
	r.notice()
	r.attachedAt("- /d0 /d2")
	r.machine.Mount("/elsewhere", r.volumes[0])
	offer, err := r.Offer("/elsewhere")
	r.must(errors.Join(err, offer.Accept()))
	r.attachedAt("/elsewhere /d0 /d2")
}

func TestAViewNeverChanges(t *testing.T) {
	r := newTrio(t)
	before := r.View()
	r.notice()
	if r.View() != before {
		t.Error("there is a new view of the same state")
	}
	r.volumes[0].Unplug()
	r.notice()
	if !before.Get(1).In() || r.View().Get(1).Standing != state.Down || r.LeaveBehind(before, nil) {
		t.Errorf("it was %+v and is %+v", before.Get(1), r.View().Get(1))
	}
}

func TestOnlyADisksOwnFailureCountsAgainstIt(t *testing.T) {
	for err, want := range map[error]string{
		syscall.EIO:      "faulted: true, errors: 1, back unasked: false",
		disk.ErrTimeout:  "faulted: true, errors: 1, back unasked: true",
		disk.ErrFull:     "faulted: true, errors: 0, back unasked: true",
		disk.ErrShortage: "faulted: false, errors: 0, back unasked: true",
		disk.ErrGone:     "faulted: false, errors: 0, back unasked: true",
	} {
		r := newTrio(t)
		r.notice()
		m := r.Get(1)
		m.Fail(err)
		faulted := m.State().Fault != nil
		r.notice()
		if got := fmt.Sprintf("faulted: %t, errors: %d, back unasked: %t", faulted, m.WriteErrors.Load(), m.State().Attached); got != want {
			t.Errorf("after %v: got %s, want %s", err, got, want)
		}
	}
}

func TestAFeatureIsInBothLabelsBeforeAnyOtherWrite(t *testing.T) {
	known := format.KnownFeatures
	format.KnownFeatures = known.With("new")
	defer func() { format.KnownFeatures = known }()
	r := newTrio(t)
	has := func(i int) bool {
		labels := r.labels(i)
		return !slices.ContainsFunc(labels[:], func(l format.Label) bool { return !l.Features.Has("new") })
	}
	r.volumes[0].Unplug()
	r.notice()
	r.Require("new")
	r.UpdateLabels(2, false)
	r.machine.Mount("/d0", r.volumes[0])
	r.notice()
	r.Get(1).Try(func(*Member) error {
		if !has(0) || !has(1) {
			t.Errorf("a member is written to with the labels %+v", r.labels(0))
		}
		return nil
	})

	r.machine.PowerCut()
	r.volumes[1].RemoveFile(disk.LabelName)
	var err error
	r.Writer, err = Find(r.config(), trioPaths, 0, 0)
	r.must(err)
	r.ApplyAll(state.Recovered)
	r.volumes = append(r.volumes, r.machine.Add("/spare", simdisk.Config{}))
	candidates, err := r.Vet([]string{"/spare"}, false)
	r.must(err)
	_, err = r.Enlist(candidates[0], 4, format.Spare)
	r.must(err)
	r.UpdateLabels(3, true)
	for i := range r.volumes {
		if !has(i) {
			t.Errorf("member %d has lost the feature: %+v", i+1, r.labels(i))
		}
	}

	r.Close()
	format.KnownFeatures = known
	if _, err := Find(r.config(), trioPaths[:1], 0, 0); !errors.Is(err, format.ErrFuture) || !strings.Contains(err.Error(), `"new"`) {
		t.Errorf("a release that does not know it gives %v", err)
	}
}

func TestAMemberThatAnotherHasClaimedFencesThePool(t *testing.T) {
	r := newTrio(t)
	r.volumes[0].Unplug()
	r.notice()
	r.machine.Mount("/elsewhere", r.volumes[0])
	c := r.config()
	c.Host = r.machine.Rival()
	rival, err := Find(c, []string{"/elsewhere"}, 0, 0)
	r.must(err)
	rival.Claim(2)
	r.must(rival.Get(1).Stamp())
	rival.Close()
	r.machine.Mount("/d0", r.volumes[0])
	r.notice()
	r.attachedAt("- - -")
	if !r.View().Fenced {
		t.Error("the pool is not fenced")
	}
}
