package demo

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"ecfs/internal/app/control"
	"ecfs/internal/app/restore"
	"ecfs/internal/app/show"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

func (d *demo) create(ctx context.Context) (err error) {
	var names []string
	for i := range memberCount {
		names = append(names, fmt.Sprintf("disk%d", i))
		d.members = append(d.members, d.path(names[i]))
	}
	d.typed("ecfs create " + strings.Join(names, " "))
	d.pool, err = engine.Create(engine.CreateOptions{Members: d.members})
	if err != nil {
		return err
	}
	return d.mountNew(ctx)
}

func (d *demo) mountNew(ctx context.Context) error {
	if err := os.Mkdir(d.path("pool"), 0o700); err != nil {
		return err
	}
	if err := d.mount(ctx, stayDegraded); err != nil {
		return err
	}
	d.say("Mounted in %s, with the code %s: %d data + %d parity.", d.home, d.pool.Code, d.pool.Data, d.pool.Parity)
	return d.expect(report.Healthy, d.pool.Parity)
}

func (d *demo) store(ctx context.Context) (err error) {
	start := time.Now()
	if d.files, err = writeFiles(ctx, d.path("pool")); err != nil {
		return fmt.Errorf("%w; the demo needs 300 MiB under TMPDIR", err)
	}
	if _, err := d.client.Call(control.Request{Op: control.Sync}); err != nil {
		return err
	}
	d.report.Files, d.report.Bytes = len(d.files.sums), d.files.bytes
	d.say("Wrote and synced %d files, %s in all, in %s.", d.report.Files, report.Size(d.report.Bytes), show.Duration(time.Since(start)))
	return nil
}

func (d *demo) overwrite(context.Context) error {
	before, err := readElements(d.members)
	if err != nil {
		return err
	}
	if err := d.files.overwriteElement(); err != nil {
		return err
	}
	if _, err := d.client.Call(control.Request{Op: control.Sync}); err != nil {
		return err
	}
	after, err := readElements(d.members)
	if err != nil {
		return err
	}
	changed := changedElements(before, after, d.files.newElement, d.home)
	d.report.ChangedElements = changed
	d.say("%d of the %s of 4 KiB in the column files changed:", len(changed), show.Count(len(after), "element", "elements"))
	var rows [][]show.Span
	for _, e := range changed {
		rows = append(rows, show.Plain.Row("", e.File, fmt.Sprintf("element %d", e.Index), e.Holds))
	}
	d.screen.Table("llll", rows)
	return nil
}

func (d *demo) loseOne(ctx context.Context) error {
	if err := cmp.Or(d.lose(2), d.expect(report.Degraded, d.pool.Parity-1)); err != nil {
		return err
	}
	return d.verify(ctx)
}

func (d *demo) regenerate(ctx context.Context) (err error) {
	d.typed("ecfs replace pool disk2 disk6")
	old, replacement := d.members[2], d.path("disk6")
	if err := os.Mkdir(replacement, 0o700); err != nil {
		return err
	}
	if _, err := d.client.Call(control.Request{Op: control.Replace, Member: old, New: []string{replacement}}); err != nil {
		return err
	}
	d.members[2] = replacement
	d.report.Regenerated, err = d.awaitRebuild(ctx)
	return err
}

func (d *demo) decode(ctx context.Context) (err error) {
	d.typed("ecfs unmount pool")
	if err := d.unmount(); err != nil {
		return err
	}
	if err := d.mount(ctx, "repair=decode,rebuild-delay=1s"); err != nil {
		return err
	}
	if err := d.lose(4); err != nil {
		return err
	}
	d.report.Decoded, err = d.awaitRebuild(ctx)
	if err != nil {
		return err
	}
	row := func(name string, r report.Rebuild) []show.Span {
		return show.Plain.Row("", name, report.Size(r.RebuiltBytes), show.Cost(r.ReadBytes, r), show.Cost(r.TransferredBytes, r))
	}
	d.screen.Line()
	d.screen.Table("llrrr", [][]show.Span{
		show.Faint.Row("", "", "rebuilt", "read from disks", "transferred"),
		row(d.pool.Code+", regenerated", d.report.Regenerated),
		row("Reed-Solomon, decoded", d.report.Decoded),
	})
	d.screen.Line()
	d.say(`Helpers add up what they read before they send it. "ecfs codes" shows the codes that save reads as well.`)
	return nil
}

func (d *demo) undelete(context.Context) error {
	d.typed("ecfs snapshot create pool monday")
	start := time.Now()
	if _, err := d.client.Call(control.Request{Op: control.CreateSnapshot, Snapshot: control.SnapshotRequest{Name: "monday"}}); err != nil {
		return err
	}
	d.say("That took %s, and copied nothing.", show.Duration(time.Since(start)))
	note := fmt.Sprintf("pool/note-%d", smallFiles)
	d.typed("rm " + note)
	if err := os.Remove(d.path(note)); err != nil {
		return err
	}
	d.typed("ecfs snapshot restore " + note)
	restored, err := restore.Run(restore.Options{Path: d.path(note)})
	if err != nil {
		return err
	}
	if err := d.files.verifyOne(d.path(note)); err != nil {
		return err
	}
	d.say("Its %s are back from pool/.snapshots/%s, and match their SHA-256 sum.", report.Size(restored.Bytes), restored.From)
	return nil
}

func (d *demo) loseTwo(ctx context.Context) error {
	d.typed("ecfs unmount pool")
	if err := d.unmount(); err != nil {
		return err
	}
	d.typed("rm -r index")
	if err := cmp.Or(os.RemoveAll(d.path("index")), d.lose(0), d.lose(1)); err != nil {
		return err
	}
	d.members = d.members[2:]
	if err := d.mount(ctx, stayDegraded); err != nil {
		return err
	}
	if err := d.expect(report.Degraded, d.pool.Parity-2); err != nil {
		return err
	}
	d.say("Every read now depends on the two members that were rebuilt.")
	return d.verify(ctx)
}
