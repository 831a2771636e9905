package mutations

func init() {
	add(
		mutation{"writes that were sent outlive an outage",
			"stripe/direct.go", "tx.steady != nil && tx.steady != tx.Groups.Set.View() ||", "false ||",
			"./internal/pool/engine", "TestAStepIsTakenAgainIfAMemberWentBeforeItsFlush"},
		mutation{"writes that were sent are never flushed",
			"stripe/direct.go", "if !few || len(tx.sent) > 0 {", "if !few {",
			"./internal/pool/engine", "TestAStepWritesWhileItReadsAndFlushesOnce"},
		mutation{"a long step keeps a commit waiting",
			"internal/pool/repair/job.go", " && !w.CommitWaits()", "",
			"./internal/pool/engine", "TestAStepEndsEarlyForACommit"},
	)
}
