package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"ecfs/internal/pool/report"
)

const (
	maxWaitingEvents = 1024
	maxHookOutput    = 2048
	// hookTimeout keeps one command that hangs from silencing all later events.
	hookTimeout = time.Minute
	// hookGrace is how long the commands that remain may delay the end of a mount.
	hookGrace = 10 * time.Second
	// hookPause is the time between two tries to start a command.
	hookPause = 500 * time.Millisecond
)

// hooks runs the user's command for each event, one at a time and in order.
type hooks struct {
	command, mountPoint string
	log                 *slog.Logger
	events              chan report.Event
	ctx                 context.Context // ends when no more time is given
	abort               context.CancelFunc
	last, done          chan struct{}
}

func newHooks(command, mountPoint string, log *slog.Logger) *hooks {
	ctx, abort := context.WithCancel(context.Background())
	return &hooks{
		command: command, mountPoint: mountPoint, log: log, ctx: ctx, abort: abort,
		events: make(chan report.Event, maxWaitingEvents), last: make(chan struct{}), done: make(chan struct{}),
	}
}

// notify never blocks. When the queue is full the oldest event goes, so that
// the command always ends up knowing the present state.
func (h *hooks) notify(event report.Event) {
	for h.command != "" {
		select {
		case h.events <- event:
			return
		default:
		}
		select {
		case old := <-h.events:
			h.log.Warn("the event command is too far behind, and misses an event", "event", old.Kind, "member", old.Member)
		default:
		}
	}
}

// start begins with the events so far. It is called once the mount is usable,
// so that a command can ask for its status.
func (h *hooks) start() {
	go func() {
		defer close(h.done)
		for h.ctx.Err() == nil {
			select {
			case event := <-h.events:
				h.run(event)
			case <-h.last:
				if len(h.events) == 0 {
					return
				}
			}
		}
	}()
}

// finish delivers the events that remain, as far as hookGrace allows.
func (h *hooks) finish() {
	defer time.AfterFunc(hookGrace, h.abort).Stop()
	close(h.last)
	<-h.done
}

func (h *hooks) run(event report.Event) {
	ctx, cancel := context.WithTimeout(h.ctx, hookTimeout)
	defer cancel()
	var output beginning
	cmd, err := h.begin(ctx, event, &output)
	// The machine may be out of descriptors, processes or memory for a moment.
	for err != nil && ctx.Err() == nil && isPassing(err) {
		time.Sleep(hookPause)
		cmd, err = h.begin(ctx, event, &output)
	}
	if err == nil {
		ended := make(chan error, 1)
		go func() { ended <- cmd.Wait() }()
		select {
		case err = <-ended:
		case <-ctx.Done():
			select {
			case err = <-ended:
			case <-time.After(2 * cmd.WaitDelay): // not even SIGKILL ends one that a frozen disk holds
				h.log.Warn("the event command hangs, and is left behind", "event", event.Kind, "pid", cmd.Process.Pid)
				return
			}
		}
	}
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		h.log.Warn("the event command failed", "event", event.Kind, "error", cmp.Or(ctx.Err(), err), "output", strings.TrimSpace(string(output)))
	}
}

func (h *hooks) begin(ctx context.Context, event report.Event, output *beginning) (*exec.Cmd, error) {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", h.command)
	cmd.Env = append(environment(), "ECFS_EVENT="+event.Kind, "ECFS_STATE="+string(event.State),
		"ECFS_MEMBER="+event.Member, "ECFS_MOUNTPOINT="+h.mountPoint, "ECFS_NAME="+event.Name)
	cmd.Stdout, cmd.Stderr = output, output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second // for a child that the command left running
	return cmd, cmd.Start()
}

func isPassing(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno.Temporary() || errno == syscall.ENOMEM
}

// beginning keeps the first bytes that are written to it.
type beginning []byte

func (b *beginning) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), maxHookOutput-len(*b))]...)
	return len(p), nil
}
