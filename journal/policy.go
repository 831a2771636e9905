package journal

import (
	"slices"

	"ecfs/internal/base/format"
)

// This file decides which tables to merge. It is pure.

const (
	// mergeFanIn is how many small tables are worth merging.
	mergeFanIn = 8
	// mergeBytes is the size from which even two are, and up to which a merge is cheap.
	mergeBytes = 1 << 20
	// All tables are merged once one part in hiddenShare is useless, and at least leastHidden bytes.
	hiddenShare = 3
	leastHidden = 16 << 10
	// Members that lack room merge all tables to gain even one part in pressedShare.
	pressedShare = 8
)

// bytesOf is what tables take on a member.
func bytesOf(tables []format.Table) (bytes int64) {
	for _, t := range tables {
		bytes += format.Padded(t.Size)
	}
	return bytes
}

// mostHidden keeps a sum of hints from overflowing, and an anchor within its space.
const mostHidden = 1 << 40

func hiddenBy(tables []format.Table) (bytes int64) {
	for _, t := range tables {
		bytes = min(mostHidden, bytes+min(mostHidden, t.Hides))
	}
	return bytes
}

// loose is about the most that merging all tables can give back.
func loose(tables []format.Table) int64 {
	if len(tables) < 2 {
		return 0
	}
	return bytesOf(tables[1:]) + hiddenBy(tables)
}

// due says from which table on all should be merged, if any. Those before start
// are to be left alone. Members that are pressed for room bear only leeway loose bytes.
func due(tables []format.Table, start int, pressed bool, leeway int64) (first int, ok bool) {
	if start == 0 && len(tables) > 1 {
		wasteful := hiddenBy(tables) >= max(leastHidden, bytesOf(tables)/hiddenShare)
		if wasteful || pressed && loose(tables) >= min(leeway, bytesOf(tables)/pressedShare) {
			return 0, true
		}
	}
	// Each table takes an inode and a whole block.
	first = start + cheapEnd(tables[start:])
	if pressed && len(tables)-first > 1 {
		return first, true
	}
	first, ok = outgrown(tables[start:])
	return start + first, ok
}

// cheapEnd finds the oldest table from which on a merge is cheap.
func cheapEnd(tables []format.Table) (first int) {
	var bytes int64
	for i, t := range slices.Backward(tables) {
		bytes += t.Size
		if bytes > mergeBytes {
			return i + 1
		}
	}
	return 0
}

// outgrown finds the oldest table that the newer ones have outgrown. Merging
// from there keeps the number of tables, and the times that an entry is
// rewritten, logarithmic.
func outgrown(tables []format.Table) (first int, worthIt bool) {
	var newer int64
	first = len(tables)
	for i, t := range slices.Backward(tables) {
		if t.Size <= newer {
			first = i
		}
		newer += t.Size
	}
	count := len(tables) - first
	return first, count >= mergeFanIn || count > 1 && tables[first].Size >= mergeBytes
}
