package mutations

func init() {
	add(
		mutation{"close hides stores that were lost",
			"fs/fuse/contents.go", "const openFlags = gofuse.FOPEN_KEEP_CACHE", "const openFlags = gofuse.FOPEN_KEEP_CACHE | gofuse.FOPEN_NOFLUSH",
			"./fs/fuse", "TestCloseReportsStoresThatWereLost"},
		mutation{"dirsync does nothing",
			"fs/fuse/changes.go", "unix.MS_SYNCHRONOUS | unix.MS_DIRSYNC", "unix.MS_SYNCHRONOUS",
			"./fs/fuse", "TestSyncFlagsMakeChangesOutlastACrash"},
		mutation{"a failed pool goes on answering",
			"fs/fuse/handler.go", "case <-h.failed:", "case <-cancel(nil):",
			"./internal/app/daemon", "TestFailedPoolKeepsItsMountPointCovered"},
		mutation{"a commit goes on after a failure",
			"internal/pool/commit/commit.go", "err = w.lock.Failure() // the batch", "err = nil // the batch",
			"./internal/pool/commit", "TestACommitUnderWayStopsAtAFailure"},
		mutation{"a refused unmount removes bind mounts",
			"internal/base/mounts/unmount.go", "if !carriers[e.ID] && e.busy() {", "if false && e.busy() {",
			"./tests/integration", "TestRefusedUnmountChangesNothing"},
		mutation{"a remount forgets sync",
			"internal/app/daemon/remount.go", "s.kernel.Remounted(flags)", "_ = flags",
			"./tests/integration", "TestSyncFlagsHoldAfterARemount"},
		mutation{"extract gives up at the first file",
			"internal/app/extract/extract.go", "x.skip(e.Name, err)", "return err",
			"./tests/integration", "TestExtractGoesOnWithoutWhatTheTargetCannotHold"},
	)
}
