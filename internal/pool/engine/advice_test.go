package engine_test

import (
	"fmt"
	"testing"
	"time"
)

func (r *rig) commands() (all []string) {
	for _, a := range r.Status().Advice {
		if len(a.Command) > 0 {
			all = append(all, a.Command[0])
		}
	}
	return all
}

func TestAdviceHasOnlyCommandsThatWouldBeTaken(t *testing.T) {
	r := filled(t, setup{}, 64*kib)
	r.close()
	r.rot(2, columnFile(2), 0)
	r.unplug(0)
	r.open(readOnly)
	r.intact()
	equal(r, "commands for a pool that is only read", fmt.Sprint(r.commands()), "[]")
	equal(r, "the way to them", r.advised("without --read-only"), true)
	r.reopen()
	r.intact()
	r.unplug(1, 3)
	equal(r, "commands for a suspended pool", fmt.Sprint(r.commands()), "[]")
	r.plug(0, 1, 3)
	r.healthy()
}

func TestAdviceErasesNoDiskThatMayHoldLostData(t *testing.T) {
	r := filled(t, remedies["a spare"], 96*kib)
	r.close()
	r.unplug(0)
	r.rot(1, columnFile(1), 0)
	r.open()
	r.wait(time.Hour)
	r.is(0, "retired")
	equal(r, "commands while a file is damaged", fmt.Sprint(r.commands()), "[scrub scrub]")
	r.plug(0)
	r.settle()
	r.ok(r.Clear())
	equal(r, "commands once it is mended", fmt.Sprint(r.commands()), "[add remove]")
	r.unplug(0)
	equal(r, "commands without the disk", fmt.Sprint(r.commands()), "[remove]")
}
