package history

import (
	"fmt"
	"strings"
	"testing"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
)

func open(t *testing.T, db *meta.DB) *Book {
	b, err := Open(db, Kept)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestTheLastEntriesAreKeptInOrder(t *testing.T) {
	db := meta.New(meta.Config{})
	b := open(t, db)
	const count = 2*Kept + 7
	for i := range count {
		b.Add(format.HistoryEntry{Text: fmt.Sprint(i)})
		for (i%1000 == 0 || i == count-1) && b.Waiting() {
			batch := db.Begin()
			b.Save(batch)
			batch.Commit()
		}
	}
	b = open(t, db)
	b.Add(format.HistoryEntry{Text: fmt.Sprint(count)})
	all, err := b.Entries()
	if err != nil || len(all) != Kept+1 {
		t.Fatalf("got %d entries, %v", len(all), err)
	}
	for i, e := range all {
		if want := fmt.Sprint(count - Kept + i); e.Text != want {
			t.Fatalf("entry %d is %s, not %s", i, e.Text, want)
		}
	}
}

func TestWhatWaitsIsBounded(t *testing.T) {
	b := open(t, meta.New(meta.Config{}))
	for range Kept + 5 {
		b.Add(format.HistoryEntry{Text: strings.Repeat("x", 2*longestText)})
	}
	if all, _ := b.Entries(); len(all) != Kept || len(all[0].Text) > longestText+3 {
		t.Errorf("%d entries of %d bytes", len(all), len(all[0].Text))
	}
}
