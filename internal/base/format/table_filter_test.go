package format

import (
	"errors"
	"fmt"
	"testing"
)

func numberedTerms(from, to int) (terms []Term) {
	for i := from; i < to; i++ {
		terms = append(terms, TermOf(fmt.Append(nil, i)))
	}
	return terms
}

func TestAFilterPassesAllItsTermsAndFewOthers(t *testing.T) {
	for _, n := range []int{0, 1, 10, 5000} {
		f, err := DecodeFilter(1, 2, EncodeFilter(1, 2, numberedTerms(0, n)))
		if err != nil {
			t.Fatal(err)
		}
		passed := 0
		for i, term := range numberedTerms(0, n+10000) {
			if f.MayHave(term) {
				passed++
			} else if i < n {
				t.Fatalf("term %d of %d is hidden", i, n)
			}
		}
		if passed-n > 200 {
			t.Errorf("a filter of %d terms passes %d of 10000 others", n, passed-n)
		}
	}
}

func TestAFilterVerifiesOnlyInItsPlace(t *testing.T) {
	b := EncodeFilter(1, 2, numberedTerms(0, 3))
	for _, place := range [][2]int{{9, 2}, {1, 9}} {
		if _, err := DecodeFilter(TableID(place[0]), int64(place[1]), b); !errors.Is(err, ErrCorrupt) {
			t.Errorf("at %v: got %v", place, err)
		}
	}
}

func FuzzFilter(f *testing.F) {
	whole := EncodeFilter(1, 2, numberedTerms(0, 3))
	for _, seed := range damaged(whole) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		filter, err := DecodeFilter(1, 2, b)
		if err == nil && !filter.MayHave(TermOf([]byte("0"))) {
			t.Fatalf("%x verifies, and hides a term", b)
		}
	})
}

func FuzzWitness(f *testing.F) {
	for _, seed := range damaged(MarshalLocal(1, &Witness{At: Position{2, 3}, Epochs: []EpochID{2, 4}})) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var w Witness
		if UnmarshalLocal(b, 1, &w) == nil && UnmarshalLocal(b, 2, &w) == nil {
			t.Fatalf("%x is the witness of two pools", b)
		}
		if Unmarshal(b, &w) == nil && len(w.Epochs) > len(b) {
			t.Fatalf("%d bytes hold %d epochs", len(b), len(w.Epochs))
		}
	})
}
