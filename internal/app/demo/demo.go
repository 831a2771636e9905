// Package demo tells the story of a pool on a real mount: files are stored,
// members are lost and rebuilt, a deleted file is restored, and everything is read back.
//
// It prints only what it has measured or verified, and leaves nothing behind.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"ecfs/internal/app/control"
	"ecfs/internal/app/daemon"
	"ecfs/internal/app/show"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/report"
)

const (
	memberCount = 6
	// stayDegraded is a rebuild delay that outlasts the demo.
	stayDegraded = "rebuild-delay=1h"
	rebuildLimit = 2 * time.Minute
)

// Report is what the demo measured.
type Report struct {
	Files           int            `json:"files"`
	Bytes           int64          `json:"bytes"`
	ChangedElements []Element      `json:"changed_elements"`
	Regenerated     report.Rebuild `json:"regenerated"`
	Decoded         report.Rebuild `json:"decoded"`
	Seconds         float64        `json:"seconds"`
	// Wire is only for the story of hosts.
	*Wire
}

type demo struct {
	screen  *show.Screen
	home    string
	members []string
	pool    report.Created
	process *daemon.Process // nil while nothing is mounted
	client  *control.Client
	files   *files
	report  Report

	servers    []*server
	clusterDir string // of the machine that mounts
}

// step is one chapter of a story.
type step struct {
	title string
	run   func(context.Context) error
}

func (d *demo) localStory() []step {
	return []step{
		{"Make a pool of six directories, which stand for six disks", d.create},
		{"Store files", d.store},
		{"Overwrite 4 KiB, and see what changes on the members", d.overwrite},
		{"Lose a member, and read everything back", d.loseOne},
		{"Regenerate it on a new one", d.regenerate},
		{"Lose another, and let plain Reed-Solomon decoding rebuild it unasked", d.decode},
		{"Delete a file by mistake, and bring it back from a snapshot", d.undelete},
		{"Lose two other members, and the index too", d.loseTwo},
	}
}

// Run tells the story on screen, of local members if hosts is 0. When ctx ends it stops, and still cleans up.
func Run(ctx context.Context, screen *show.Screen, hosts int) (_ Report, err error) {
	start := time.Now()
	home, err := os.MkdirTemp("", "ecfs-demo-")
	if err != nil {
		return Report{}, fmt.Errorf("cannot make the demo's directory; set TMPDIR to a place with 300 MiB free: %w", err)
	}
	d := &demo{screen: screen, home: home}
	defer func() { err = cmp.Or(err, d.cleanUp()) }()
	d.home, err = mounts.Resolve(home)
	if err != nil {
		d.home = home
		return Report{}, err
	}
	story := d.localStory()
	if hosts > 0 {
		story = d.hostsStory(hosts)
	}
	for i, step := range story {
		screen.Line(show.Bold.Spanf("%d. %s", i+1, step.title))
		if screen.Err() != nil {
			return Report{}, context.Canceled // nobody reads on
		}
		err := step.run(ctx)
		if err != nil || ctx.Err() != nil {
			return Report{}, cmp.Or(ctx.Err(), err)
		}
		screen.Line()
	}
	if err := d.cleanUp(); err != nil {
		return Report{}, err
	}
	d.report.Seconds = time.Since(start).Seconds()
	screen.Say("Nothing was lost. The demo took %s, and has removed all that it made.", show.Duration(time.Since(start)))
	return d.report, nil
}

func (d *demo) say(format string, args ...any) {
	d.screen.Hang(show.Span{Text: "   "}, show.Plain.Spanf(format, args...))
}

// typed shows the command by which a user would do the next thing.
func (d *demo) typed(command string) { d.screen.Line(show.ToType.Spanf("   $ %s", command)) }

func (d *demo) path(name string) string { return filepath.Join(d.home, name) }

// lose renames first, so that the member goes all at once, as a disk does.
func (d *demo) lose(member int) error { return d.loseDir(d.members[member]) }

func (d *demo) loseDir(dir string) error {
	d.typed("rm -r " + strings.TrimPrefix(dir, d.home+"/"))
	gone := d.path("gone")
	if err := os.Rename(dir, gone); err != nil {
		return err
	}
	return os.RemoveAll(gone)
}

// expect says what state the pool is in, and fails if the story called for another.
func (d *demo) expect(state report.State, tolerates int) error {
	status, err := d.client.Status()
	if err != nil {
		return err
	}
	d.say("The pool is %s, and can lose %s.", status.State, show.Margin(status.Tolerates))
	if status.State != state || status.Tolerates != tolerates {
		return fmt.Errorf("the pool should have been %s, and able to lose %d", state, tolerates)
	}
	return nil
}

func (d *demo) verify(ctx context.Context) error {
	start := time.Now()
	if err := d.files.verify(ctx); err != nil {
		return err
	}
	d.screen.Hang(show.Span{Text: "   "}, show.Good.Spanf("All %d files match their SHA-256 sums; reading them took %s.",
		len(d.files.sums), show.Duration(time.Since(start))))
	return nil
}

func (d *demo) awaitRebuild(ctx context.Context) (report.Rebuild, error) {
	ctx, cancel := context.WithTimeout(ctx, rebuildLimit)
	defer cancel()
	meter := d.screen.Meter()
	status, err := d.client.Wait(ctx, meter.Show)
	meter.Clear()
	if err != nil {
		return report.Rebuild{}, fmt.Errorf("the rebuild did not end: %w", err)
	}
	r := status.LastRebuild
	if r == nil {
		return report.Rebuild{}, errors.New("nothing was rebuilt")
	}
	d.say("Rebuilt %s in %s: read %s, transferred %s.", report.Size(r.RebuiltBytes),
		show.Duration(time.Duration(r.Seconds*float64(time.Second))), show.Cost(r.ReadBytes, *r), show.Cost(r.TransferredBytes, *r))
	return *r, d.expect(report.Healthy, d.pool.Parity)
}

// mount serves from another process: one that uses its own mount can deadlock.
func (d *demo) mount(ctx context.Context, options string) (err error) {
	config := daemon.NewConfig()
	config.Members, config.MountPoint = d.members, d.path("pool")
	if err := cmp.Or(config.SetOptions(options, false),
		config.Set("index", d.path("index")), config.Set("log", d.path("log"))); err != nil {
		return err
	}
	named := "disk?"
	if d.clusterDir != "" {
		named = d.members[0]
		if err := config.Set(daemon.ClusterDirFlag, d.clusterDir); err != nil {
			return err
		}
	}
	d.typed("ecfs mount " + named + " pool -o " + options)
	d.process, err = daemon.Start(ctx, config, io.Discard)
	if err != nil {
		return fmt.Errorf("the demo cannot mount: %w", err)
	}
	d.client, err = control.Find(config.MountPoint)
	return err
}

func (d *demo) unmount() error {
	process := d.process
	if process == nil {
		return nil
	}
	d.process = nil
	return process.Stop()
}

func (d *demo) cleanUp() error {
	err := d.unmount()
	if left, findErr := mounts.Find(d.path("pool")); findErr == nil && left.Point == d.path("pool") {
		err = cmp.Or(err, mounts.Detach(left.Device)) // its process died
	}
	for _, s := range d.servers {
		s.kill()
	}
	return cmp.Or(err, os.RemoveAll(d.home))
}
