package meta

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"ecfs/internal/base/format"
)

func wantPosition(t *testing.T, x Index, want bool) {
	t.Helper()
	if at, ok := x.Position(); ok != want || ok && at != testPosition {
		t.Fatalf("position is %v, %v; want one: %v", at, ok, want)
	}
}

func wantEmpty(t *testing.T, x Index) {
	t.Helper()
	wantPosition(t, x, false)
	same(t, scanned(t, New(x), nil, nil, 0), nil)
}

func TestOnlyACleanCloseKeepsTheIndex(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		wantEmpty(t, r.index)
		must(t, r.index.Rebuild(numbered(1000)))
		// Each round must overrule the one before, across a reopening.
		for round := range 5 {
			r.Put(numberedKey(0), numberedValue(4-round))
			r.Put(numberedKey(1001+round), nil)
			r.Delete(numberedKey(1000 + round))
			settle(t, r.DB)
			wantPosition(t, r.index, false)
			r.reopen(t, &testPosition)
			wantPosition(t, r.index, true)
		}
		same(t, scanned(t, r.DB, nil, nil, 0), append(drain(numbered(1000)), describe(Entry{Key: numberedKey(1005)})))
		r.reopen(t, nil)
		wantEmpty(t, r.index)
	})
}

func TestRebuildReplacesEverything(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		r.Put([]byte("old"), nil)
		settle(t, r.DB)
		r.reopen(t, &testPosition)
		must(t, r.index.Rebuild(Merge([]Iterator{numbered(20000), listed(Entry{Key: numberedKey(0), Deleted: true})}, false)))
		wantPosition(t, r.index, false)
		same(t, scanned(t, r.DB, nil, nil, 0), drain(numbered(20000))[1:])
		must(t, r.index.Rebuild(nil))
		wantEmpty(t, r.index)
	})
}

func TestFailedRebuildIsNeverClean(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		broken := numbered(10000)
		broken.err = errors.New("unreadable")
		for _, from := range []Iterator{
			broken,
			listed(Entry{Key: []byte("a")}, Entry{Key: []byte("a")}),
			listed(Entry{Key: make([]byte, format.MaxKeySize+1)}),
		} {
			if r.index.Rebuild(from) == nil {
				t.Fatal("bad input was accepted")
			}
			r.Put([]byte("later"), nil)
			settle(t, r.DB)
			r.reopen(t, &testPosition)
			wantEmpty(t, r.index)
		}
	})
}

func TestExtremeEntries(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		all := changes{"": {}, "!badger!head": {Key: []byte("!badger!head")}}
		for i := range 24 {
			key := append(bytes.Repeat([]byte{0xff}, format.MaxKeySize-1), byte(0xff-i))
			all[string(key)] = Entry{Key: key, Value: bytes.Repeat([]byte{byte(i)}, format.MaxValueSize)}
		}
		for _, e := range all {
			r.Put(e.Key, e.Value)
		}
		settle(t, r.DB)
		r.reopen(t, &testPosition)
		same(t, scanned(t, r.DB, nil, nil, 0), drain(all.iterator()))
		must(t, r.index.Rebuild(all.iterator()))
		same(t, scanned(t, r.DB, nil, nil, 0), drain(all.iterator()))
	})
}

func TestWitnessOutlivesTheContents(t *testing.T) {
	eachIndex(t, func(t *testing.T, r *rig) {
		if w, ok := r.index.Witness(); ok {
			t.Fatalf("a new index has witness %v", w)
		}
		want := format.Witness{At: testPosition, Epochs: []format.EpochID{5, 7}}
		must(t, r.index.SetWitness(format.Witness{}))
		must(t, r.index.SetWitness(want))
		must(t, r.index.Rebuild(nil))
		r.reopen(t, nil)
		if w, ok := r.index.Witness(); !ok || !reflect.DeepEqual(w, want) {
			t.Fatalf("witness is %v, %v; want %v", w, ok, want)
		}
	})
}
