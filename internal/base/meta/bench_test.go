package meta

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
)

const benchKeys = 1_000_000

func BenchmarkIndex(b *testing.B) {
	for _, kind := range indexKinds {
		b.Run(kind, func(b *testing.B) {
			r := newRig(b, kind)
			must(b, r.index.Rebuild(numbered(benchKeys)))
			run := func(name string, op func(i int)) {
				b.Run(name, func(b *testing.B) {
					for i := 0; b.Loop(); i++ {
						op(i)
					}
				})
			}
			random := func() []byte { return numberedKey(rand.IntN(benchKeys)) }
			run("get", func(int) { _, _, err := r.Get(random()); must(b, err) })
			run("first key", func(int) { must(b, r.Scan(random(), nil, func(_, _ []byte) bool { return false })) })
			run("scan all", func(int) { must(b, r.Scan(nil, nil, func(_, _ []byte) bool { return true })) })
			run("commit four keys", func(i int) {
				for range 4 {
					r.Put(random(), numberedValue(i))
				}
				batch := r.Freeze()
				batch.Encode()
				batch.Commit()
			})
			settle(b, r.DB)
			run("delete first key", func(i int) {
				must(b, r.Scan(nil, nil, func(key, _ []byte) bool { r.Delete(key); return false }))
				if (i+1)%50_000 == 0 {
					settle(b, r.DB)
				}
			})
			run("rebuild", func(int) { must(b, r.index.Rebuild(numbered(benchKeys))) })
			run("reopen", func(int) { r.reopen(b, &testPosition) })
		})
	}
}

func BenchmarkTable(b *testing.B) {
	table, whole := writeTable(b, 1, numbered(benchKeys))
	b.SetBytes(table.Size)
	for b.Loop() {
		_, err := WriteTable(io.Discard, 2, Merge([]Iterator{ReadTable(table, []io.ReaderAt{bytes.NewReader(whole)}, nil)}, true))
		must(b, err)
	}
}
