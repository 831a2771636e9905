package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
	"ecfs/internal/app/daemon"
	"ecfs/internal/app/show"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func status(c *cli.Context) error {
	st, err := findStatus(c)
	if err != nil {
		return err
	}
	return answer(c, st, show.StatusExit(st.Status), func(s *show.Screen) { s.Status(st) })
}

// findStatus takes the arguments for a mounted pool, or else for members.
func findStatus(c *cli.Context) (show.Status, error) {
	if c.NArg() > 1 {
		_, _ = mounts.ResolveAll(c.Args().Slice()) // this only wakes their disks together
	}
	client, err := control.Find(c.Args().First())
	if errors.Is(err, mounts.ErrNoPool) {
		var st report.Status
		notMounted := err
		err = inspect(c, func(pool *engine.Pool, _ []string) error {
			st = pool.Status()
			return nil
		})
		if err == nil {
			return show.NewStatus(st, ""), nil
		}
		if mounted, ok := errors.AsType[*daemon.MountedError](err); ok {
			client, err = mounted.Client, nil
		} else if c.NArg() == 1 && !daemon.IsMember(c.Args().First()) {
			err = fmt.Errorf("%w. For a pool that is not mounted, name its members", notMounted)
		}
	} else if c.NArg() > 1 {
		err = usagef("status takes one mounted pool at a time, or the members of one that is not mounted")
	}
	if err != nil {
		return show.Status{}, err
	}
	st, err := client.Status()
	return show.NewStatus(st, client.Mount.Point), err
}

func wait(c *cli.Context) error {
	ctx := c.Context
	if c.IsSet("timeout") {
		timeout, err := daemon.ParseDuration(c.String("timeout"))
		if err != nil {
			return usagef("--timeout: %w", err)
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	st, err := follow(ctx, c, (*control.Client).Wait)
	code := show.WaitExit(st.Status)
	if errors.Is(err, context.DeadlineExceeded) {
		show.Error(c.App.ErrWriter, errors.New("the time is up; the pool goes on with its work"))
		code = show.ExitFailed
	} else if err != nil {
		return err
	}
	return answer(c, st, code, func(s *show.Screen) {
		s.Verdict(st)
		s.Findings(st)
	})
}

func scrub(c *cli.Context) error {
	if c.Bool("pause") {
		return pauseScrub(c)
	}
	st, err := follow(c.Context, c, (*control.Client).Scrub)
	if err != nil {
		return err
	}
	return answer(c, st, show.ScrubExit(st.Status), func(s *show.Screen) { s.Scrubbed(st) })
}

func pauseScrub(c *cli.Context) error {
	if c.Bool("resume") {
		return usagef("give --pause or --resume, not both")
	}
	client, _, err := call(c, control.Request{Op: control.PauseScrub})
	if err != nil {
		return err
	}
	now, err := client.Status()
	if err != nil {
		return err
	}
	return answer(c, show.NewStatus(now, client.Mount.Point), show.ExitDone, func(s *show.Screen) {
		s.Say("The scrub is paused. To go on: %s", show.Command("scrub", "--resume", client.Mount.Point))
	})
}

// follow shows the progress of some work on standard error until it returns.
func follow(ctx context.Context, c *cli.Context,
	work func(*control.Client, context.Context, func(*report.Progress)) (report.Status, error),
) (show.Status, error) {
	client, err := control.Find(c.Args().First())
	if err != nil {
		return show.Status{}, err
	}
	meter := show.NewScreen(c.App.ErrWriter).Meter()
	defer meter.Clear()
	st, err := work(client, ctx, meter.Show)
	return show.NewStatus(st, client.Mount.Point), err
}
