package settings

import (
	"fmt"
	"math"
	"strings"
	"time"
)

const day = 24 * time.Hour

var unitNames = strings.NewReplacer(" ", "",
	"milliseconds", "ms", "seconds", "s", "second", "s", "secs", "s", "sec", "s",
	"minutes", "m", "minute", "m", "mins", "m", "min", "m",
	"hours", "h", "hour", "h", "hrs", "h", "hr", "h", "days", "d", "day", "d", "weeks", "w", "week", "w")

// longUnits are those that package time lacks, in the order in which they are written.
var longUnits = []struct {
	letter string
	hours  time.Duration
}{{"w", 7 * 24}, {"d", 24}}

// ReadDuration reads one as people type it: 90 (seconds), 500ms, 5min, 1h30m, 2d, 4 weeks.
func ReadDuration(typed string) (time.Duration, error) {
	const digits = "0123456789."
	bad := fmt.Errorf("%q is not a duration; write it like 30s, 5m, 1h30m, 2d or 4w", typed)
	rest := unitNames.Replace(strings.ToLower(typed))
	if rest == "" || strings.ContainsAny(rest, "+-") {
		return 0, bad
	}
	if strings.Trim(rest, digits) == "" {
		rest += "s"
	}
	var long time.Duration
	for _, unit := range longUnits {
		count, after, found := strings.Cut(rest, unit.letter)
		if !found {
			continue
		}
		hours, err := time.ParseDuration(count + "h")
		if err != nil || strings.Trim(count, digits) != "" || hours > (math.MaxInt64-long)/unit.hours {
			return 0, bad
		}
		long, rest = long+unit.hours*hours, after
	}
	d, err := time.ParseDuration("0s" + rest)
	if err != nil || d > math.MaxInt64-long || rest != "" && !strings.Contains(digits, rest[:1]) {
		return 0, bad
	}
	return long + d, nil
}

// WriteDuration leaves out the units that are zero: 1h, 2d12h, 1m30s.
func WriteDuration(d time.Duration) (text string) {
	for _, unit := range []struct {
		letter string
		size   time.Duration
	}{{"d", day}, {"h", time.Hour}, {"m", time.Minute}} {
		if d >= unit.size {
			text, d = fmt.Sprintf("%s%d%s", text, int64(d/unit.size), unit.letter), d%unit.size
		}
	}
	if d > 0 || text == "" {
		text += d.String()
	}
	return text
}

func atLeast(least time.Duration) func(string) (time.Duration, error) {
	return func(typed string) (time.Duration, error) {
		d, err := ReadDuration(typed)
		if err == nil && d < least {
			return 0, fmt.Errorf("%s is too short; give at least %s", typed, WriteDuration(least))
		}
		return d, err
	}
}
