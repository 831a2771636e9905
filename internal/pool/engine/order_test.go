package engine_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ecfs/internal/base/disk/simdisk"
)

var tableID = regexp.MustCompile(`[0-9a-f]{16}`)

// follows compares what do changes on the members with a script, which has a
// line for each run of operations on one member.
func (r *rig) follows(script string, do func()) {
	r.t.Helper()
	var got strings.Builder
	last := ""
	for _, o := range only(r.record(do), changes) {
		if o.Path != last {
			fmt.Fprintf(&got, "\n%s:", o.Path)
		} else {
			got.WriteString(",")
		}
		last = o.Path
		fmt.Fprintf(&got, " %v %s", o.Kind, tableID.ReplaceAllString(o.Name[strings.LastIndex(o.Name, "/")+1:], "new"))
	}
	if want := strings.ReplaceAll(script, "\t", ""); got.String() != want {
		r.t.Fatalf("got:%s\nwant:%s", &got, want)
	}
}

const oneRoundOfFlushes = `
	/d0: write log, sync log
	/d1: write log, sync log
	/d2: write log, sync log`

func TestASmallFsyncCostsOneRoundOfFlushes(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.follows(oneRoundOfFlushes, func() { r.save("a", 0, element) })
	r.follows(oneRoundOfFlushes, func() { r.save("new", 0, 3*element) })
	r.follows("", func() { r.ok(r.FS().Sync()) })
}

func TestALargeFsyncSyncsItsStripesBeforeTheCommit(t *testing.T) {
	r := newRig(t, setup{members: 3})
	r.follows(`
		/d0: write 1-0-0.col, sync 1-0-0.col
		/d1: write 1-0-1.col, sync 1-0-1.col
		/d2: write 1-0-2.col, sync 1-0-2.col`+oneRoundOfFlushes, func() { r.save("a", 0, 32*element) })
}

func TestACheckpointMovesNoAnchorBeforeAllIsInPlace(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	r.save("a", 0, element)
	r.follows(`
		/d0: write 1-0-0.col, write 1-0-0.sum, sync 1-0-0.col, sync 1-0-0.sum, write new.table, sync new.table
		/d1: write new.table, sync new.table
		/d2: write 1-0-2.col, write 1-0-2.sum, sync 1-0-2.col, sync 1-0-2.sum, write new.table, sync new.table
		/d0: write anchors, write anchors, sync anchors
		/d1: write anchors, write anchors, sync anchors
		/d2: write anchors, write anchors, sync anchors`, func() { r.ok(r.Sync()) })
}

func TestAnchorsTakeTurnsBetweenTwoSlots(t *testing.T) {
	r := filled(t, setup{members: 3}, 64*kib)
	var last []simdisk.Op
	for i := range 4 {
		writes := only(r.record(func() {
			if r.write("a", 0, element); i == 2 {
				r.crash()
				r.open()
				r.write("a", 0, element)
			} else {
				r.ok(r.Sync())
			}
		}), op(0, simdisk.Write, anchorsFile))
		equal(r, "copies", len(writes), 2)
		equal(r, "the newest anchor is overwritten", slices.Contains(last, writes[0]) || slices.Contains(last, writes[1]), false)
		last = writes
	}
}

func TestLabelsAreRewrittenOneAtATimeAndTheBadOneFirst(t *testing.T) {
	for bad, script := range map[string]string{
		"label":   "sync /d0 label.2, write /d0 label, sync /d0 label, write /d0 label.2, sync /d0 label.2",
		"label.2": "sync /d0 label, write /d0 label.2, sync /d0 label.2, write /d0 label, sync /d0 label",
	} {
		r := newRig(t, setup{members: 3})
		r.close()
		r.rot(0, bad, 0)
		var got []string
		for _, o := range only(r.record(func() { r.open() }), changes) {
			if o.Path == path(0) && strings.HasPrefix(o.Name, "label") && o.Kind != simdisk.Punch {
				got = append(got, fmt.Sprint(o.Kind, " ", o.Path, " ", o.Name))
			}
		}
		equal(r, "operations", strings.Join(got, ", "), script)
	}
}
