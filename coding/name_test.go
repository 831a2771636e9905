package coding_test

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"ecfs/coding"
)

func TestCanonicalNames(t *testing.T) {
	for given, want := range map[string]string{
		"Diagonal": "diagonal", "DIAGONAL:D=06+5+6": "diagonal:d=5+6", "diagonal:h=2,d=5": "diagonal:d=5,h=2",
		"diagonal:s=4": "diagonal:s=4", "ZigZag": "zigzag", "binary-even": "binary-even", "binary-even:P=19": "binary-even:p=19",
	} {
		if got := (choice{given, 4, 4}).code(t).Name(); got != want {
			t.Errorf("%s is named %s, want %s", given, got, want)
		}
	}
}

func TestMalformedNames(t *testing.T) {
	for name, want := range map[string]string{
		"": "did you mean", "zigzog": `did you mean "zigzag"`, "diagonl:d=5": `did you mean "diagonal"`,
		"diagonal:": "key=value", "diagonal:d": "key=value", "diagonal:d=5,": "key=value", "diagonal:p=3": "only d, h, s",
		"diagonal:d=5,d=5": "twice", "diagonal:s=2+3": "single number", "diagonal:d=-1": "whole number",
		"diagonal:s=99999999999999999999": "whole number", "zigzag:s=2": "no parameters", strings.Repeat("x", 1<<20): "at most 255 bytes",
	} {
		if _, err := coding.New(name, 4, 2); !errors.Is(err, coding.ErrUnknownCode) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q gave %v, want ErrUnknownCode and %q", name, err, want)
		}
	}
}

func TestRefusalsNameTheCauseAndTheNearestChoice(t *testing.T) {
	for _, test := range []struct {
		choice
		cause, nearest string
	}{
		{choice{"long-update", 4, 3}, "parity columns must be 2", "long-update at 4+2"},
		{choice{"miser", 4, 2}, "at most 2 data", "miser at 2+2"},
		{choice{"zigzag", 20, 4}, "at most 6 data", "zigzag at 6+4"},
		{choice{"long", 4, 5}, "must be 2, 3 or 4", "long at 4+4"},
		{choice{"long:extra=1", 6, 2}, "4+2", "long at 6+2, or long:extra=1 at 4+2"},
		{choice{"binary-odd:p=3", 4, 3}, "not MDS", "binary-odd:p=5 at 4+3"},
		{choice{"binary-odd:p=13", 6, 3}, "columns [0 4 6]", "binary-odd:p=11 at 6+3"},
		{choice{"binary-odd:p=13", 7, 3}, "not MDS", "binary-odd:p=19 at 7+3"},
		{choice{"binary-odd:p=7", 4, 3}, "primitive", "binary-odd:p=5 at 4+3"},
		{choice{"binary-odd:p=65535", 4, 3}, "16384 symbols", "binary-odd at 4+3"},
		{choice{"binary-odd", 3, 3}, "at least 4 data", "binary-odd at 4+3"},
		{choice{"binary-even:p=3", 4, 4}, "not MDS", "binary-even:p=19 at 4+4"},
		{choice{"binary-even:p=5", 4, 6}, "not MDS", "binary-even:p=3 at 4+6"},
		{choice{"rs-trace", 8, 2}, "limit is 512", "rs-trace at 7+2"},
		{choice{"diagonal-compact", 4, 1}, "at least 2 parity", "diagonal-compact at 4+2"},
		{choice{"diagonal", 21, 4}, "2^48", "diagonal:s=3 at 21+4, or diagonal at 20+4"},
		{choice{"diagonal:d=9", 4, 2}, "from 4 to 5", "diagonal:d=5 at 4+2"},
		{choice{"diagonal:h=3", 4, 2}, "from 1 to 2", "diagonal:h=2 at 4+2"},
		{choice{"diagonal:s=43", 4, 2}, "255 locators", "diagonal:s=42 at 4+2"},
		{choice{"diagonal:d=5,s=2", 4, 2}, "neither", "diagonal at 4+2"},
		{choice{"zigzag", 50, 14}, "2, 3 or 4", "zigzag at 6+4, or diagonal:s=1 at 50+14"},
		{choice{"diagonal", 0, 2}, "at least 1 data", "diagonal at 1+2"},
		{choice{"diagonal", math.MaxInt, 1}, "at most 64", "diagonal at 63+1"},
	} {
		_, err := coding.New(test.name, test.k, test.r)
		if err == nil || errors.Is(err, coding.ErrUnknownCode) {
			t.Errorf("%s gave %v", test.choice, err)
			continue
		}
		for _, want := range []string{"code " + test.name, test.cause, "use " + test.nearest} {
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%q lacks %q", err, want)
			}
		}
	}
}

// TestDefaultPrimes pins what a stored name without p means.
func TestDefaultPrimes(t *testing.T) {
	for c, p := range map[choice]int{
		{"binary-odd", 4, 3}: 5, {"binary-odd", 5, 3}: 11, {"binary-odd", 6, 3}: 11, {"binary-odd", 7, 3}: 19, {"binary-odd", 8, 3}: 11,
		{"binary-odd", 4, 5}: 3, {"binary-odd", 5, 5}: 3, {"binary-odd", 6, 5}: 3, {"binary-odd", 7, 5}: 3, {"binary-odd", 4, 7}: 19,
		{"binary-even", 4, 4}: 19, {"binary-even", 5, 4}: 19, {"binary-even", 6, 4}: 19, {"binary-even", 4, 6}: 3, {"binary-even", 5, 6}: 3,
	} {
		explicit := choice{fmt.Sprintf("%s:p=%d", c.name, p), c.k, c.r}
		if got, want := c.code(t).L(), explicit.code(t).L(); got != want {
			t.Errorf("%s has l = %d, but p = %d gives %d", c, got, p, want)
		}
	}
}

func TestWithData(t *testing.T) {
	for _, test := range []struct {
		from choice
		k    int
		want string
	}{
		{choice{"diagonal", 4, 2}, 1, "diagonal"},
		{choice{"diagonal:d=5", 4, 3}, 4, "diagonal:d=5"},
		{choice{"diagonal:d=5", 4, 3}, 3, "diagonal:s=2"},
		{choice{"diagonal:h=2", 4, 3}, 6, "diagonal:s=6"},
		{choice{"diagonal:h=2", 4, 3}, 20, "diagonal"},
		{choice{"diagonal", 4, 4}, 60, "diagonal:s=1"},
		{choice{"zigzag", 4, 2}, 6, "zigzag"},
		{choice{"zigzag", 4, 2}, 12, "diagonal"},
		{choice{"long:extra=1", 4, 2}, 3, "diagonal"},
		{choice{"binary-odd", 4, 3}, 3, "diagonal"},
		{choice{"binary-odd:p=5", 4, 3}, 5, "diagonal"},
	} {
		got := test.from.code(t).WithData(test.k)
		if got.Name() != test.want || got.Data() != test.k || got.Parity() != test.from.r {
			t.Errorf("%s with k = %d is %s %d+%d, want %s", test.from, test.k, got.Name(), got.Data(), got.Parity(), test.want)
		}
	}
	for r := 1; r < 64; r++ {
		code := choice{"diagonal:s=1", 1, r}.code(t)
		if code.WithData(64-r) == nil || code.WithData(65-r) != nil || code.WithData(0) != nil {
			t.Errorf("with r = %d, k should run from 1 to %d", r, 64-r)
		}
	}
}

var advised = regexp.MustCompile(`(?:use|or) (\S+) at (\d+\+\d+)`)

func FuzzNew(f *testing.F) {
	for _, name := range append(coding.Names(), "diagonal:d=5+6,h=2", "diagonal:s=0", "binary-odd:p=0", "rs-trace:s=3", "long:extra=2", "\xff:=") {
		f.Add(name, 4, 3)
		f.Add(name, math.MinInt, math.MaxInt)
	}
	f.Fuzz(func(t *testing.T, name string, k, r int) {
		code, err := coding.New(name, k, r)
		if errors.Is(err, coding.ErrUnknownCode) {
			return
		}
		if err != nil {
			offers := advised.FindAllStringSubmatch(err.Error(), -1)
			if offers == nil {
				t.Fatalf("no advice in %q", err)
			}
			for _, offer := range offers {
				c := choice{name: offer[1]}
				_, _ = fmt.Sscanf(offer[2], "%d+%d", &c.k, &c.r)
				c.code(t)
			}
			return
		}
		if again := (choice{code.Name(), k, r}).code(t); again.Name() != code.Name() || again.L() != code.L() {
			t.Fatalf("%q is named %s, which selects %s", name, code.Name(), again.Name())
		}
		if (k+r)*code.StripeRows() <= 256 {
			newWorld(t, code).checkRepairs()
		}
	})
}
