package main

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

// absent stands for work that was not done.
const absent = "–"

// table is a header and rows of as many cells.
type table [][]string

// String gives Markdown that is aligned as plain text too: names to the left, figures to the right.
func (t table) String() string {
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell), len("--:"))
		}
	}
	var out strings.Builder
	for n, row := range t {
		fmt.Fprintf(&out, "| %-*s |", widths[0], row[0])
		for i := 1; i < len(row); i++ {
			fmt.Fprintf(&out, " %*s |", widths[i], row[i])
		}
		if n == 0 {
			fmt.Fprintf(&out, "\n| %s |", strings.Repeat("-", widths[0]))
			for _, width := range widths[1:] {
				fmt.Fprintf(&out, " %s: |", strings.Repeat("-", width-1))
			}
		}
		out.WriteByte('\n')
	}
	return out.String()
}

// number gives about three digits, which is more than a run repeats to.
func number(x float64) string {
	switch {
	case x >= 100 || x == 0:
		return count(int(math.Round(x)))
	case x >= 10:
		return fmt.Sprintf("%.1f", x)
	case x >= 0.1:
		return fmt.Sprintf("%.2f", x)
	}
	return fmt.Sprintf("%.3f", x)
}

func numberIf(x float64, known bool) string {
	if !known {
		return absent
	}
	return number(x)
}

func count(n int) string { return humanize.Comma(int64(n)) }

func seconds(d time.Duration) string { return number(d.Seconds()) + " s" }

type byteCount int64

func (n byteCount) String() string {
	if n >= gib && n%gib == 0 {
		return count(int(n/gib)) + " GiB"
	}
	return count(int((n+mib/2)/mib)) + " MiB"
}

// per gives MiB a second.
func (n byteCount) per(d time.Duration) float64 { return float64(n) / mib / d.Seconds() }
