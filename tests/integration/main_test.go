// Package integration drives the built program on real mounts.
//
// As root the tests run again in mount, process and network namespaces of
// their own, so that nothing they make outlives them or meets anything else.
// Without root or FUSE, the tests that need them skip; with CI set they fail.
package integration

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const scratchVariable = "ECFS_TEST_SCRATCH"

var (
	scratch  string // holds the program, and a directory for each test
	isolated bool   // whether this is root, in the namespaces
)

func program() string { return filepath.Join(scratch, "ecfs") }

func TestMain(m *testing.M) {
	code, err := setUpAndRun(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func setUpAndRun(m *testing.M) (code int, err error) {
	scratch = os.Getenv(scratchVariable)
	if scratch != "" {
		isolated = true
		if err := furnishNamespaces(); err != nil {
			return 0, fmt.Errorf("cannot set up the namespaces: %w", err)
		}
		return m.Run(), nil
	}
	dir, err := os.MkdirTemp("", "ecfs-test-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	if scratch, err = filepath.EvalSymlinks(dir); err != nil {
		return 0, err
	}
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", program(), "ecfs/cmd/ecfs").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("cannot build the program: %w\n%s", err, out)
	}
	if err := cmp.Or(os.Chmod(scratch, 0o755), os.Chmod(program(), 0o755)); err != nil {
		return 0, err
	}
	fetchFirstRelease()
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Stdout, again.Stderr = os.Stdout, os.Stderr
	again.Env = append(os.Environ(), scratchVariable+"="+scratch)
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNET, Unshareflags: unix.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
	}
	runtime.LockOSThread() // Pdeathsig follows the thread
	if os.Geteuid() != 0 || again.Start() != nil {
		return m.Run(), nil
	}
	_ = again.Wait() // the exit code says it all
	return again.ProcessState.ExitCode(), nil
}

func furnishNamespaces() error {
	if err := unix.Mount("proc", "/proc", "proc", 0, ""); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	loopback.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
}

// need skips a test that this machine cannot run, unless it is CI.
func need(t *testing.T, have bool, what string) {
	t.Helper()
	if !have && os.Getenv("CI") != "" {
		t.Fatal("CI must provide", what)
	}
	if !have {
		t.Skip("needs", what)
	}
}

func needRoot(t *testing.T) {
	t.Helper()
	need(t, isolated, "root, with the right to make namespaces")
}

func needProgram(t *testing.T, name string) {
	t.Helper()
	_, err := exec.LookPath(name)
	need(t, err == nil, "the program "+name)
}

func needFUSE(t *testing.T) {
	t.Helper()
	need(t, unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) == nil, "access to /dev/fuse")
	if os.Geteuid() == 0 {
		needRoot(t)
	} else {
		needProgram(t, "fusermount3")
	}
}

// noteSources makes go test's cache depend on the program's source, which it
// cannot know that the tests build: it notes each directory that they read.
var noteSources = sync.OnceValue(func() error {
	var errs []error
	for _, dir := range []string{"arith", "cmd", "coding", "fs", "internal", "journal", "stripe"} {
		errs = append(errs, filepath.WalkDir("../../"+dir, func(_ string, _ fs.DirEntry, err error) error { return err }))
	}
	return errors.Join(errs...)
})
