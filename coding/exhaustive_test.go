package coding_test

import (
	"flag"
	"strings"
	"testing"

	"ecfs/coding"
)

var exhaustive = flag.Bool("exhaustive", false, "verify the constants at every geometry, which takes minutes")

// TestEveryGeometryIsMDS covers the codes whose constants come from a search.
// The diagonal codes are MDS because a row's locators are distinct.
func TestEveryGeometryIsMDS(t *testing.T) {
	if !*exhaustive {
		t.Skip("run with -exhaustive")
	}
	for _, name := range append(coding.Names(), "rs-trace:s=3") {
		if strings.HasPrefix(name, "diagonal") {
			continue
		}
		for r := 1; r < 64; r++ {
			for k := 1; k+r <= 64; k++ {
				if code, err := coding.New(name, k, r); err == nil {
					t.Run(choice{name, k, r}.String(), func(t *testing.T) { verify(newWorld(t, code)) })
				}
			}
		}
	}
}

func verify(w *world) {
	// New has tested every minor of a binary code, so a sample of its slow
	// decoders is a second opinion.
	limit := 1 << w.n
	if strings.HasPrefix(w.code.Name(), "binary") && w.code.L() > 300 {
		limit = 40
	}
	for _, missing := range w.sets(w.code.Parity(), limit) {
		if missing.Count() == w.code.Parity() {
			w.decode(missing, nil)
		}
	}
	w.checkRepairs()
	w.checkUpdates()
}
