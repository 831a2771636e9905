package journal

import (
	"testing"

	"ecfs/internal/base/format"
)

func TestAShortRecordStaysOnceAMemberProvesItComplete(t *testing.T) {
	base := format.Position{Epoch: 1, Commit: 5}
	synced := record{CommitHeader: format.CommitHeader{Parent: base, Epoch: 1, Batch: []byte{1}}}
	short := record{CommitHeader: format.CommitHeader{Parent: synced.At(), Epoch: 2, Short: true}}
	for _, c := range []struct {
		name   string
		anchor format.Position // of a member that was being admitted
		left   int
	}{
		{"its anchor has moved", short.At(), 2},
		{"it has not", format.Position{Epoch: 1, Commit: 2}, 1},
	} {
		holder := &scan{copies: 2, anchor: format.Anchor{Base: base}, records: []record{synced, short}}
		withdrawOvertaken([]*scan{holder, {copies: 2, anchor: format.Anchor{Base: c.anchor}}}, Known{Parted: true})
		if len(holder.records) != c.left {
			t.Errorf("%s: %d records are left, want %d", c.name, len(holder.records), c.left)
		}
	}
}
