package journal

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ecfs/internal/base/format"
)

func TestMergingKeepsTablesAndRewritesFew(t *testing.T) {
	const checkpoints, size = 10000, 4096
	var tables []format.Table
	var most int
	var rewritten int64
	for range checkpoints {
		tables = append(tables, format.Table{Size: size})
		most = max(most, len(tables))
		if first, due := outgrown(tables); due {
			var merged format.Table
			for _, table := range tables[first:] {
				merged.Size += table.Size
			}
			tables, rewritten = append(tables[:first], merged), rewritten+merged.Size
		}
	}
	// Both are within a small multiple of log2(checkpoints).
	if times := rewritten / (checkpoints * size); most > 26 || times > 13 {
		t.Errorf("there were up to %d tables, and each entry was rewritten %d times", most, times)
	}
}

func TestWhatIsDue(t *testing.T) {
	const kib, mib, leeway, none = 1 << 10, 1 << 20, 8 << 20, -1
	for name, c := range map[string]struct {
		sizes   []int64
		hides   int64
		start   int
		pressed bool
		want    int
	}{
		"a few small tables":             {sizes: []int64{900 * mib, kib, kib}, want: none},
		"a third is hidden":              {sizes: []int64{900 * mib, kib}, hides: 301 * mib, want: 0},
		"less is hidden":                 {sizes: []int64{900 * mib, kib}, hides: 290 * mib, want: none},
		"little is hidden of little":     {sizes: []int64{kib, kib}, hides: 8 * kib, want: none},
		"hidden in what is left alone":   {sizes: []int64{900 * mib, kib}, hides: 900 * mib, start: 1, want: none},
		"a hint that is nonsense":        {sizes: []int64{mib, kib, kib}, hides: 1<<63 - 1, want: 0},
		"pressed, with leeway spent":     {sizes: []int64{900 * mib, 8 * mib}, pressed: true, want: 0},
		"pressed, with leeway left":      {sizes: []int64{900 * mib, 7 * mib}, pressed: true, want: none},
		"pressed, with little metadata":  {sizes: []int64{16 * kib, 1}, pressed: true, want: 0},
		"pressed, with two small tables": {sizes: []int64{900 * mib, 2 * mib, kib, kib}, pressed: true, want: 2},
		"pressed, with one table":        {sizes: []int64{kib}, pressed: true, want: none},
		"beside a long merge":            {sizes: []int64{mib, 900 * mib, 2 * mib, 2 * mib}, start: 2, want: 2},
	} {
		var tables []format.Table
		for i, size := range c.sizes {
			tables = append(tables, format.Table{Size: size, Hides: int64(min(i, 1)) * c.hides})
		}
		got, ok := due(tables, c.start, c.pressed, leeway)
		if !ok {
			got = none
		}
		if got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestMergingAlwaysComesToAnEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var tables []format.Table
		for _, size := range rapid.SliceOf(rapid.Int64Range(1, 1<<30)).Draw(t, "sizes") {
			tables = append(tables, format.Table{Size: size, Hides: rapid.Int64Range(0, size).Draw(t, "hides")})
		}
		start, pressed := rapid.IntRange(0, len(tables)).Draw(t, "start"), rapid.Bool().Draw(t, "pressed")
		if first, ok := due(tables, start, pressed, 1<<20); ok && (first < start || len(tables)-first < 2) {
			t.Fatalf("it would merge from %d of %d, and must leave %d alone", first, len(tables), start)
		}
	})
}

func TestAnAnchorHoldsTheMostTables(t *testing.T) {
	// Even if each is as large, and hides as much, as the metadata of a hundred million files.
	anchor := format.Anchor{In: make([]format.MemberID, 256), Tables: slices.Repeat([]format.Table{{Size: 15e9, Hides: 15e9}}, maxTables)}
	if size := len(anchor.Encode(0)); size > anchorSpace {
		t.Errorf("it takes %d bytes", size)
	}
}
