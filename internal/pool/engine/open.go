package engine

import (
	"cmp"
	"ecfs/fs"
	"ecfs/internal/base/index"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/repair"
	"ecfs/journal"
	"errors"
	"fmt"
	"log/slog"
	"sync"
)

// Open finds a pool's members, recovers it, and starts its background work.
// If it refuses, it has written to no member.
func Open(o Options) (_ *Pool, err error) {
	p := &Pool{
		machine: newMachine(o.Machine, o.IOTimeout), options: o, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)),
		stateChanged: newSignal(), workDue: newSignal(), tablesDue: newSignal(), resting: newSignal(), stop: make(chan struct{}),
	}
	p.opened = p.machine.Clock.Now()
	p.rounds.init()
	p.closed = sync.OnceValue(p.close)
	defer func() {
		if err != nil && p.set != nil && p.set.View().Fenced { // whatever failed, that is why
			err = fmt.Errorf("another mount, or an earlier try, has claimed the pool, so %w", journal.ErrUnsteady)
		}
		if errors.Is(err, meta.ErrNoCopy) {
			err = fmt.Errorf("%w; name the pool's other members too", err)
		}
		if err != nil {
			p.release()
		}
	}()
	found, err := p.find()
	if err != nil {
		return nil, err
	}
	if err := p.openIndex(); err != nil {
		return nil, misplaced{err}
	}
	found, err = p.takeOver(found)
	if err != nil {
		return nil, err
	}
	if err := p.recover(found); err != nil {
		return nil, err
	}
	p.loadSettings()
	p.files, err = fs.Open(fs.Config{DB: p.db, Store: p.store, Committer: committer{p}, Now: p.machine.Clock.Now, ReadOnly: !p.writable()})
	if err != nil {
		return nil, err
	}
	p.openSnapshots()
	p.worker = repair.New(repair.Config{
		Policy: p.policy,
		Lock:   p.lock, Set: p.set, Store: p.store, Journal: p.journal, Files: p.files, Log: p.log, Tell: p.tell, Random: p.machine.Random,
		CommitWaits: func() bool { return p.files.Dirty() || p.rounds.asked() },
		LastScrub:   p.memory.scrub, LastRebuild: p.memory.rebuild,
	})
	p.lock.Serve()
	p.announce()
	if !p.machine.Manual {
		p.start()
	}
	p.finishRollback()
	return p, nil
}

// ErrMisplaced marks a mount point or an index that is where it cannot be.
var ErrMisplaced = errors.New("misplaced")

type misplaced struct{ error }

func (misplaced) Is(target error) bool { return target == ErrMisplaced }

func (p *Pool) openIndex() error {
	o, dir := p.options, ""
	if o.Index != nil {
		dir = o.Index(p.set.Pool.String())
	}
	for _, m := range p.set.All() {
		switch path := m.Path(); {
		case o.MountPoint != "" && (mounts.Within(path, o.MountPoint) || mounts.Within(o.MountPoint, path)):
			return fmt.Errorf("the member %s and the mount point %s are one inside the other; mount the pool elsewhere", path, o.MountPoint)
		case dir != "" && mounts.Within(dir, path):
			return fmt.Errorf("the index %s would be on the member %s, which could then not be unmounted; name another place with --index", dir, path)
		}
	}
	switch {
	case o.Machine.Index != nil:
		p.index = o.Machine.Index
	case dir == "":
		p.index = index.None
	case o.MountPoint != "" && mounts.Within(dir, o.MountPoint):
		return fmt.Errorf("the index %s would be inside the mount; name another place with --index", dir)
	default:
		p.index = index.Open(dir, p.set.Pool, p.log)
	}
	return nil
}
