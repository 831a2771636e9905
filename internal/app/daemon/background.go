package daemon

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"ecfs/internal/app/show"
	"ecfs/internal/pool/engine"
)

// A Go program cannot fork, so the background process is this program run
// again. Until its mount is usable it writes to its caller through standard
// error. Then it says so on standard output, and lets go of both.
const (
	backgroundVariable = "ECFS_BACKGROUND"
	readyWord          = "ready"
)

// Process serves a mount in the background.
type Process struct{ cmd *exec.Cmd }

// Start mounts a pool in a new process, which outlives this one. It returns
// once the mount is usable, having copied the process's warnings to warnings.
func Start(ctx context.Context, c *Config, warnings io.Writer) (*Process, error) {
	if err := c.resolve(); err != nil {
		return nil, err
	}
	program, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("cannot find this program to run it in the background; use --foreground: %w", err)
	}
	cmd := exec.Command(program, c.args()...)
	cmd.Dir = "/"
	cmd.Env = append(environment(), backgroundVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	withholdDescriptors()
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("cannot start the background process: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })()

	failure := relay(stderr, warnings)
	if failure != "" && ctx.Err() == nil {
		return nil, startError{failure, exitCode(cmd) == show.ExitUsage}
	}
	said, _ := io.ReadAll(stdout) // what counts is whether the word came
	if string(said) == readyWord && ctx.Err() == nil {
		return &Process{cmd}, nil
	}
	err = cmd.Wait()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	path, _ := c.logPath()
	return nil, fmt.Errorf("the mount's process ended unexpectedly (%v); see the log %s", err, path) //nolint:errorlint // it may be nil
}

// exitCode waits for a process that has said its last, but not for as long as a
// frozen disk may keep it from ending.
func exitCode(cmd *exec.Cmd) int {
	code := make(chan int, 1)
	go func() {
		_ = cmd.Wait() // the code says it all
		code <- cmd.ProcessState.ExitCode()
	}()
	select {
	case c := <-code:
		return c
	case <-time.After(noticeTime):
		return show.ExitFailed
	}
}

// Stop ends the mount, even while it is in use, and waits for its process.
func (p *Process) Stop() error {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // if it has ended, Wait says how
	if err := p.cmd.Wait(); err != nil {
		return fmt.Errorf("the mount's process failed: %w", err)
	}
	return nil
}

// startError is the background process's error, at its caller.
type startError struct {
	text  string
	usage bool
}

func (e startError) Error() string        { return e.text }
func (e startError) Is(target error) bool { return e.usage && target == engine.ErrUsage }

// relay copies warnings until the process lets go of the pipe, or gives the
// error that ends it. A crash's trace is left out: the log has it.
func relay(from io.Reader, to io.Writer) (failure string) {
	lines, crashed := bufio.NewReader(from), false
	for {
		line, err := lines.ReadString('\n')
		for _, start := range []string{"panic: ", "fatal error: ", "unexpected fault ", "runtime: ", "SIG"} {
			crashed = crashed || strings.HasPrefix(line, start)
		}
		switch {
		case crashed:
		case strings.HasPrefix(line, show.ErrorPrefix) && !strings.HasPrefix(line, show.WarningPrefix):
			return strings.TrimSpace(strings.TrimPrefix(line, show.ErrorPrefix))
		default:
			fmt.Fprint(to, line)
		}
		if err != nil {
			return ""
		}
	}
}

// environment is what this process passes on to others. A service manager's
// socket is not theirs to use.
func environment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "NOTIFY_SOCKET=") })
}

// withholdDescriptors keeps what this process inherited from its children: a
// caller may wait for a pipe of its own to close.
func withholdDescriptors() {
	open, _ := os.ReadDir("/proc/self/fd") // the mount table was read from /proc a moment ago
	for _, entry := range open {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > unix.Stderr {
			unix.CloseOnExec(fd)
		}
	}
}

// leaveCaller tells Start that the mount is usable. Standard input is /dev/null.
func leaveCaller(log *logFile) {
	fmt.Print(readyWord)
	_ = unix.Dup3(unix.Stdin, unix.Stdout, 0) // it cannot fail on open descriptors
	if log == nil {
		_ = unix.Dup3(unix.Stdin, unix.Stderr, 0)
		return
	}
	log.takeStderr()
	_ = debug.SetCrashOutput(nil, debug.CrashOptions{})
}
