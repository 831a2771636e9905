package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
	"ecfs/internal/app/replicate"
	"ecfs/internal/app/show"
	"ecfs/internal/base/format"
	"ecfs/internal/pool/report"
)

func streamCommands() []command {
	return []command{{
		name: "replicate", operands: "SOURCE TARGET", summary: "bring a copy in another pool up to date",
		about: "Takes a snapshot if SOURCE has changed, and sends all that TARGET lacks. TARGET must be empty at first, and becomes a read-only replica. " +
			"Both are mounted pools, and either may be HOST:POOL. After an interruption, the same command goes on where it stopped.",
		example: "ecfs replicate /srv/pool backup.example.org:/srv/copy",
		flags:   withJSON(&cli.StringFlag{Name: "rsh", Usage: "reach a HOST with `COMMAND`", Value: "ssh", DefaultText: "ssh"}),
		action:  replicatePool,
	}, {
		name: "promote", operands: "POOL", summary: "make a replica writable",
		about:   `It then receives no more, and drops a stream that is unfinished. "ecfs snapshot rollback --replica" is the way back.`,
		example: "ecfs promote /srv/copy",
		flags:   withJSON(), action: promote,
	}, {
		name: "send", operands: "POOL [NAME]", summary: "write a snapshot to standard output",
		about:   "Any pool can receive the stream, whatever its code and geometry. Data that is beyond repair travels as lost, and the command then exits 4.",
		example: "ecfs send --from monday /srv/pool tuesday | ssh backup.example.org ecfs receive /srv/copy",
		flags: []cli.Flag{&cli.StringFlag{Name: "from", Usage: "send only what differs from the earlier snapshot `BASE`"},
			&cli.StringFlag{Name: "resume", Usage: "go on with a stream, from the `TOKEN` in the receiver's status; it needs no NAME"}},
		action: send,
	}, {
		name: "receive", operands: "POOL", summary: "read a snapshot from standard input",
		about: "The pool must be empty, and becomes a replica; or be a replica whose newest snapshot is the stream's base. " +
			"It shows all of the snapshot at once, or nothing. A stream that is unfinished stays until it is resumed, aborted or followed by another.",
		example: "ecfs receive /srv/copy < monday.ecfs",
		flags:   withJSON(switchFlag("abort", "drop the stream that is unfinished, and read nothing")),
		action:  receive,
	}, {
		name: "snapshot survey", operands: "POOL [ID...]", summary: "describe a pool to replicate, in JSON", hidden: true,
		about:   "Serves replicate on another machine.",
		example: "ecfs snapshot survey /srv/pool",
		flags: []cli.Flag{&cli.StringFlag{Name: "hold-for", Usage: "first hold just these snapshots for the replica `ID`"},
			switchFlag("newest", "also hold the newest, and take one if the tree has changed")},
		action: survey,
	}}
}

func local(path string) (replicate.Local, error) {
	client, err := control.Find(path)
	return replicate.Local{Client: client}, err
}

// metered shows the progress of a transfer on standard error until it returns.
func metered(c *cli.Context, verb string, work func(*replicate.Progress) error) error {
	var progress replicate.Progress
	done, meter, start := make(chan error, 1), show.NewScreen(c.App.ErrWriter).Meter(), time.Now()
	defer meter.Clear()
	go func() { done <- work(&progress) }()
	for ticks := time.Tick(250 * time.Millisecond); ; {
		select {
		case err := <-done:
			return err
		case <-ticks:
		}
		if name := progress.Name.Load(); name != nil {
			meter.Count(strings.TrimSpace(verb+" "+*name), progress.Bytes.Load(), time.Since(start))
		}
	}
}

const lostInStream = `some data was beyond repair at the source, and cannot be read in the copy either; "ecfs status" names the files`

// lostExit warns of lost data, and gives the exit code.
func lostExit(c *cli.Context, lost bool) int {
	if !lost {
		return show.ExitDone
	}
	show.Warning(c.App.ErrWriter, lostInStream)
	return show.ExitLost
}

func readStream(c *cli.Context) (s replicate.Stream, err error) {
	switch {
	case c.IsSet("resume") && (c.IsSet("from") || c.NArg() > 1):
		return s, usagef("the token says what to send, so give --resume only the pool")
	case c.IsSet("resume"):
		if s.Token, err = format.ParseResumeToken(c.String("resume")); err != nil {
			return s, usageError{err}
		}
		return s, nil
	case c.NArg() == 1:
		return s, usagef("say which snapshot to send; the form is: ecfs send [--from BASE] POOL NAME")
	}
	s.Name = c.Args().Get(1)
	if s.Base, err = nameFlag(c, "from"); err != nil {
		return s, err
	}
	return s, vetNames(s.Name)
}

func send(c *cli.Context) error {
	stream, err := readStream(c)
	if err != nil {
		return err
	}
	if isTerminal(c.App.Writer) {
		return errors.New(`a stream is not for a terminal; put it in a file with >, or pipe it to "ecfs receive"`)
	}
	pool, err := local(c.Args().First())
	if err != nil {
		return err
	}
	var sent report.Transfer
	err = metered(c, "sending", func(p *replicate.Progress) (err error) {
		if isTerminal(c.App.ErrWriter) {
			p.Name.Store(&stream.Name)
		}
		sent, err = pool.SendAndTell(stream, p.Count(c.App.Writer))
		return err
	})
	if err != nil {
		return err
	}
	return exitStatus(lostExit(c, sent.Lost))
}

func receive(c *cli.Context) error {
	if c.Bool("abort") {
		reply, _, err := callSnapshots(c, control.Abort, control.SnapshotRequest{})
		if err != nil {
			return err
		}
		return answer(c, reply.Transfer, show.ExitDone, func(s *show.Screen) { s.Say("Dropped what had come of %s.", reply.Transfer.Name) })
	}
	if isTerminal(os.Stdin) {
		return usagef(`receive reads what "ecfs send" writes; pipe that to it, or give it a file with <`)
	}
	pool, err := local(c.Args().First())
	if err != nil {
		return err
	}
	var got report.Transfer
	err = metered(c, "receiving", func(p *replicate.Progress) (err error) {
		if info, err := os.Stdin.Stat(); err == nil && info.Mode().IsRegular() { // in a pipe, the sender shows it
			p.Name.Store(new(""))
		}
		got, err = pool.Receive(io.TeeReader(os.Stdin, p.Count(io.Discard)))
		return err
	})
	switch {
	case err != nil:
		return err
	case got.Error != nil:
		show.Error(c.App.ErrWriter, errors.New(got.Reason))
		return answer(c, got, show.ExitFailed, func(*show.Screen) {})
	}
	return answer(c, got, lostExit(c, got.Lost), func(s *show.Screen) { s.Say("Received the snapshot %s, which %s now shows.", got.Name, pool) })
}

func promote(c *cli.Context) error {
	_, mountPoint, err := callSnapshots(c, control.Promote, control.SnapshotRequest{})
	if err != nil {
		return err
	}
	return answer(c, map[string]bool{"replica": false}, show.ExitDone, func(s *show.Screen) { s.Say("%s is writable now, and no longer a replica.", mountPoint) })
}

func survey(c *cli.Context) error {
	pool, err := local(c.Args().First())
	if err != nil {
		return err
	}
	var found report.Survey
	if c.IsSet("hold-for") {
		found, err = pool.Hold(c.String("hold-for"), c.Args().Tail(), c.Bool("newest"))
	} else {
		found, err = pool.Survey()
	}
	if err != nil {
		return err
	}
	screen := show.NewScreen(c.App.Writer)
	screen.JSON(found)
	return screen.Err()
}

func end(ctx context.Context, c *cli.Context, typed string) (replicate.End, error) {
	host, path, err := replicate.SplitRemote(typed)
	switch {
	case err != nil:
		return nil, usageError{err}
	case host == "":
		return local(path)
	case strings.TrimSpace(c.String("rsh")) == "":
		return nil, usagef("--rsh needs a command, such as ssh")
	}
	return replicate.Remote{Context: ctx, Shell: c.String("rsh"), Host: host, Pool: path}, nil
}

func replicatePool(c *cli.Context) error {
	source, err := end(c.Context, c, c.Args().Get(0))
	if err != nil {
		return err
	}
	target, err := end(c.Context, c, c.Args().Get(1))
	if err != nil {
		return err
	}
	var done replicate.Report
	err = metered(c, "sending", func(p *replicate.Progress) (err error) {
		done, err = replicate.Run(source, target, p)
		return err
	})
	if err != nil && len(done.Sent) > 0 {
		return fmt.Errorf("after %s: %w", show.Count(len(done.Sent), "snapshot", "snapshots"), err)
	} else if err != nil {
		return err
	}
	return answer(c, done, lostExit(c, done.Lost), func(s *show.Screen) {
		if len(done.Sent) == 0 {
			s.Say("%s is up to date.", target)
		} else {
			s.Say("Sent %s (%s). %s now shows %s.", show.Count(len(done.Sent), "snapshot", "snapshots"), report.Size(done.Bytes), target, done.Sent[len(done.Sent)-1])
		}
	})
}
