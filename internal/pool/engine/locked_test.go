package engine_test

import (
	"testing"
	"time"
)

// A child that is being started holds a copy of a lock that was let go, and
// another ecfs may be trying to open the pool.
func TestAMemberThatWasLockedForAMomentReturnsUnasked(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.disks[0].Unmount()
	r.settle()
	r.plug(0)
	place, err := r.m.Host().Look(path(0))
	r.ok(err)
	lock, err := r.m.Host().Lock(place.Identity)
	r.ok(err)
	r.wait(time.Second)
	r.is(0, "faulted")
	r.ok(lock.Close())
	r.healthy()
}
