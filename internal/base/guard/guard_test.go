package guard

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"ecfs/internal/base/format"
)

func note(epoch format.EpochID, commit format.Commit) format.Witness {
	return format.Witness{At: format.Position{Epoch: epoch, Commit: commit}, Epochs: []format.EpochID{epoch}}
}

func commits(notes []format.Witness) (all []format.Commit) {
	for _, n := range notes {
		all = append(all, n.At.Commit)
	}
	slices.Sort(all)
	return all
}

func TestANoteReplacesThoseThatItSupersedes(t *testing.T) {
	for name, notes := range map[string]Notes{"directory": &Dir{Path: filepath.Join(t.TempDir(), "new")}, "memory": &Memory{}} {
		for _, step := range []struct {
			note       format.Witness
			superseded []format.EpochID
			want       []format.Commit
		}{
			{note(1, 10), nil, []format.Commit{10}},
			{note(1, 11), []format.EpochID{1}, []format.Commit{11}},
			{note(2, 20), nil, []format.Commit{11, 20}},
			{note(3, 30), []format.EpochID{1}, []format.Commit{20, 30}},
		} {
			err := notes.Save(7, step.note, step.superseded)
			if got := commits(notes.Load(7)); err != nil || !slices.Equal(got, step.want) {
				t.Errorf("%s: got %v, %v; want %v", name, got, err, step.want)
			}
		}
	}
}

func TestNotesThatAreDamagedOrAnotherPoolsSayNothing(t *testing.T) {
	d := &Dir{Path: t.TempDir()}
	for epoch := range format.EpochID(2 * mostNotes) {
		if err := d.Save(7, note(epoch, 1), nil); err != nil {
			t.Fatal(err)
		}
	}
	kept := len(d.Load(7))
	if kept < mostNotes || kept > mostNotes+1 {
		t.Errorf("%d notes are kept", kept)
	}
	if err := os.Truncate(filepath.Join(d.of(7), name(2*mostNotes-1)), 5); err != nil || len(d.Load(7)) != kept-1 {
		t.Errorf("%d of %d notes are read after one was cut short: %v", len(d.Load(7)), kept, err)
	}
	if err := os.Rename(d.of(7), d.of(8)); err != nil || len(d.Load(8)) > 0 {
		t.Errorf("another pool has the notes %v: %v", d.Load(8), err)
	}
}
