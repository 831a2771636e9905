package index

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// timing is how long a supervisor waits for what.
type timing struct {
	answer   time.Duration // before the caller goes on without it
	hopeless time.Duration // before the child is killed
	rest     time.Duration // before a child that has no work is ended
	exit     time.Duration // for a child to end, when the index is closed
	// The pause before the child that follows a failed one doubles from the first to the longest.
	firstPause, longestPause time.Duration
	look                     time.Duration // between two looks at the directory
}

var usualTiming = timing{
	answer: 2 * time.Second, hopeless: 30 * time.Second, rest: 10 * time.Second, exit: 250 * time.Millisecond,
	firstPause: 250 * time.Millisecond, longestPause: 5 * time.Minute, look: 2 * time.Second,
}

var (
	errLate   = errors.New("the index does not answer in time")
	errFailed = errors.New("the index's process has failed, and will be started again")
	errClosed = errors.New("the index is closed")
)

// supervisor runs one child at a time, and keeps its troubles from its callers.
// It starts no child before the last one is gone, so a disk that hangs holds one.
type supervisor struct {
	dir    string
	timing timing
	log    *slog.Logger
	losses atomic.Uint64

	starting sync.Mutex // held until a child runs

	mu        sync.Mutex
	child     *process
	leaving   bool // child was told to end
	closed    bool
	calls     int // under way
	overdue   int // of those, the ones that nobody waits for any more
	idle      *time.Timer
	failures  int // in a row
	notBefore time.Time
	wipe      bool // the next child starts with an empty store
	served    bool // a child has answered since the store was last found bad
}

// call gives the body of the child's answer. While one call is overdue, all others fail at once.
func (s *supervisor) call(l lane, request message) ([]byte, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	// Most lookups are answered in less time than it takes to hand them to a goroutine.
	if child := s.ready(); child != nil && l == reading {
		answer, ok := child.exchangePromptly(request)
		if ok && answer.isAnswer() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.leave(false)
			return s.understand(child, answer)
		}
	}
	return s.askInTime(l, request)
}

// ready gives the child, if one runs.
func (s *supervisor) ready() *process {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.leaving {
		return nil
	}
	return s.child
}

// askInTime leaves the asking, and the end of the call, to a goroutine.
func (s *supervisor) askInTime(l lane, request message) ([]byte, error) {
	var body []byte
	var err error
	var finished, abandoned bool // under mu
	done := make(chan struct{})
	go func() {
		body, err = s.ask(l, request)
		s.mu.Lock()
		defer s.mu.Unlock()
		finished = true
		s.leave(abandoned)
		close(done)
	}()
	deadline := time.NewTimer(s.timing.answer)
	defer deadline.Stop()
	select {
	case <-done:
		return body, err
	case <-deadline.C:
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if finished {
		return body, err
	}
	abandoned = true
	s.overdue++
	return nil, errLate
}

func (s *supervisor) enter() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.overdue > 0 {
		return errLate
	}
	s.calls++
	return nil
}

// leave ends a call. The caller holds mu.
func (s *supervisor) leave(overdue bool) {
	s.calls--
	if overdue {
		s.overdue--
	}
	if s.idle == nil {
		s.idle = time.AfterFunc(s.timing.rest, s.rest)
	} else {
		s.idle.Reset(s.timing.rest)
	}
}

// ask may take any time.
func (s *supervisor) ask(l lane, request message) ([]byte, error) {
	child, err := s.running()
	if err != nil {
		return nil, err
	}
	answer, err := child.exchange(l, request, s.timing.hopeless)
	if err != nil || !answer.isAnswer() {
		s.dismiss(child, s.timing.exit)
		<-child.ended
		return nil, errFailed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.understand(child, answer)
}

// understand gives what an answer means. The caller holds mu.
func (s *supervisor) understand(child *process, answer message) ([]byte, error) {
	if answer.verb == answerFailed {
		return nil, errors.New(string(answer.body[:min(len(answer.body), 1<<10)]))
	}
	if s.child == child && !s.leaving {
		s.wipe, s.served = false, true
	}
	if answer.verb == answerAbsent {
		return nil, ErrAbsent
	}
	return answer.body, nil
}

// running gives the child, which it starts if there is none.
func (s *supervisor) running() (*process, error) {
	s.starting.Lock()
	defer s.starting.Unlock()
	for {
		s.mu.Lock()
		child, leaving, closed, wipe, notBefore := s.child, s.leaving, s.closed, s.wipe, s.notBefore
		s.mu.Unlock()
		switch {
		case closed:
			return nil, errClosed
		case child != nil && !leaving:
			return child, nil
		case child != nil:
			<-child.ended
		case time.Now().Before(notBefore):
			return nil, errFailed
		default:
			if err := s.start(wipe); err != nil {
				return nil, fmt.Errorf("the index's process cannot be started: %w", err)
			}
		}
	}
}

func (s *supervisor) start(wipe bool) error {
	known := make(chan struct{})
	defer close(known)
	child, err := startProcess(s.dir, wipe, func(code int) {
		<-known
		s.ended(code)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.pause()
		return err
	}
	s.child, s.leaving = child, false
	if s.closed {
		go child.stop(0)
	}
	return nil
}

// ended accounts for a child. One that crashed has met a store that it cannot
// use. One that was killed may only have been slow, or in the way of others.
func (s *supervisor) ended(code int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	asked := s.leaving
	s.child = nil
	if s.closed || asked && code == 0 {
		s.failures = 0
		return
	}
	s.pause()
	if code > 0 || s.failures > 1 {
		s.wipe, s.served = true, false
	}
	s.losses.Add(1)
	s.log.Warn("the index's process has failed, and the members serve in its place", "index", s.dir, "exit", code)
}

// pause follows a failure. The caller holds mu.
func (s *supervisor) pause() {
	s.notBefore = time.Now().Add(min(s.timing.firstPause<<min(s.failures, 20), s.timing.longestPause))
	s.failures++
}

// dismiss ends a child, and gives it so long to go by itself.
func (s *supervisor) dismiss(child *process, grace time.Duration) {
	s.mu.Lock()
	s.leaving = s.leaving || s.child == child
	s.mu.Unlock()
	child.stop(grace)
}

// rest ends a child that has no work. Badger polls, and keeps its disk busy.
func (s *supervisor) rest() {
	s.mu.Lock()
	child, idle := s.child, s.calls == 0 && s.child != nil
	s.leaving = s.leaving || idle
	s.mu.Unlock()
	if idle {
		child.stop(s.timing.hopeless)
	}
}

// hasServed is whether there should be a store.
func (s *supervisor) hasServed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.served
}

// startAfresh gives up a store that someone else has damaged.
func (s *supervisor) startAfresh() {
	s.mu.Lock()
	child := s.child
	s.wipe, s.served, s.leaving = true, false, true
	s.mu.Unlock()
	s.losses.Add(1)
	if child != nil {
		child.stop(0)
	}
}

// close gives the child a moment, so that the next mount finds the directory free.
func (s *supervisor) close() {
	s.mu.Lock()
	child := s.child
	s.closed = true
	s.mu.Unlock()
	if child != nil {
		child.stop(s.timing.exit)
		child.endsWithin(s.timing.exit)
	}
}
