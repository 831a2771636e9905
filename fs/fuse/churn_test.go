package fuse_test

import (
	"os"
	"testing"

	"ecfs/fs/fstest"
	"ecfs/fs/fuse"
	"ecfs/internal/base/mounts"
)

// churn mounts again and again, as soon as the last mount has ended.
func churn() error {
	dir, err := os.MkdirTemp("", "churn")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	for range 10 {
		server, err := fuse.Mount(fstest.New(fstest.Options{}).FS, dir, fuse.Options{Source: "a", Flags: mounts.DefaultFlags})
		if err != nil {
			return err
		}
		if err := server.Detach(); err != nil {
			return err
		}
	}
	return nil
}

func TestEachMountOfAProcessFindsItsOwnDevice(t *testing.T) {
	needRoot(t)
	newMount(t).do("churn")
}
