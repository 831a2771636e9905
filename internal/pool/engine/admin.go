package engine

import (
	"cmp"
	"errors"
	"fmt"

	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/report"
)

var errReadOnly = errors.New("the pool is mounted read-only; mount it again without --read-only first")

// administer runs a request of the user's, which the history has in these words.
func (p *Pool) administer(words []string, request func() (report.Plan, error)) (report.Plan, error) {
	if err := p.mayChange(); err != nil {
		return report.Plan{}, err
	}
	defer p.workDue.send()
	defer p.announce()
	plan, err := request()
	if err != nil {
		return report.Plan{}, err
	}
	if plan.Summary != "" {
		p.log.Info("a change was accepted", "summary", plan.Summary, "bytes", plan.MoveBytes)
	}
	return plan, p.recordCommand("", words...)
}

func (p *Pool) mayChange() error {
	if !p.writable() {
		return errReadOnly
	}
	p.set.Look()
	return p.lock.Hopeless()
}

// outside refuses directories that the mount or the index would get in the way of.
func (p *Pool) outside(paths ...string) error {
	o := p.options
	for _, path := range paths {
		if o.MountPoint != "" && (mounts.Within(path, o.MountPoint) || mounts.Within(o.MountPoint, path)) {
			return fmt.Errorf("%s and the mount point are one inside the other; name a directory elsewhere", path)
		}
		if o.Index != nil && mounts.Within(o.Index(p.set.Pool.String()), path) {
			return fmt.Errorf("%s holds the pool's index; name another directory", path)
		}
	}
	return nil
}

// Replace moves the place of a member, named by path or id, to a new directory.
func (p *Pool) Replace(old, path string) (report.Plan, error) {
	if err := p.outside(path); err != nil {
		return report.Plan{}, err
	}
	return p.administer([]string{"replace", old, path}, func() (report.Plan, error) { return p.worker.Replace(old, path) })
}

// Add takes in members or spares. With reuse they may be retired members, which are erased.
func (p *Pool) Add(paths []string, spare, reuse bool) (report.Plan, error) {
	if err := p.outside(paths...); err != nil {
		return report.Plan{}, err
	}
	return p.administer(append([]string{"add"}, paths...), func() (report.Plan, error) { return p.worker.Add(paths, spare, reuse) })
}

// Remove empties a member onto the others, and then drops it.
func (p *Pool) Remove(path string) (report.Plan, error) {
	return p.administer([]string{"remove", path}, func() (report.Plan, error) { return p.worker.Remove(path) })
}

// Reshape changes the geometry or the code.
func (p *Pool) Reshape(s Shape) (report.Plan, error) {
	return p.administer([]string{"reshape"}, func() (report.Plan, error) { return p.worker.Reshape(s.Data, s.Parity, s.Code) })
}

// Offline lets go of a member, with no rebuild.
func (p *Pool) Offline(path string) error {
	_, err := p.administer([]string{"offline", path}, func() (report.Plan, error) { return report.Plan{}, p.worker.Offline(path) })
	return err
}

// Online takes a member back from any path, and returns once it is in.
func (p *Pool) Online(path string) error {
	if !p.writable() {
		return errReadOnly
	}
	if err := cmp.Or(p.Failure(), p.outside(path)); err != nil {
		return err
	}
	defer p.workDue.send()
	defer p.announce()
	if err := p.worker.Online(path); err != nil {
		return err
	}
	return p.recordCommand(path, "online", path)
}

// Clear resets the error counters, and tries faulted members and stopped changes again.
func (p *Pool) Clear() error {
	p.set.Pardon()
	p.set.Look()
	p.set.Attach()
	if shape, _ := p.store.Shape(); shape.Stopped == "" || p.mayChange() != nil {
		return p.recordCommand("", "clear")
	}
	_, err := p.administer([]string{"clear"}, func() (report.Plan, error) { return report.Plan{}, p.worker.Resume() })
	return err
}

// Scrub starts a scrub, or resumes the one that is paused. Status follows it.
func (p *Pool) Scrub() error {
	if err := p.mayChange(); err != nil {
		return err
	}
	if err := p.Sync(); err != nil {
		return err
	}
	p.worker.StartScrub()
	p.workDue.send()
	return nil
}

// PauseScrub holds the scrub where it is.
func (p *Pool) PauseScrub() error {
	if !p.writable() {
		return errReadOnly
	}
	if err := p.worker.PauseScrub(); err != nil {
		return err
	}
	return p.recordCommand("", "scrub", "--pause")
}
