package integration

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
)

// It is not parallel, as the suite counts this process's descriptors.
func TestPOSIX(t *testing.T) {
	r := newSerialRig(t)
	p := r.create(r.dirs("d", 6))
	p.mount()
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		if name == "FcntlFlockLocksFile" {
			continue // it wants a process's POSIX locks to exclude each other, and so fails on ext4 too
		}
		dir := filepath.Join(p.point, name)
		r.must(os.Mkdir(dir, 0o755))
		t.Run(name, func(t *testing.T) { posixtest.All[name](t, dir) })
	}
}
