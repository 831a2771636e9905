package mutations

func init() {
	add(
		mutation{"writes that were sent outlive an outage",
			"stripe/direct.go", "tx.steady != nil && tx.steady != tx.Groups.Set.View() ||", "false ||",
			"./internal/pool/engine", "TestAStepIsTakenAgainIfAMemberWentBeforeItsFlush"},
		mutation{"writes that were sent are never flushed",
			"stripe/direct.go", "len(tx.writes)+len(tx.sent) == 0", "len(tx.writes) == 0",
			"./internal/pool/engine", "TestAStepWritesWhileItReadsAndFlushesOnce"},
		mutation{"a commit's earlier pieces outlive an outage",
			"stripe/direct.go", "len(pieces) == 1 ||", "true ||",
			"./internal/pool/engine", "TestACommitIsWrittenAgainIfAMemberWentBetweenItsPieces"},
		mutation{"a long step keeps a commit waiting",
			"internal/pool/repair/job.go", " && !w.CommitWaits()", "",
			"./internal/pool/engine", "TestAStepEndsEarlyForACommit"},
	)
}
