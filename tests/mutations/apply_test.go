package mutations

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var apply = flag.Bool("apply", false, "run each mutation's test on the mutated code")

// mutation is one fault. Its paths start at the top of the repository.
type mutation struct {
	fault          string
	file, old, new string
	pkg, test      string
}

var all []mutation

func add(list ...mutation) { all = append(all, list...) }

const top = "../.."

func must[T any](t *testing.T, value T, err error) T {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestEachIsCaught(t *testing.T) {
	for _, m := range all {
		t.Run(m.fault, func(t *testing.T) {
			source, err := os.ReadFile(filepath.Join(top, m.file))
			if n := strings.Count(string(must(t, source, err)), m.old); n != 1 {
				t.Fatalf("%s has %q %d times", m.file, m.old, n)
			}
			if *apply {
				m.run(t, strings.Replace(string(source), m.old, m.new, 1))
			}
		})
	}
}

// run lays the mutated file over the real one, which stays as it is.
func (m mutation) run(t *testing.T, mutated string) {
	dir := t.TempDir()
	original, err := filepath.Abs(filepath.Join(top, m.file))
	file, overlay := filepath.Join(dir, "mutated.go"), filepath.Join(dir, "overlay.json")
	text, err := json.Marshal(map[string]map[string]string{"Replace": {must(t, original, err): file}})
	for name, contents := range map[string][]byte{file: []byte(mutated), overlay: must(t, text, err)} {
		if err := os.WriteFile(name, contents, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command("go", "test", "-vet=off", "-failfast", "-timeout=3m", "-run", "^"+m.test+"$", m.pkg)
	// Through the environment, it also reaches a program that the test builds.
	cmd.Dir, cmd.Env = top, append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+overlay)
	output, err := cmd.CombinedOutput()
	if strings.Contains(string(output), "[build failed]") || strings.Contains(string(output), "[setup failed]") {
		t.Fatalf("it does not compile:\n%s", output)
	}
	if err == nil {
		t.Errorf("%s %s passes with this fault:\n%s", m.pkg, m.test, output)
	}
}
