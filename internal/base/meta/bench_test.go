package meta

import (
	"io"
	"log/slog"
	"math/rand/v2"
	"testing"

	"ecfs/internal/base/index"
)

const benchKeys = 1_000_000

func BenchmarkIndex(b *testing.B) {
	r := newRig(Config{})
	r.config.Index = index.Open(b.TempDir(), 1, slog.Default())
	defer r.config.Index.Close()
	r.remount()
	r.add(b, numbered(benchKeys))
	r.fill()
	r.away.Store(true)
	run := func(name string, op func()) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op()
			}
		})
	}
	random := func(keys int) []byte { return numberedKey(rand.IntN(keys)) }
	run("get from memory", func() { _, _, err := r.Get(random(benchKeys / 100)); must(b, err) })
	run("get", func() { _, _, err := r.Get(random(benchKeys)); must(b, err) })
	run("first key", func() { must(b, r.Scan(random(benchKeys), nil, func(_, _ []byte) bool { return false })) })
	run("scan all", func() { must(b, r.Scan(nil, nil, func(_, _ []byte) bool { return true })) })
}

func BenchmarkTable(b *testing.B) {
	table, whole := writeTable(b, 1, numbered(benchKeys))
	b.SetBytes(table.Size)
	for b.Loop() {
		_, err := New(Config{}).NewTableWriter(io.Discard, 2, Merge([]Iterator{ReadTable(table, copiesOf(table, whole))}), true).Finish()
		must(b, err)
	}
}
