// Package show puts reports into words for people, and exit codes for scripts.
//
// Names come from users and from disks, so nothing reaches a terminal without
// passing through Text, and nothing is offered to a shell but through Command.
package show

import (
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/xrash/smetrics"
)

// These begin the lines on standard error.
const (
	ErrorPrefix   = "ecfs: "
	WarningPrefix = "ecfs: warning: "
)

// Error writes an error as one line.
func Error(w io.Writer, err error) { fmt.Fprintln(w, ErrorPrefix+Text(err.Error())) }

// Warning writes a warning as one line.
func Warning(w io.Writer, text string) { fmt.Fprintln(w, WarningPrefix+Text(text)) }

// Text escapes control characters, those that reorder text, and bytes that are not UTF-8.
func Text(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '\n':
			out.WriteString(`\n`)
		case r == '\t':
			out.WriteString(`\t`)
		case r == utf8.RuneError && size == 1, unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			for _, b := range []byte(s[:size]) {
				fmt.Fprintf(&out, `\x%02x`, b)
			}
		default:
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

var plainWord = regexp.MustCompile(`^[\w@%+:,./-][\w@%+:,./=-]*$`)

// Command returns an ecfs command that a shell reads back as these arguments.
func Command(args ...string) string {
	words := []string{"ecfs"}
	for _, arg := range args {
		switch {
		case plainWord.MatchString(arg):
		case Text(arg) == arg:
			arg = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		default:
			arg = "$'" + Text(strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(arg)) + "'"
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}

// DidYouMean returns the end of a sentence that names the closest word, if any is close.
func DidYouMean(typed string, words []string) string {
	best, bestScore := "", 0.75
	for _, word := range words {
		if score := smetrics.JaroWinkler(strings.ToLower(typed), word, 0.7, 4); score > bestScore {
			best, bestScore = word, score
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// Duration writes a time with no more digits than matter.
func Duration(d time.Duration) string {
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond).String()
	case d < 10*time.Second:
		return d.Round(100 * time.Millisecond).String()
	case d < time.Minute:
		return d.Round(time.Second).String()
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	}
	return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
}

func seconds(s float64) string { return Duration(time.Duration(s * float64(time.Second))) }

// Count writes a number with its noun.
func Count[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return humanize.Comma(int64(n)) + " " + many
}

// Ratio writes a quotient to two places at most.
func Ratio(r float64) string {
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(r, 'f', 2, 64), "0"), ".")
}
