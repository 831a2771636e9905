package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
)

// firstRelease is the commit of the first program that was released.
const firstRelease = "155cf87"

// inFirstRelease runs go among that release's sources, which it takes from the history.
func inFirstRelease(args ...string) (dir string, err error) {
	dir = filepath.Join(scratch, "first-release")
	const script = `mkdir -p "$0" && git -C ../.. archive ` + firstRelease + ` | tar -x -C "$0" && cd "$0" && go "$@"`
	if out, err := exec.Command("sh", append([]string{"-c", script, dir}, args...)...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return dir, nil
}

// fetchFirstRelease gets that release's modules, which the tests cannot, since their namespace has no network.
func fetchFirstRelease() {
	_, _ = inFirstRelease("list", "-buildvcs=false", "-deps", "./cmd/ecfs") // the tests that need them say what is missing
}

var buildFirstRelease = sync.OnceValues(func() (string, error) {
	dir, err := inFirstRelease("build", "-buildvcs=false", "./cmd/ecfs")
	return filepath.Join(dir, "ecfs"), err
})

// released is the first release, built from the history.
func (r *rig) released() string {
	if exec.Command("git", "cat-file", "-e", firstRelease).Run() != nil {
		r.Skip("needs the project's history")
	}
	program, err := buildFirstRelease()
	r.must(err)
	return program
}
