package disk

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxCalls bounds the threads that one dead member can keep.
	maxCalls = 32
	// deadlineTicks is how often the watchdog looks during one deadline. It
	// counts its looks and reads no clock, so a process that was stopped and
	// continued does not find all its members overdue.
	deadlineTicks = 16
)

// A gate runs a member's calls on reused goroutines, so that a caller can walk
// away from one that the kernel never finishes. Time spent queueing behind
// calls that do finish is not held against the member.
type gate struct {
	deadline func() time.Duration
	id       Identity

	mu       sync.Mutex
	room     sync.Cond
	idle     []*worker
	active   []*worker
	overdue  int
	onTime   func() // ends the announcement that calls are overdue
	watchdog *time.Timer
	watching bool
	closed   bool
}

// The states of a worker. Whoever moves it out of running answers the caller.
const (
	waiting int32 = iota
	running
	abandoned
)

type worker struct {
	call
	state atomic.Int32
	ticks int // guarded by gate.mu
	start chan struct{}
	done  chan result
}

func newGate(deadline func() time.Duration, id Identity) *gate {
	g := &gate{deadline: deadline, id: id}
	g.room.L = &g.mu
	return g
}

func (g *gate) tick() time.Duration { return g.deadline() / deadlineTicks }

// admit waits for a worker, whose call the caller fills in and passes to run.
func (g *gate) admit() (*worker, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for {
		switch {
		case g.closed:
			return nil, ErrGone
		case g.overdue > 0:
			return nil, ErrTimeout
		case len(g.active) < maxCalls:
			return g.enlist(), nil
		}
		g.room.Wait()
	}
}

// force runs a job under the deadline even if the gate is full, stuck or
// closed. The channel is closed once the job has ended or is overdue.
func (g *gate) force(job func()) <-chan struct{} {
	g.mu.Lock()
	w := g.enlist()
	g.mu.Unlock()
	w.serve = func(*call) result { job(); return result{} }
	ended := make(chan struct{})
	go func() {
		g.run(w)
		close(ended)
	}()
	return ended
}

func (g *gate) enlist() *worker {
	var w *worker
	if last := len(g.idle) - 1; last >= 0 {
		w, g.idle = g.idle[last], g.idle[:last]
	} else {
		w = &worker{start: make(chan struct{}, 1), done: make(chan result, 1)}
		go g.work(w)
	}
	w.ticks = 0
	g.active = append(g.active, w)
	if !g.watching {
		g.watching = true
		if g.watchdog == nil {
			g.watchdog = time.AfterFunc(g.tick(), g.watch)
		} else {
			g.watchdog.Reset(g.tick())
		}
	}
	return w
}

// run waits for the worker's answer or the watchdog's.
func (g *gate) run(w *worker) result {
	w.state.Store(running)
	w.start <- struct{}{}
	r := <-w.done
	if w.state.Load() != abandoned {
		g.dismiss(w)
	}
	return r
}

func (g *gate) work(w *worker) {
	for range w.start {
		r := w.serve(&w.call)
		w.reset()
		if w.state.CompareAndSwap(running, waiting) {
			w.done <- r
		} else {
			g.dismiss(w)
		}
	}
}

func (g *gate) dismiss(w *worker) {
	g.mu.Lock()
	defer g.mu.Unlock()
	i := slices.Index(g.active, w)
	g.active = slices.Delete(g.active, i, i+1)
	late := w.state.Load() == abandoned
	if late {
		if g.overdue--; g.overdue == 0 {
			g.onTime()
		}
	}
	// A late worker is not reused: its caller may not have taken the answer yet.
	if late || g.closed {
		close(w.start)
	} else {
		g.idle = append(g.idle, w)
	}
	g.room.Signal()
}

// watch is the watchdog. It comes again only while some call may yet miss its deadline.
func (g *gate) watch() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, w := range g.active {
		w.ticks++
		if w.ticks > deadlineTicks && w.state.CompareAndSwap(running, abandoned) {
			if g.overdue++; g.overdue == 1 {
				g.onTime = announceLate(g.id)
			}
			w.done <- result{err: ErrTimeout}
			g.room.Broadcast()
		}
	}
	g.watching = len(g.active) > g.overdue
	if g.watching {
		g.watchdog.Reset(g.tick())
	}
}

func (g *gate) busy() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.overdue > 0
}

func (g *gate) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	for _, w := range g.idle {
		close(w.start)
	}
	g.idle = nil
	g.room.Broadcast()
}
