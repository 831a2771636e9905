package state

import (
	"flag"
	"os"
	"testing"
)

// TestMain seeds the properties. -rapid.seed=0 draws a fresh seed.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}
