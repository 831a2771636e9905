package members

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// Parallel runs n jobs at once, and waits for them.
func (c *Config) Parallel(n int, job func(i int)) {
	if c.Serial || n < 2 {
		for i := range n {
			job(i)
		}
		return
	}
	var running sync.WaitGroup
	var bug atomic.Pointer[string]
	for i := range n - 1 {
		running.Go(func() {
			defer keepPanic(&bug)
			job(i)
		})
	}
	job(n - 1)
	running.Wait()
	if cause := bug.Load(); cause != nil {
		panic(*cause) // on the caller's goroutine, whose owner turns it into an error
	}
}

// Background starts a job that nothing waits for, such as reading ahead. If it
// meets a bug, the next call of Background panics with that.
func (s *Set) Background(job func()) {
	if cause := s.bug.Load(); cause != nil {
		panic(*cause)
	}
	if s.Serial {
		job()
		return
	}
	go func() {
		defer keepPanic(&s.bug)
		job()
	}()
}

// keepPanic stores the cause of a panic. Defer it.
func keepPanic(bug *atomic.Pointer[string]) {
	if cause := recover(); cause != nil {
		bug.Store(new(fmt.Sprint(cause)))
	}
}
