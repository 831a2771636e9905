package engine_test

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/members"
	"ecfs/internal/pool/engine"
	"ecfs/stripe/column"
)

// countingShelf counts the elements that would cross a network.
type countingShelf struct {
	column.Shelf
	crossed *atomic.Int64
}

func (s countingShelf) count(elements [][]byte) {
	s.crossed.Add(int64(len(slices.DeleteFunc(slices.Clone(elements), column.IsNil))))
}

func (s countingShelf) Read(parts []column.Part, how disk.Access) column.Tally {
	tally := s.Shelf.Read(parts, how)
	for _, p := range parts {
		s.count(p.Elements)
	}
	return tally
}

func (s countingShelf) Help(step column.Step) (column.Tally, error) {
	tally, err := s.Shelf.Help(step)
	s.count(step.Sent)
	return tally, err
}

func TestOnlyWhatHelpersCombinedLeavesTheirShelves(t *testing.T) {
	r := filled(t, setup{spares: 1}, 2*mib)
	var crossed atomic.Int64
	r.reopen(func(o *engine.Options) {
		o.Machine.Shelf = func(m *members.Member) column.Shelf { return countingShelf{column.Local{Holder: m}, &crossed} }
	})
	r.unplug(0)
	r.wait(time.Hour)
	equal(r, "columns that crossed", float64(crossed.Load()*element)/(2*mib/4), 2.5)
}

func TestAConcurrentFsyncReturnsWhileAnAdmissionIsStalled(t *testing.T) {
	r := newRig(t, setup{})
	r.crowd(200)
	r.m.OnSleep(nil)
	r.reopen(func(o *engine.Options) { o.Machine.Manual, o.Machine.Clock = false, nil })
	added := r.addDisk(small)
	stalled, released := make(chan struct{}), make(chan struct{})
	stall := sync.OnceFunc(func() { close(stalled); <-released })
	r.m.OnOp(func(o simdisk.Op) simdisk.Fate {
		if op(6, simdisk.Write, ".table")(o) {
			stall()
		}
		return simdisk.Fine
	})
	done := make(chan error, 1)
	go func() { done <- second(r.Add([]string{added}, false, false)) }()
	<-stalled
	watchdog := time.AfterFunc(time.Minute, func() { panic("an fsync waits for the admission") })
	r.save("a", 0, element)
	watchdog.Stop()
	close(released)
	r.ok(<-done)
	r.reopen()
	r.healthy()
}
