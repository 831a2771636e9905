package daemon

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"ecfs/internal/app/control"
	"ecfs/internal/app/show"
)

func TestPanicInARequestIsOneLine(t *testing.T) {
	const child = "ECFS_TEST_PANIC"
	if os.Getenv(child) != "" {
		_, _ = new(service).handle(control.Request{Op: control.Status}) // it has no pool
		return
	}
	cmd := exec.Command("/proc/self/exe", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), child+"=1", "TMPDIR="+t.TempDir())
	said, err := cmd.CombinedOutput()
	line := regexp.MustCompile(`^ecfs: internal error, .* with the file (.*)\n$`).FindSubmatch(said)
	if line == nil || cmd.ProcessState.ExitCode() != show.ExitFailed {
		t.Fatalf("the process ended with %v, and said %q", err, said)
	}
	if trace, err := os.ReadFile(string(line[1])); !strings.Contains(string(trace), "(*Pool).Status") {
		t.Errorf("the file holds %q, %v", trace, err)
	}
}
