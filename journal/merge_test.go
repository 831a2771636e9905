package journal

import (
	"testing"

	"ecfs/internal/base/format"
)

func TestMergingKeepsTablesAndRewritesFew(t *testing.T) {
	const checkpoints, size = 10000, 4096
	var tables []format.Table
	var most int
	var rewritten int64
	for range checkpoints {
		tables = append(tables, format.Table{Size: size})
		most = max(most, len(tables))
		if first, due := mergeable(tables); due {
			var merged format.Table
			for _, table := range tables[first:] {
				merged.Size += table.Size
			}
			tables, rewritten = append(tables[:first], merged), rewritten+merged.Size
		}
	}
	// Both are within a small multiple of log2(checkpoints).
	if times := rewritten / (checkpoints * size); most > 26 || times > 13 {
		t.Errorf("there were up to %d tables, and each entry was rewritten %d times", most, times)
	}
}
