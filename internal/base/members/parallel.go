package members

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// Parallel runs n jobs at once, and waits for them.
func (s *Set) Parallel(n int, job func(i int)) {
	if s.Serial || n < 2 {
		for i := range n {
			job(i)
		}
		return
	}
	var running sync.WaitGroup
	var bug atomic.Pointer[string]
	for i := range n - 1 {
		running.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					bug.Store(new(fmt.Sprint(cause)))
				}
			}()
			job(i)
		})
	}
	job(n - 1)
	running.Wait()
	if cause := bug.Load(); cause != nil {
		panic(*cause) // on the caller's goroutine, whose owner turns it into an error
	}
}

// Background starts a job that nothing depends on, such as reading ahead. If it
// meets a bug, so will the request that does the work in its place, and report it.
func (s *Set) Background(job func()) {
	if s.Serial {
		job()
		return
	}
	go func() {
		defer func() { _ = recover() }()
		job()
	}()
}
