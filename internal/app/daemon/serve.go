// Package daemon serves one mount, from its settings to its last commit.
//
// However a mount ends (by request, signal, umount or failure), the steps are
// the same: the kernel stops sending requests, the pool is closed, and only
// then does anyone hear that it is over. Nothing that watches a pool, be it a
// hook or a scraper, can hold it up.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"ecfs/fs/fuse"
	"ecfs/internal/app/control"
	"ecfs/internal/app/show"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// lingerTime is how long the kernel may take to end a mount that was unmounted.
const lingerTime = 500 * time.Millisecond

// Mount does what the mount command says: it serves the pool until it is
// unmounted or ctx ends, or else leaves that to a new process and returns once
// the mount is usable.
func Mount(ctx context.Context, c *Config) error {
	background := os.Getenv(backgroundVariable) != ""
	if !c.foreground && !background {
		_, err := Start(ctx, c, os.Stderr)
		return err
	}
	os.Unsetenv(backgroundVariable)
	// A reader of the log that goes away must not take the mount with it.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if err := c.resolve(); err != nil {
		return err
	}
	if err := cmp.Or(os.Chdir("/"), c.checkMountPoint()); err != nil {
		return err
	}
	if err := fuse.Check(c.MountPoint, c.allowOther); err != nil {
		return err
	}
	s := &service{config: c, background: background, unmounted: make(chan struct{}, 1), closed: make(chan struct{})}
	if err := s.openLog(); err != nil {
		return err
	}
	if err := s.start(ctx); err != nil {
		if errors.Is(err, context.Canceled) {
			return nil
		}
		if s.logFile != nil {
			s.log.Error("not mounted", "error", err)
		}
		return err
	}
	return s.serve(ctx)
}

// service is a mount with all that surrounds it.
type service struct {
	config     *Config
	background bool
	log        *slog.Logger
	logFile    *logFile // nil when the log goes elsewhere
	hooks      *hooks
	metrics    *metrics // nil when off
	kernel     *fuse.Server
	control    *control.Server

	// use is held for reading around each request to the pool, and closing says
	// that there may be no more.
	use     sync.RWMutex
	closing bool
	pool    *engine.Pool

	unmounted chan struct{} // a request has taken the mount out of the table
	closed    chan struct{} // result is final
	result    error
}

func (s *service) start(ctx context.Context) error {
	c := s.config
	index, err := c.indexDir()
	if err != nil {
		return err
	}
	options := fuse.Options{Source: c.source, AllowOther: c.allowOther, ReadOnly: c.readOnly, Flags: c.kernelFlags, Log: s.log}
	if c.metrics != "" {
		if s.metrics, err = listenMetrics(c.metrics); err != nil {
			return err
		}
		options.Observe = s.metrics.observe
	}
	go tendMemory(s.closed)
	s.hooks = newHooks(c.onEvent, c.MountPoint, s.log)
	if err := interruptibly(ctx, func() error { return s.openPool(index) }); err != nil {
		return err
	}
	if err := s.attach(options); err != nil {
		return cmp.Or(err, s.pool.Close())
	}
	if s.metrics != nil {
		s.metrics.serve(s.status, s.log)
	}
	s.hooks.start()
	addProcessors()

	status := s.pool.Status()
	s.log.Info("mounted", "at", c.MountPoint, "pool", status.Pool, "state", status.State, "tolerates", status.Tolerates, "pid", os.Getpid())
	show.MountWarnings(os.Stderr, status, c.MountPoint)
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady) // systemd reports it if this fails
	if s.background {
		leaveCaller(s.logFile)
	}
	return nil
}

func (s *service) openPool(index func(pool string) string) (err error) {
	c, mode := s.config, engine.ReadWrite
	if c.readOnly {
		mode = engine.ReadOnly
	}
	s.pool, err = open(engine.Options{
		Members: c.Members, Mode: mode, Index: index, MountPoint: c.MountPoint,
		RebuildDelay: c.rebuildDelay, IOTimeout: c.ioTimeout, WaitMembers: c.waitDisks,
		Decode: c.decode, NoNarrow: c.noNarrow, Force: c.force,
		Log: s.log, Notify: s.hooks.notify,
	}, os.Stderr)
	return err
}

// attach mounts the open pool, and opens its control socket.
func (s *service) attach(options fuse.Options) (err error) {
	// Opening may have taken long enough for another mount to get there first.
	if err := s.config.checkMountPoint(); err != nil {
		return err
	}
	if s.kernel, err = fuse.Mount(s.pool.FS(), s.config.MountPoint, options); err != nil {
		return err
	}
	if s.control, err = control.Listen(s.kernel.Entry(), s.handle); err != nil {
		_ = s.kernel.Detach() // the first error is the one to report
	}
	return err
}

// serve waits for the mount to end, and closes everything in order.
func (s *service) serve(ctx context.Context) error {
	failed := false
	select {
	case <-s.kernel.Done():
	case <-s.unmounted:
	case <-ctx.Done():
		s.log.Info("stopping on a signal")
		_ = mounts.Unmount(s.kernel.Entry().Device) // if it is in use, it is detached below
	case <-s.pool.Failed():
		failed = true
	}
	_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
	s.control.Close()
	if s.metrics != nil {
		s.metrics.close()
	}
	select {
	case <-s.kernel.Done():
	case <-time.After(lingerTime): // open files, or a copy in another namespace, keep it alive
		if err := s.kernel.Detach(); err != nil {
			s.log.Warn("cannot detach the mount", "error", err)
		}
	}

	s.use.Lock()
	s.closing = true
	s.use.Unlock()
	if err := s.pool.Close(); err != nil {
		s.result = fmt.Errorf("%s is unmounted, but its pool did not close cleanly: %w", s.config.MountPoint, err)
		s.log.Error("unmounted", "error", err)
	} else {
		s.log.Info("unmounted")
	}
	if failed {
		s.hooks.notify(report.Event{Kind: "mount-failed", State: report.Suspended})
	}
	s.hooks.finish()
	close(s.closed)
	s.control.Wait()
	return s.result
}
