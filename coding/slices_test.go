package coding_test

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"

	"ecfs/coding"
)

func cloneAll(columns [][]byte) [][]byte {
	var clone [][]byte
	for _, column := range columns {
		clone = append(clone, slices.Clone(column))
	}
	return clone
}

func TestWholeColumns(t *testing.T) {
	for _, test := range []struct {
		choice
		stripes, symbolSize int
	}{
		{choice{"diagonal", 4, 2}, 75, 33}, // ends in the middle of some units
		{choice{"diagonal-compact", 4, 4}, 600, 3},
		{choice{"long", 6, 2}, 2, 150_001}, // several slices to a symbol
		{choice{"binary-even", 4, 4}, 2, 100},
	} {
		w, size := newWorld(t, test.code(t)), test.symbolSize
		want := buffers(w.n, test.stripes*w.code.StripeRows()*size)
		w.must(w.code.Encode(want, size))
		same := func(what string, got [][]byte) {
			t.Helper()
			if !slices.EqualFunc(got, want, bytes.Equal) {
				t.Fatalf("%s: %s gives the wrong columns", test.choice, what)
			}
		}

		data := noise(w.random, 2*size+1)
		got := cloneAll(want)
		w.must(w.code.Update(got, size, 1, size-1, data))
		copy(want[1][size-1:], data)
		w.must(w.code.Encode(want, size))
		same("Update", got)

		clear(got[0])
		got[2] = nil
		w.must(w.code.Decode(got, size, 0b1))
		got[2] = make([]byte, len(got[0]))
		w.must(w.code.Decode(got, size, 0b100))
		same("Decode", got)

		for column := range w.n {
			clear(got[column])
			_, err := w.code.Regenerate(got, size, 1<<column)
			w.must(err)
			same("Regenerate", got)
		}
	}
}

func TestWholeColumnsRefuseBadInput(t *testing.T) {
	code := choice{"zigzag", 2, 2}.code(t)
	columns := buffers(4, 8)
	before := cloneAll(columns)
	with := func(j int, column []byte) [][]byte { return slices.Replace(slices.Clone(columns), j, j+1, column) }
	_, noRepair := code.Regenerate(with(1, nil), 4, 0b1)
	for name, test := range map[string]struct{ got, want error }{
		"three columns":      {code.Encode(columns[:3], 4), coding.ErrSize},
		"short column":       {code.Encode(with(0, columns[0][:4]), 4), coding.ErrSize},
		"no room for parity": {code.Encode(with(3, nil), 4), coding.ErrSize},
		"no data":            {code.Encode(with(0, nil), 4), coding.ErrSize},
		"half a stripe":      {code.Encode(columns, 8), coding.ErrSize},
		"empty symbols":      {code.Encode(columns, 0), coding.ErrSize},
		"three missing":      {code.Decode(columns, 4, 0b111), coding.ErrTooManyErasures},
		"two and one absent": {code.Decode(with(3, nil), 4, 0b11), coding.ErrTooManyErasures},
		"beyond the end":     {code.Update(columns, 4, 0, 7, []byte("ab")), coding.ErrSize},
		"far beyond the end": {code.Update(columns, 4, 0, math.MaxInt, []byte("ab")), coding.ErrSize},
		"absent helper":      {noRepair, coding.ErrNoRepair},
	} {
		if !errors.Is(test.got, test.want) {
			t.Errorf("%s: %v, want %v", name, test.got, test.want)
		}
	}
	if code.Update(columns, 4, 2, 0, []byte("a")) == nil {
		t.Error("a parity column was updated")
	}
	if !slices.EqualFunc(columns, before, bytes.Equal) {
		t.Error("a refused call changed the columns")
	}
}
