package arith

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestChooseByName(t *testing.T) {
	eachKernel(t, func(t *testing.T) {
		var warnings strings.Builder
		if got := choose(Kernel(), &warnings); got != active || warnings.Len() > 0 {
			t.Errorf("got %v with warnings %q", got, &warnings)
		}
	})
}

func TestChooseFastestByDefault(t *testing.T) {
	foreign := neon
	if usableKernels()[0] == neon {
		foreign = avx2
	}
	for _, name := range []string{"", "no\nsuch", foreign.String()} {
		var warnings strings.Builder
		if got, want := choose(name, &warnings), usableKernels()[0]; got != want {
			t.Errorf("%q chose %v, want %v", name, got, want)
		}
		if warned := strings.Contains(warnings.String(), fmt.Sprintf("ECFS_KERNEL=%q", name)); warned != (name != "") {
			t.Errorf("%q gave warnings %q", name, &warnings)
		}
	}
}

func TestEnvironmentAtStartUp(t *testing.T) {
	const child = "ARITH_TEST_PRINT_KERNEL"
	if os.Getenv(child) != "" {
		fmt.Printf("using %s\n", Kernel())
		return
	}
	for value, want := range map[string]string{"go": "using go\n", "bogus": `ignoring ECFS_KERNEL="bogus"`} {
		cmd := exec.Command(os.Args[0], "-test.run=^TestEnvironmentAtStartUp$")
		cmd.Env = append(os.Environ(), child+"=1", "ECFS_KERNEL="+value)
		output, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil {
			t.Skipf("cannot start the test binary again, as under an emulator: %v", err)
		}
		if err != nil || !strings.Contains(string(output), want) {
			t.Errorf("ECFS_KERNEL=%s: got %q and error %v, want %q", value, output, err, want)
		}
	}
}

func BenchmarkSelfTest(b *testing.B) {
	for b.Loop() {
		choose("", io.Discard)
	}
}
