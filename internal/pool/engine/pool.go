// Package engine opens a pool: it wires the parts together, runs the commit
// loop, and closes them in order.
//
// One lock, the commit lock, is held by whoever changes what is on the members:
// a commit of the files, a step of background work, a request of the user's.
// Reading and buffering writes never take it.
package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"ecfs/fs"
	"ecfs/internal/base/index"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/pool/repair"
	"ecfs/journal"
	"ecfs/stripe"
)

// ErrSuspended means that more members are out than the pool can do without.
var ErrSuspended = members.ErrSuspended

var errClosed = errors.New("the pool is closed")

// Pool is an open pool. It is safe for concurrent use, unless its Machine is Manual.
type Pool struct {
	machine *machine
	options Options
	log     *slog.Logger

	set     *members.Set
	index   index.Index
	db      *meta.DB
	journal *journal.Journal
	store   *stripe.Store
	files   *fs.FS
	worker  *repair.Worker

	commitLock sync.Mutex
	// Under the commit lock.
	times      struct{ commit, checkpoint, refresh time.Time }
	witnessed  []*members.Member // those that were current when the witness was written
	lastSeen   sight             // when the free space was last worked out for a change in it
	recentSeen int64             // the bytes of metadata in the journal, at that time

	rounds rounds
	pace   pace
	events events

	stateChanged, workDue, tablesDue signal
	stop                             chan struct{}
	loops                            sync.WaitGroup
	closing                          atomic.Bool
	failure                          atomic.Pointer[error]
	failed                           chan struct{}
	closed                           func() error
}

// signal wakes one goroutine, now or the next time that it waits.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// FS is the pool's files.
func (p *Pool) FS() *fs.FS { return p.files }

// Failed is closed when the pool has met an error that ends its service. Close then returns it.
func (p *Pool) Failed() <-chan struct{} { return p.failed }

// Failure is that error, or nil.
func (p *Pool) Failure() error { return p.err() }

// Fail is for a caller who may have left a change half made. Nothing more is committed.
func (p *Pool) Fail(err error) { _ = p.fail(err) }

func (p *Pool) writable() bool { return p.options.Mode == ReadWrite }

// fail stops all writing, since memory may now be ahead of the members. They
// stay as of the last commit, as after a crash.
func (p *Pool) fail(err error) error {
	if err != nil && p.failure.CompareAndSwap(nil, &err) {
		p.log.Error("the pool has stopped writing", "error", err)
		close(p.failed)
		p.rounds.wakeAll()
	}
	return err
}

func (p *Pool) err() error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Close commits everything, closes the pool cleanly, and lets go of its members.
func (p *Pool) Close() error { return p.closed() }

func (p *Pool) close() error {
	p.closing.Store(true)
	p.set.SetPatient(false)
	close(p.stop)
	p.loops.Wait()
	p.commitLock.Lock()
	defer p.commitLock.Unlock()
	var err error
	if p.writable() {
		err = p.finish()
	}
	p.rounds.end()
	p.release()
	return err
}

// finish makes the last commits, and the checkpoint that marks the pool as closed.
func (p *Pool) finish() error {
	p.files.Shutdown()
	if p.set.Look(); p.store.Health().Suspended {
		p.set.Retry()
		p.set.Attach()
		p.set.Resume()
	}
	err := p.err()
	for err == nil && p.files.Dirty() {
		err = cmp.Or(p.commitFiles(), p.checkpointIfFull())
	}
	if err == nil && p.store.Freeing() {
		err = p.checkpointIfAble() // a pool that is marked as closed is not swept
	}
	switch {
	case err == nil && p.store.Health().Suspended:
		return nil // all is in the journal, for the next mount to replay
	case errors.Is(err, ErrSuspended):
		return fmt.Errorf("the changes since the last commit were not saved, but all that fsync acknowledged was: %w", err)
	case err != nil:
		return err
	}
	// Without the mark, the next mount does the sweep that this one had no time for.
	if err := p.checkpoint(p.worker.Swept()); err != nil && !errors.Is(err, ErrSuspended) {
		return err
	} else if err == nil {
		p.writeWitness()
	}
	return nil
}

func (p *Pool) release() {
	if p.index != nil {
		p.index.Close()
	}
	if p.set != nil {
		p.set.Close()
	}
	p.machine.closeHost()
}
