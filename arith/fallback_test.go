//go:build (amd64 || arm64) && !purego

package arith

import (
	"slices"
	"strings"
	"testing"
)

// checkFallback breaks a kernel by flipping one bit of its table, for a
// spread of coefficients, and expects a warning and a kernel that is right.
func checkFallback(t *testing.T, broken kernel, flip func(c int)) {
	t.Run(broken.String(), func(t *testing.T) {
		if !slices.Contains(usableKernels(), broken) {
			t.Skipf("this machine cannot run the %v kernel", broken)
		}
		defer func(chosen kernel) { active = chosen }(active)
		for c := 0; c < 256; c += 5 {
			func() {
				flip(c)
				defer flip(c)
				var warnings strings.Builder
				active = choose(broken.String(), &warnings)
				if active == broken || !strings.Contains(warnings.String(), "the "+broken.String()+" kernel gave wrong results") {
					t.Fatalf("with coefficient %d broken, chose %v and warned %q", c, active, &warnings)
				}
				checkAgainstDefinition(t, newRandom(), 1, 2, 256, []byte{byte(c), byte(c + 1)})
			}()
		}
	})
}

func TestWrongShuffleKernelIsReplaced(t *testing.T) {
	for _, k := range []kernel{avx2, neon} {
		checkFallback(t, k, func(c int) { nibbleProducts[c][c%32] ^= 1 })
	}
}
