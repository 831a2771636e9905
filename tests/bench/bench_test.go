package main

import (
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTableIsAlignedMarkdown(t *testing.T) {
	got := table{{"work", "a ÷ b", "n"}, {"write it", number(0.456), number(1234.5)}, {"x", numberIf(1, false), number(12.34)}}.String()
	want := `| work     | a ÷ b |     n |
| -------- | ----: | ----: |
| write it |  0.46 | 1,235 |
| x        |     – |  12.3 |
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func example() *comparison {
	c := &comparison{systems: []string{"a<b", "ours"}}
	for _, turn := range []struct {
		work, system string
		seconds      time.Duration
		bytes        byteCount
	}{
		{"write", "a<b", 9, mib}, {"write", "a<b", 8, 2 * mib}, {"write", "ours", 2, 3 * mib}, {"write", "ours", 3, mib},
		{"read", "a<b", 1, 0}, {"read", "ours", 4, mib}, {"read" + degraded, "ours", 6, mib},
	} {
		c.record(turn.work, turn.system, sample{turn.seconds * time.Second, traffic{bytes: turn.bytes}})
	}
	return c
}

func TestRatiosAreOfTheFastestTurns(t *testing.T) {
	c := example()
	for _, test := range []struct {
		of   figure
		want []string
	}{{timeTaken, []string{"0.25", "4.00", absent}}, {mibMoved, []string{"1.50", absent, absent}}} {
		var got []string
		for _, row := range c.table("", test.of, c.peers())[1:] {
			got = append(got, row[len(row)-1])
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("got ratios %q; want %q", got, test.want)
		}
	}
	if !strings.Contains(c.String(), "1.50 times as long to read") {
		t.Errorf("the degraded read is not set against the healthy one:\n%s", c)
	}
}

func TestChartDrawsInverseRatiosAsMirrorImages(t *testing.T) {
	var svg struct {
		Boxes []struct {
			X     float64 `xml:"x,attr"`
			Width float64 `xml:"width,attr"`
		} `xml:"rect"`
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(example().chart().String()), &svg); err != nil {
		t.Fatal(err)
	}
	if len(svg.Boxes) != 3 || !slices.Contains(svg.Texts, "a<b") || !slices.Contains(svg.Texts, "0.25") {
		t.Fatalf("want a key and two bars, with their labels; got %+v", svg)
	}
	faster, slower := svg.Boxes[1], svg.Boxes[2]
	if faster.X != plotLeft || faster.Width != slower.Width || math.Abs(faster.X+faster.Width-slower.X) > 0.1 {
		t.Errorf("a quarter is %+v, and four times is %+v", faster, slower)
	}
}

func TestGrowthOfSelectedRows(t *testing.T) {
	var wanted selection
	if wanted.Set("stream/nothing") == nil {
		t.Error("an unknown row was accepted")
	}
	if err := wanted.Set("files/list,files/extract,pieces"); err != nil || !wanted.has("pieces/read") || wanted.has(crowdRow) {
		t.Fatalf("selected %q: %v", wanted, err)
	}
	usual := &trial{group: scaleGroups[1], amount: 1000, wanted: wanted,
		costs: map[string]cost{"create": {}, "list": {2 * time.Second, mib}, "extract": {time.Second, gib}}}
	large := &trial{costs: map[string]cost{"create": {}, "list": {25 * time.Second, 3 * mib}}}
	want := table{
		{"files/list", "1,000 files", "2.00 s", "1 MiB", "25.0 s", "3 MiB", "12.5"},
		{"files/extract", "1,000 files", "1.00 s", "1 GiB", absent, absent, absent},
	}
	if got := growthRows(usual, large); !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestSlowestShare(t *testing.T) {
	files := newFileSet("", "", 3, mib)
	for i, read := range []int64{7, 1, 4} {
		files[i].read.Store(read)
	}
	if got := slowestShare(files); got != 0.25 {
		t.Errorf("1 against a mean of 4 is a share of %v", got)
	}
}

func TestReadingNoticesAnyDifference(t *testing.T) {
	f := newFile(filepath.Join(t.TempDir(), "file"), chunkBlocks+1, 1)
	f.write()
	fileSet{f}.writeAtRandom(20)
	if err := f.stream(allBytes, never); err != nil {
		t.Fatal(err)
	}
	good := get(os.ReadFile(f.path))
	flipped := slices.Clone(good)
	flipped[len(flipped)-1] ^= 1
	for name, data := range map[string][]byte{"flipped": flipped, "shorter": good[:len(good)-1], "longer": slices.Concat(good, []byte{0})} {
		must(os.WriteFile(f.path, data, 0o644))
		if f.stream(allBytes, never) == nil {
			t.Errorf("a %s file passed", name)
		}
	}
}
