package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"ecfs/internal/app/show"
	"ecfs/internal/pool/report"
)

// Every pool starts as 4+2.
const dataColumns, memberCount = 4, 6

// pool is driven through the command line alone.
type pool struct {
	members           []string
	point, index, log string
}

// newPool creates a pool with the default settings, and leaves it unmounted.
func newPool(home string, members []string) *pool {
	run(programName, slices.Concat([]string{"create"}, members)...)
	return &pool{members, mkdir(home, "pool"), filepath.Join(home, "index"), filepath.Join(home, "log")}
}

// withPlainPool lends a mounted pool of plain directories on the disk.
func (b *bench) withPlainPool(use func(*pool)) {
	b.inDirectory(func(home string) {
		var members []string
		for i := range memberCount {
			members = append(members, mkdir(home, fmt.Sprint("member", i)))
		}
		p := newPool(home, members)
		p.mount()
		use(p)
		p.unmount()
	})
}

func (p *pool) mount(flags ...string) {
	run(programName, slices.Concat([]string{"mount", "--index", p.index, "--log", p.log}, flags, p.members, []string{p.point})...)
}

// unmount reaps the server too, which has been this process's child since it went into the background.
func (p *pool) unmount() {
	pid := *p.status().PID
	p.do("unmount")
	get(unix.Wait4(pid, nil, 0, nil))
}

// kill ends the server as a crash would.
func (p *pool) kill() {
	pid := *p.status().PID
	must(unix.Kill(pid, unix.SIGKILL))
	get(unix.Wait4(pid, nil, 0, nil))
	must(unix.Unmount(p.point, unix.MNT_DETACH))
}

// remount gives the next piece of work a new server, and the kernel nothing cached of the pool's files.
func (p *pool) remount() {
	p.unmount()
	p.mount()
}

// do runs a command on the mounted pool.
func (p *pool) do(command string, args ...string) {
	run(programName, slices.Concat([]string{command, p.point}, args)...)
}

func (p *pool) status() (status report.Status) {
	must(json.Unmarshal(runAllowing([]int{show.ExitDegraded}, programName, "status", "--json", p.point), &status))
	return status
}

// expect makes sure that what was timed is what happened.
func (p *pool) expect(data, tolerates int) {
	if s := p.status(); s.Data != data || s.Tolerates != tolerates {
		failf("the pool has %d data columns and tolerates %d losses; expected %d and %d", s.Data, s.Tolerates, data, tolerates)
	}
}
