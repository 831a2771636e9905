package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/daemon"
	"ecfs/internal/app/extract"
	"ecfs/internal/app/show"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// inspect opens the pool whose members are the arguments, and changes none of them.
func inspect(c *cli.Context, use func(pool *engine.Pool, members []string) error) error {
	members, err := mounts.ResolveAll(c.Args().Slice())
	if err != nil {
		return err
	}
	ctx, stop := untilSignal(c)
	defer stop()
	return daemon.Inspect(ctx, members, c.App.ErrWriter, func(pool *engine.Pool) error { return use(pool, members) })
}

func check(c *cli.Context) error {
	var found report.Check
	var given []string
	if err := inspect(c, func(pool *engine.Pool, members []string) (err error) {
		given = members
		found, err = pool.Check()
		return err
	}); err != nil {
		return err
	}
	for _, list := range []*[]string{&found.Missing, &found.Notes, &found.Problems, &found.DamagedFiles} {
		*list = show.List(*list)
	}
	return answer(c, found, show.CheckExit(found), func(s *show.Screen) { s.Checked(found, given) })
}

func extractFiles(c *cli.Context) error {
	if c.String("to") == "" {
		return usagef("say where the files should go, with --to DIR")
	}
	dir, err := mounts.Resolve(c.String("to"))
	if err != nil {
		return err
	}
	var done extract.Report
	if err := inspect(c, func(pool *engine.Pool, _ []string) (err error) {
		for _, member := range pool.Status().Members {
			if mounts.Within(dir, member.Path) {
				return fmt.Errorf("%s is inside the member %s, which must stay as it is; give --to another directory", dir, member.Path)
			}
		}
		done, err = extract.To(pool.FS(), dir)
		return err
	}); err != nil {
		return err
	}
	done.Lost, done.Warnings = show.List(done.Lost), warn(c, done.Warnings)
	code := show.ExitDone
	if len(done.Lost) > 0 {
		code = show.ExitLost
	}
	return answer(c, done, code, func(s *show.Screen) { s.Extracted(done.Files, done.Bytes, done.Lost, dir) })
}
