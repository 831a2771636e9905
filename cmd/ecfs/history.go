package main

import (
	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
	"ecfs/internal/app/show"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func history(c *cli.Context) error {
	reply, _, err := ask(c, c.Args().Slice(), control.History, func(pool *engine.Pool) (reply control.Reply, err error) {
		reply.History, err = pool.History()
		return reply, err
	})
	if err != nil {
		return err
	}
	result := struct {
		Events []report.Entry `json:"events"`
	}{show.List(reply.History)}
	return answer(c, result, show.ExitDone, func(s *show.Screen) { s.History(result.Events) })
}
