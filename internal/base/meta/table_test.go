package meta

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ecfs/internal/base/format"
)

func writeTable(t failer, id format.TableID, from Iterator) (format.Table, []byte) {
	var buf bytes.Buffer
	table, err := WriteTable(&buf, id, from)
	must(t, err)
	if table != (format.Table{ID: id, Size: int64(buf.Len())}) {
		t.Fatalf("wrote %d bytes as %v", buf.Len(), table)
	}
	return table, buf.Bytes()
}

func readers(copies ...[]byte) (all []io.ReaderAt) {
	for _, c := range copies {
		all = append(all, bytes.NewReader(c))
	}
	return all
}

func TestMergedTablesAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var layers []changes
		var tables []func() Iterator
		for id := range rapid.IntRange(0, 4).Draw(t, "tables") {
			c := changes{}
			for _, i := range rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "keys") {
				size := rapid.SampledFrom([]int{-1, -1, 0, 9, 30 << 10, format.MaxValueSize}).Draw(t, "size")
				c[string(modelKey(i))] = Entry{Key: modelKey(i), Value: bytes.Repeat([]byte{byte(id)}, max(size, 0)), Deleted: size < 0}
			}
			table, b := writeTable(t, format.TableID(id), c.iterator())
			layers = append(layers, c)
			tables = append(tables, func() Iterator { return ReadTable(table, readers(b), nil) })
		}
		newest := changes{}
		for _, c := range layers {
			maps.Copy(newest, c)
		}
		for drop, want := range map[bool]changes{false: newest, true: flatten(newest)} {
			sources := []Iterator{nil}
			for _, open := range tables {
				sources = append(sources, open())
			}
			merged := Merge(sources, drop)
			same(t, drain(merged), drain(want.iterator()))
			must(t, merged.Err())
		}
	})
}

func TestMergeStopsAtAnError(t *testing.T) {
	newer := numbered(2)
	newer.err = errors.New("unreadable")
	merged := Merge([]Iterator{numbered(5), newer}, true)
	same(t, drain(merged), drain(numbered(2)))
	if _, err := WriteTable(io.Discard, 1, merged); !errors.Is(err, newer.err) {
		t.Errorf("got %v", err)
	}
}

func TestEveryByteOfATableIsChecked(t *testing.T) {
	table, whole := writeTable(t, 1, numbered(3))
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, whole[:i]} {
			if err := CopyTable(io.Discard, table, readers(damaged)); !errors.Is(err, format.ErrCorrupt) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
}

func TestForeignBytesAreNoTable(t *testing.T) {
	table, _ := writeTable(t, 1, numbered(3))
	_, other := writeTable(t, 2, numbered(3))
	for _, copies := range [][]io.ReaderAt{readers(other), readers(make([]byte, table.Size)), nil} {
		it := ReadTable(table, copies, nil)
		if got := drain(it); got != nil || !errors.Is(it.Err(), format.ErrCorrupt) {
			t.Errorf("got %q, %v", got, it.Err())
		}
	}
}

// lateReader fails, and keeps the buffers that it was given.
type lateReader struct{ kept [][]byte }

func (r *lateReader) ReadAt(p []byte, _ int64) (int, error) {
	r.kept = append(r.kept, p)
	return 0, errors.New("timed out")
}

func TestBlocksComeFromAnyGoodCopy(t *testing.T) {
	const n = 30000
	table, whole := writeTable(t, 1, numbered(n))
	a, b := bytes.Clone(whole), bytes.Clone(whole)
	a[100]++
	b[len(b)/2]++
	a = a[:len(a)*3/4]
	late := &lateReader{}
	copies := append([]io.ReaderAt{late}, readers(a, b)...)

	var out bytes.Buffer
	must(t, CopyTable(&out, table, copies))
	if !bytes.Equal(out.Bytes(), whole) {
		t.Error("the copy differs")
	}

	bad := map[int]bool{}
	it := ReadTable(table, copies, func(which int) { bad[which] = true })
	var got []string
	for e, ok := it.Next(); ok; e, ok = it.Next() {
		for _, p := range late.kept {
			clear(p[:cap(p)])
		}
		late.kept = nil
		got = append(got, describe(e))
	}
	must(t, it.Err())
	same(t, got, drain(numbered(n)))
	if named := slices.Sorted(maps.Keys(bad)); !slices.Equal(named, []int{0, 1}) {
		t.Errorf("copies %v were called bad", named)
	}
}

func TestStreamingNeedsNoBlockIndex(t *testing.T) {
	table, whole := writeTable(t, 1, numbered(3))
	it := ReadTable(table, readers(whole[:len(whole)-20]), nil)
	same(t, drain(it), drain(numbered(3)))
	must(t, it.Err())
}
