package daemon

import (
	"fmt"
	"os"

	"ecfs/internal/app/control"
	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/report"
)

func (s *service) handle(r control.Request) (reply control.Reply, err error) {
	defer exitOnPanic()
	if r.Op == control.Unmount {
		return reply, s.unmount()
	}
	s.use.RLock()
	defer s.use.RUnlock()
	if s.closing {
		return reply, fmt.Errorf("%s is being unmounted", s.config.MountPoint)
	}
	switch r.Op {
	case control.Status:
		reply.Status = s.pool.Status()
		reply.Status.PID = new(os.Getpid())
		if s.logFile != nil {
			reply.Status.Log = s.logFile.path
		}
	case control.Sync:
		err = s.pool.Sync()
	case control.Scrub:
		err = s.pool.Scrub()
	case control.PauseScrub:
		err = s.pool.PauseScrub()
	case control.Clear:
		err = s.pool.Clear()
	case control.Replace:
		reply.Plan, err = s.pool.Replace(r.Member, r.New[0])
	case control.Add:
		reply.Plan, err = s.pool.Add(r.New, r.Spare, r.Reuse)
	case control.Remove:
		reply.Plan, err = s.pool.Remove(r.Member)
	case control.Offline:
		err = s.pool.Offline(r.Member)
	case control.Online:
		err = s.pool.Online(r.Member)
	case control.Reshape:
		reply.Plan, err = s.pool.Reshape(r.Shape)
	}
	return reply, err
}

func (s *service) status() (report.Status, error) {
	reply, err := s.handle(control.Request{Op: control.Status})
	return reply.Status, err
}

// unmount returns the outcome of closing the pool, or why it stays mounted.
func (s *service) unmount() error {
	if err := mounts.Unmount(s.kernel.Entry().Device); err != nil {
		return err
	}
	select {
	case s.unmounted <- struct{}{}:
	default: // another request said so
	}
	<-s.closed
	return s.result
}
