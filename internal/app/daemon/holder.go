package daemon

import (
	"fmt"
	"time"

	"ecfs/internal/app/control"
	"ecfs/internal/base/mounts"
)

// noticeTime is how long a process may take to notice that its mount has ended.
const noticeTime = 3 * time.Second

// MountedError means that members belong to a pool that is mounted.
type MountedError struct{ Client *control.Client }

func (e *MountedError) Error() string {
	return fmt.Sprintf(`these members belong to the pool that is mounted at %s; use it there, or run "ecfs unmount" first`, e.Client.Mount.Point)
}

// stillServed says which process serves these members. It gives nil if none
// does that this user can reach, as when one is closing its pool.
func stillServed(members []string) error {
	for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		holder := control.Holder(members)
		switch {
		case holder == nil:
			return nil
		case holder.Mount.Point != "":
			return &MountedError{holder.Client}
		case time.Since(start) < noticeTime:
			continue
		}
		cause := "a mount in another namespace, or files that were open at a lazy unmount"
		if users := mounts.Users(holder.Mount.Device); len(users) > 0 {
			cause = "files that are open in " + users.String()
		}
		return fmt.Errorf(`process %d still serves this pool, for %s; end those, or run "kill %[1]d", which saves what was written and fails their next calls`, holder.PID, cause)
	}
}
