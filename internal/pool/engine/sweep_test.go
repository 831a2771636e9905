package engine_test

import (
	"slices"
	"strings"
	"testing"
)

func TestSpaceThatACrashLeftBehindComesBackAfterABriefMount(t *testing.T) {
	r := filled(t, setup{members: 3}, mib)
	r.remove("a")
	r.ok(r.FS().Sync())
	r.crash()
	r.open()
	r.reopen()
	r.settle()
	isColumn := func(name string) bool { return strings.HasSuffix(name, ".col") }
	for i, d := range r.disks {
		equal(r, path(i)+" has columns", slices.ContainsFunc(d.Files(), isColumn), false)
	}
}
