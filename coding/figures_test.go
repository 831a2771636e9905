package coding_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"ecfs/coding"
)

type costLine struct {
	choice
	text string
}

func expectedCosts(t *testing.T) []costLine {
	file, err := os.ReadFile("testdata/costs.txt")
	if err != nil {
		t.Fatal(err)
	}
	var lines []costLine
	for text := range strings.Lines(string(file)) {
		if strings.HasPrefix(text, "#") {
			continue
		}
		line := costLine{text: strings.TrimSpace(text)}
		if _, err := fmt.Sscanf(text, "%s %d+%d", &line.name, &line.k, &line.r); err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestCosts(t *testing.T) {
	for _, want := range expectedCosts(t) {
		costs := want.code(t).Costs()
		got := fmt.Sprintf("%s l=%d update=%d..%d", want.choice, costs.L, costs.UpdateMin, costs.UpdateMax)
		alike := 0
		for column, cost := range costs.Repair {
			alike++
			next := coding.RepairCost{Column: column + 1, Helpers: cost.Helpers, Read: cost.Read, Transferred: cost.Transferred}
			if !slices.Contains(costs.Repair, next) {
				got += fmt.Sprintf(" %d/%d/%dx%d", cost.Helpers, cost.Read, cost.Transferred, alike)
				alike = 0
			}
		}
		if got != want.text {
			t.Errorf("\n got %s\nwant %s", got, want.text)
		}
	}
}

// TestFingerprints pins every constant. If it fails, stored data can no longer
// be decoded: restore the code, and never change these values.
func TestFingerprints(t *testing.T) {
	for c, want := range map[choice]uint32{
		{"diagonal", 4, 2}: 0xbfe03baa, {"diagonal", 4, 3}: 0xa7d71902, {"diagonal:d=5", 4, 4}: 0x67fee12e,
		{"diagonal-compact", 4, 4}: 0x4a3f0bfb,
		{"zigzag", 4, 2}:           0xc02664ef, {"zigzag", 4, 3}: 0x89e3b15e,
		{"access", 6, 2}: 0xa388917e, {"access", 10, 4}: 0xfbe61d24,
		{"long", 6, 2}: 0x06de5be9, {"long", 8, 3}: 0x3cfb3ab8, {"long", 10, 4}: 0x43ab649b,
		{"long:extra=1", 4, 2}: 0x3dfb300d, {"long-lowaccess", 6, 2}: 0x2d8167d8, {"long-update", 6, 2}: 0x33973360,
		{"transfer", 10, 4}: 0x723ba327, {"miser", 3, 3}: 0x728b6652, {"compound", 6, 3}: 0xac9027d6,
		{"binary-odd", 4, 3}: 0xbd531834, {"binary-even", 4, 4}: 0xcd8a14d4, {"rs-trace", 4, 2}: 0xa7521ac2,
	} {
		code := c.code(t)
		all := make([]byte, (c.k+c.r)*int(code.L()))
		for x := range int64(len(all)) {
			all[x] = byte((x*x*x + 7*x + 1) % 251)
		}
		if err := code.Encode(slices.Collect(slices.Chunk(all, int(code.L()))), 1); err != nil {
			t.Fatal(err)
		}
		if got := crc32.ChecksumIEEE(all[c.k*int(code.L()):]); got != want {
			t.Errorf("%s: fingerprint %08x, want %08x", c, got, want)
		}
	}
}
