package journal_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/disk/simdisk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/commit/committest"
	"ecfs/journal"
)

// history is a 2+2 pool whose commits each add one letter as a key.
type history struct{ *committest.Pool }

func (h history) commit(letters string) {
	for _, letter := range letters {
		h.Must(h.Lock.Do(func(w *commit.Writer) error {
			batch := h.DB.Begin()
			batch.Put([]byte{0xff, byte(letter)}, nil)
			return w.Run(commit.Sequence{Batch: batch})
		}))
	}
}

// reaching makes a commit that only some members get, as if the power were cut in it.
func (h history) reaching(letter string, reached ...int) {
	before := map[int][]byte{}
	for i, v := range h.Volumes {
		if !slices.Contains(reached, i) {
			before[i] = v.ReadFile("journal/log")
		}
	}
	h.commit(letter)
	for i, log := range before {
		h.Volumes[i].WriteFile("journal/log", log)
	}
}

// without makes commits while a member is unplugged.
func (h history) without(member int, letters string) {
	h.Volumes[member].Unplug()
	h.commit(letters)
	h.Machine.Mount(h.Paths[member], h.Volumes[member])
}

func (h history) rot(member int, record int64) {
	h.Volumes[member].Rot("journal/log", disk.Run{Offset: record*format.ElementSize + 20, Length: 1})
}

// recover gives the complete commits, the tail, what each member is, and the commits that are known to be lost.
func (h history) recover() string {
	h.Machine.PowerCut()
	found, err := members.Find(h.Config(), h.Paths, 0, 0)
	h.Must(err)
	r, err := journal.Recover(found, h.Random.Uint64, h.Log, journal.Known{})
	h.Must(err)
	db := meta.New(meta.Config{})
	h.Must(r.Replay(db))
	letters := ""
	h.Must(db.Scan([]byte{0xff}, nil, func(key, _ []byte) bool { letters += string(key[1:]); return true }))
	tail := append(r.Tails(), nil)[0]
	out, err := r.Assume(tail)
	h.Must(err)
	var kinds []string
	for i := range h.Volumes {
		id := format.MemberID(i + 1)
		switch _, stale := out.Stale[id]; {
		case stale:
			kinds = append(kinds, "stale")
		case slices.Contains(out.Lacking, id):
			kinds = append(kinds, "lacking")
		case found.View().Get(id).In():
			kinds = append(kinds, "whole")
		default:
			kinds = append(kinds, "absent")
		}
	}
	return fmt.Sprintf("%q, tail %t: %s; cut %d", letters, tail != nil, strings.Join(kinds, " "), r.Cut(tail))
}

func TestRecovery(t *testing.T) {
	for name, c := range map[string]struct {
		given func(history)
		want  string
	}{
		"after a checkpoint": {func(h history) { h.commit("ab"); h.Checkpoint() },
			`"ab", tail false: whole whole whole whole; cut 0`},
		"the last commit is the tail": {func(h history) { h.commit("ab") },
			`"a", tail true: whole whole whole whole; cut 0`},
		"a tail that some lack": {func(h history) { h.commit("a"); h.reaching("b", 0, 2) },
			`"a", tail true: whole lacking whole lacking; cut 0`},
		"a tail that only an absent member has": {func(h history) { h.commit("a"); h.reaching("b", 0); h.Volumes[0].Unplug() },
			`"", tail true: absent whole whole whole; cut 0`},
		"a member that was left behind": {func(h history) { h.commit("a"); h.without(1, "b") },
			`"ab", tail true: whole stale whole whole; cut 0`},
		"a record that rots on one member": {func(h history) { h.commit("abc"); h.rot(2, 0) },
			`"ab", tail true: whole whole stale whole; cut 0`},
		"one that rots on all": {func(h history) { h.commit("abcd"); h.rot(0, 1); h.rot(1, 1); h.rot(2, 1); h.rot(3, 1) },
			`"", tail true: whole whole whole whole; cut 2`},
		"a sector that none can read": {func(h history) {
			h.commit("abcd")
			h.Machine.OnOp(func(op simdisk.Op) simdisk.Fate {
				if op.Kind == simdisk.Read && op.Name == "journal/log" && op.Offset <= format.ElementSize && format.ElementSize < op.Offset+op.Length {
					return simdisk.Fail
				}
				return simdisk.Fine
			})
		}, `"", tail true: whole whole whole whole; cut 2`},
		"a member with no journal": {func(h history) { h.commit("ab"); h.Volumes[3].RemoveAll("journal") },
			`"a", tail true: whole whole whole stale; cut 0`},
		"a checkpoint that moved one anchor": {func(h history) {
			h.commit("ab")
			h.Machine.OnOp(func(op simdisk.Op) simdisk.Fate {
				if op.Path == "/d1" && op.Name == "journal/anchors" {
					h.Machine.Kill()
				}
				return simdisk.Fine
			})
			_ = h.Lock.Do((*commit.Writer).Checkpoint) // the process dies in it
			h.Machine.OnOp(nil)
		}, `"ab", tail false: whole whole whole whole; cut 0`},
	} {
		h := history{committest.New(t, format.Shape{Code: "diagonal", Data: 2, Parity: 2})}
		c.given(h)
		if got := h.recover(); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}
