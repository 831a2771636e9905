//go:build !purego

package arith

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/cpuid/v2"
)

func TestWrongGFNIKernelIsReplaced(t *testing.T) {
	for _, k := range []kernel{avx2GFNI, avx512GFNI} {
		checkFallback(t, k, func(c int) { bitMatrices[c] ^= 1 << (c % 64) })
	}
}

// When avo runs out of AVX2's 16 registers it silently takes those of AVX-512,
// which no test of results would notice on a machine that has them.
func TestAssemblyNeedsOnlyTheFeaturesChecked(t *testing.T) {
	source, err := os.ReadFile("kernel_amd64.s")
	if err != nil {
		t.Fatal(err)
	}
	kernels := map[string]kernel{"AVX2": avx2, "AVX2GFNI": avx2GFNI, "AVX512GFNI": avx512GFNI}
	header := regexp.MustCompile(`(?m)^// Requires: (.*)\nTEXT ·([a-z]+)(\w+)\(`)
	avx512Register := regexp.MustCompile(`\b([XY](1[6-9]|[23]\d)|Z\d+|K\d)\b`)

	functions := strings.Split(string(source), "\n// func ")[1:]
	if want := strings.Count(string(source), "\nTEXT "); len(functions) != want || want == 0 {
		t.Fatalf("found %d of %d functions", len(functions), want)
	}
	for _, text := range functions {
		match := header.FindStringSubmatch(text)
		if match == nil {
			t.Fatalf("no Requires line in %.40s", text)
		}
		name, k := match[2]+match[3], kernels[match[3]]
		for need := range strings.SplitSeq(match[1], ", ") {
			const baseline = "MMX+" // brings the prefetch, and every amd64 has it
			if need != baseline && !slices.Contains(features[k], cpuid.ParseFeature(need)) {
				t.Errorf("%s requires %s, which is not checked for the %v kernel", name, need, k)
			}
		}
		if register := avx512Register.FindString(text); register != "" && k != avx512GFNI {
			t.Errorf("%s uses %s, a register of AVX-512", name, register)
		}
	}
}
