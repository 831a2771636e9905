package fuse

import (
	"sync"
	"time"
)

const (
	// A shift goes solo after leastCalm requests in a row that came one at a time. After
	// each solo of fewer than shortSolo requests it waits twice as long, up to mostCalm.
	leastCalm, mostCalm, shortSolo = 16, 1024, 64
	// A solo is taken to save so much time on each request. It ends when it has wasted more than its credit.
	saving, firstCredit, mostCredit = 25 * time.Microsecond, 500 * time.Microsecond, 2 * time.Millisecond
	// reliefTick is how often the watchdog looks. A request waits for another for at most two.
	reliefTick = time.Millisecond
)

// A shift decides how many listeners, the goroutines that take requests, wait for the next one.
//
// Usually some sleep in the kernel, and one that takes a request leaves another there.
// But waking a thread can cost several times what a small request does. So while one
// program sends request after request, a listener goes solo: it serves them all, and polls
// between them. If one takes long, a watchdog starts another listener.
type shift struct {
	// most is how many may wait, and hire starts one more, who counts as waiting already.
	most int
	hire func()
	// later calls a function after reliefTick.
	later func(func())

	mu               sync.Mutex
	waiting, serving int
	calm, needed     int
	credit           time.Duration // above zero during a solo
	// unattended counts the watchdog's looks since a request was taken that left nobody waiting.
	unattended int
	watching   bool
}

func (s *shift) solo() bool { return s.credit > 0 }

// begin hires the first listener.
func (s *shift) begin() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needed = leastCalm
	s.relieve()
}

func (s *shift) relieve() {
	s.waiting++
	s.hire()
}

// took follows the taking of a request, and reports whether that has left nobody waiting. Only a
// request that is awaited by its sender says anything of how many are sending. The others are
// quick, and nothing bounds their number, so they hire nobody.
func (s *shift) took(awaited bool) (alone bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting--
	if awaited {
		s.serving++
		s.count()
	}
	switch {
	case s.waiting > 0:
	case awaited && !s.solo():
		s.relieve()
	case s.watching:
		s.unattended = 0
	default:
		s.unattended, s.watching = 0, true
		s.later(s.watch)
	}
	return s.waiting == 0
}

func (s *shift) count() {
	s.calm++
	switch {
	case s.serving > 1:
		s.charge(s.credit)
		s.calm = 0
	case s.solo():
		s.credit = min(s.credit+saving, mostCredit)
	case s.calm >= s.needed:
		s.calm, s.credit = 0, firstCredit
	}
}

// served precedes the reply to an awaited request, after which its sender may go on.
func (s *shift) served() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serving--
}

// rejoin follows the reply. It tells the listener whether to wait for another request, and whether to poll for it.
func (s *shift) rejoin() (stay, poll bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting >= s.most || s.waiting > 0 && s.solo() {
		return false, false
	}
	s.waiting++
	return true, s.solo()
}

// wasted counts time that was spent polling in vain, or that a request had to queue.
func (s *shift) wasted(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.charge(d)
}

func (s *shift) charge(d time.Duration) {
	if !s.solo() {
		return
	}
	s.credit -= d
	switch {
	case s.solo():
	case s.calm < shortSolo:
		s.calm, s.needed = 0, min(2*s.needed, mostCalm)
	default:
		s.calm, s.needed = 0, leastCalm
	}
}

// watch is the watchdog. It ends when no request has left the kernel unattended for a tick.
func (s *shift) watch() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unattended++
	s.watching = s.unattended == 1
	switch {
	case s.watching:
		s.later(s.watch)
	case s.waiting == 0:
		s.charge(s.credit)
		s.relieve()
	}
}
