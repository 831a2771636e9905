package coding_test

import (
	"errors"
	"testing"

	"ecfs/coding"
)

// TestRepairMeetsTheCutSetBound tries every choice of lost columns and helpers:
// for h columns from d helpers, each sends h/(d+h-k) of what it holds.
func TestRepairMeetsTheCutSetBound(t *testing.T) {
	for _, test := range []struct {
		choice
		h, d int
	}{
		{choice{"diagonal", 4, 2}, 1, 4}, {choice{"diagonal", 4, 4}, 1, 5},
		{choice{"diagonal:d=5+6", 4, 4}, 1, 5}, {choice{"diagonal:d=5+6", 4, 4}, 1, 6},
		{choice{"diagonal:h=2", 4, 2}, 2, 4}, {choice{"diagonal:h=2", 4, 3}, 2, 5}, {choice{"diagonal:h=3", 2, 4}, 3, 3},
		{choice{"diagonal:s=12", 4, 4}, 2, 5}, {choice{"diagonal:s=12", 4, 4}, 2, 6}, {choice{"diagonal:s=12", 4, 4}, 3, 5},
	} {
		w := newWorld(t, test.code(t))
		sets := w.sets(w.n, 1<<w.n)
		for _, lost := range sets {
			for _, present := range sets {
				if lost.Count() != test.h || present.Count() != test.d || lost&present != 0 {
					continue
				}
				unit, err := w.repair(lost, present)
				w.must(err)
				sent := 0
				for _, h := range unit.Helpers() {
					sent += h.Sends()
				}
				if sent*(test.d+test.h-test.k) != test.d*test.h*len(unit.Rows()) {
					t.Fatalf("%s: %b from %b sends %d symbols for %d rows", test.choice, lost, present, sent, len(unit.Rows()))
				}
			}
		}
	}
}

func TestRepairWithAColumnAbsent(t *testing.T) {
	for _, test := range []struct {
		choice
		lost, absent coding.Columns
		helpers      int // 0 where there is no repair
	}{
		{choice{"diagonal", 4, 4}, 0b1, 0b10, 5}, // runs of 3 do not divide s = 4
		{choice{"diagonal", 4, 2}, 0b1, 0b110, 0},
		{choice{"diagonal", 4, 3}, 0b11, 0, 0},
		{choice{"diagonal", 4, 2}, 0, 0, 0},
		{choice{"diagonal-compact", 4, 5}, 0b1, 0b1000, 7},
		{choice{"diagonal-compact", 4, 5}, 0b1, 0b10, 0},
		{choice{"zigzag", 4, 2}, 0b1, 0b10, 0},
		{choice{"zigzag", 4, 2}, 0b11, 0, 0},
		{choice{"zigzag", 4, 2}, 0b10000, 0b100000, 4},
	} {
		unit, err := newWorld(t, test.code(t)).repair(test.lost, ^test.absent)
		if test.helpers == 0 && !errors.Is(err, coding.ErrNoRepair) ||
			test.helpers > 0 && (err != nil || len(unit.Helpers()) != test.helpers) {
			t.Errorf("%s losing %b without %b: error %v, want %d helpers", test.choice, test.lost, test.absent, err, test.helpers)
		}
	}
}
