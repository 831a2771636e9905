package fuse_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"ecfs/fs/fstest"
	"ecfs/fs/fuse"
	"ecfs/internal/base/mounts"
)

const (
	serveEnv    = "ECFS_TEST_SERVE"
	isolatedEnv = "ECFS_TEST_ISOLATED"
	capacity    = 1 << 15 // elements
)

// TestMain lets the test binary be its own server, since a process can deadlock
// on its own mount. As root, it keeps its mounts in a namespace of their own.
func TestMain(m *testing.M) {
	if dir := os.Getenv(serveEnv); dir != "" {
		serve(dir, os.Args[1:])
		return
	}
	if os.Geteuid() == 0 && os.Getenv(isolatedEnv) == "" {
		cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedEnv+"=1"), os.Stdout, os.Stderr
		cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
		if cmd.Start() == nil {
			_ = cmd.Wait() // the exit code tells
			os.Exit(cmd.ProcessState.ExitCode())
		}
	}
	m.Run()
}

// serve mounts a pool in memory, and answers each command on its input with a
// line that is empty or an error.
func serve(dir string, flags []string) {
	pool := fstest.New(fstest.Options{
		Capacity: capacity, MostPages: 1024, Scatter: true, Now: time.Now, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()),
	})
	options := fuse.Options{Source: "a,b", AllowOther: os.Geteuid() == 0, Flags: mounts.DefaultFlags.With(flags...), Fail: func(err error) { panic(err) }}
	var server *fuse.Server
	var held sync.Mutex
	reading := make(chan struct{}, 1)
	mount := func() (err error) {
		server, err = fuse.Mount(pool.FS, dir, options)
		return err
	}
	stop := func(unmount func() error) error {
		if err := unmount(); err != nil {
			return err
		}
		<-server.Done()
		pool.FS.Shutdown()
		return pool.Audit()
	}
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		var err error
		switch in.Text() {
		case "mount":
			pool = pool.Crash(false)
			err = mount()
		case "unmount":
			err = stop(func() error { return mounts.Unmount(server.Entry().Device) })
		case "detach":
			err = stop(server.Detach)
		case "churn": // beside the mount, others begin and end all the time
			var each errgroup.Group
			for range 4 {
				each.Go(churn)
			}
			err = each.Wait()
		case "crash":
			err = server.Detach()
		case "step":
			pool.Step()
		case "hold": // reads
			held.Lock()
			pool.DuringRead = func() {
				select {
				case reading <- struct{}{}:
				default:
				}
				held.Lock()
				defer held.Unlock()
			}
		case "await":
			<-reading
		case "release":
			held.Unlock()
		case "suspend":
			pool.Suspended.Store(true)
		case "resume":
			pool.Suspended.Store(false)
		}
		if err != nil {
			fmt.Print(strings.ReplaceAll(err.Error(), "\n", "; "))
		}
		fmt.Println()
	}
	if server != nil {
		_ = server.Detach() // nobody is left to tell
	}
}

// mount is a server in another process. Its pool is audited when the test ends.
type mount struct {
	t       *testing.T
	dir     string
	input   io.WriteCloser
	replies *bufio.Reader
}

// openDir makes a directory that every user can reach.
func openDir(t *testing.T) string {
	dir, err := mounts.Resolve(t.TempDir())
	ok(t, err)
	ok(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o755)))
	return dir
}

func startServer(t *testing.T, flags ...string) *mount {
	m := &mount{t: t, dir: openDir(t)}
	cmd := exec.Command("/proc/self/exe", flags...)
	cmd.Env, cmd.Stderr = append(os.Environ(), serveEnv+"="+m.dir, "GORACE=atexit_sleep_ms=0"), os.Stderr
	input, err := cmd.StdinPipe()
	ok(t, err)
	output, err := cmd.StdoutPipe()
	ok(t, err)
	ok(t, cmd.Start())
	m.input, m.replies = input, bufio.NewReader(output)
	t.Cleanup(func() { ok(t, errors.Join(input.Close(), cmd.Wait())) })
	return m
}

func newMount(t *testing.T, flags ...string) *mount {
	m := startServer(t, flags...)
	if err := m.try("mount"); err != nil {
		unavailable(t, err.Error())
	}
	t.Cleanup(func() { m.do("detach") })
	return m
}

func unavailable(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		unavailable(t, "needs root")
	}
}

// needKernel skips a test on a kernel older than the one that brought what it needs.
func needKernel(t *testing.T, major, minor int, what string) {
	t.Helper()
	var name unix.Utsname
	ok(t, unix.Uname(&name))
	release, have := unix.ByteSliceToString(name.Release[:]), make([]int, 2)
	ok(t, second(fmt.Sscanf(release, "%d.%d", &have[0], &have[1])))
	if slices.Compare(have, []int{major, minor}) < 0 {
		t.Skipf("needs Linux %d.%d for %s, and this is %s", major, minor, what, release)
	}
}

func (m *mount) try(command string) error {
	if _, err := fmt.Fprintln(m.input, command); err != nil {
		return err
	}
	reply, err := m.replies.ReadString('\n')
	if err == nil && reply != "\n" {
		err = errors.New(strings.TrimSpace(reply))
	}
	return err
}

func (m *mount) do(commands ...string) {
	m.t.Helper()
	for _, command := range commands {
		ok(m.t, m.try(command))
	}
}

// remount leaves only what was committed, and nothing in the kernel's caches.
func (m *mount) remount() { m.do("unmount", "mount") }

func (m *mount) path(name string) string { return filepath.Join(m.dir, name) }

func ok(t *testing.T, err error) {
	t.Helper()
	fails(t, err, nil)
}

func fails(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}
