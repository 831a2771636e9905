package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"ecfs/internal/app/show"
	"ecfs/internal/base/disk"
	"ecfs/internal/pool/engine"
)

// closingTime is how long a process may take to close its pool after a plain
// umount, which does not wait for it. It covers one member's default deadline.
const closingTime = time.Minute

// open opens a pool, and waits for an earlier process only if that has no mount any more.
func open(o engine.Options, warnings io.Writer) (*engine.Pool, error) {
	pool, err := engine.Open(o)
	if !errors.Is(err, disk.ErrLocked) {
		return pool, err
	}
	if err := stillServed(o.Members); err != nil {
		return nil, err
	}
	notice := time.AfterFunc(2*time.Second, func() {
		show.Warning(warnings, fmt.Sprintf("another ecfs process has these members; waiting up to %s for it to end", show.Duration(closingTime)))
	})
	defer notice.Stop()
	o.WaitLock = closingTime
	return engine.Open(o)
}

// interruptibly gives up waiting for work when ctx ends. If that work opens or
// uses a pool, the caller must then end the process, which the pool takes for a crash.
func interruptibly(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() { done <- err }()
		defer Recover(&err)
		err = work()
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Inspect opens a pool that is not mounted, changing no member and with no index, and lends it to use.
func Inspect(ctx context.Context, members []string, warnings io.Writer, use func(*engine.Pool) error) error {
	return interruptibly(ctx, func() error {
		pool, err := open(engine.Options{Members: members, Mode: engine.Salvage, IOTimeout: NewConfig().ioTimeout}, warnings)
		if err != nil {
			return err
		}
		return cmp.Or(use(pool), pool.Close())
	})
}
