package family

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// MaxSymbols bounds n*l where a stripe is a whole codeword, so that one with
// symbols of 4 KiB fits in 64 MiB.
const MaxSymbols = 16384

// Limits gives the largest k for each r that a family has. It keeps a code
// within MaxSymbols, and within the geometries at which its constants are known
// to be MDS: do not raise one without running the exhaustive test.
type Limits map[int]int

// Admit refuses a geometry outside the limits.
func (l Limits) Admit(g Geometry) error {
	largest, ok := l[g.R]
	if !ok {
		return fmt.Errorf("its number of parity columns must be %s", l.parities())
	}
	if g.K > largest {
		return fmt.Errorf("with %d parity columns it has at most %d data columns", g.R, largest)
	}
	return nil
}

// parities lists the values of r, as in "2, 3 or 4".
func (l Limits) parities() string {
	var words []string
	for _, r := range slices.Sorted(maps.Keys(l)) {
		words = append(words, strconv.Itoa(r))
	}
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
