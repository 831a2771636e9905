package meta

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ecfs/internal/base/format"
)

func writeTable(t failer, id format.TableID, from Iterator) (format.Table, []byte) {
	var buf bytes.Buffer
	table, err := New(Config{}).NewTableWriter(&buf, id, from, false).Finish()
	must(t, err)
	if table != (format.Table{ID: id, Size: int64(buf.Len())}) {
		t.Fatalf("wrote %d bytes as %v", buf.Len(), table)
	}
	return table, buf.Bytes()
}

func copiesOf(t format.Table, files ...[]byte) (all []Copy) {
	for _, file := range files {
		all = append(all, &FileCopy{Table: t, File: bytes.NewReader(file), Window: StreamWindow})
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
			tables = append(tables, func() Iterator { return ReadTable(table, copiesOf(table, b)) })
		}
		newest := changes{}
		for _, c := range layers {
			maps.Copy(newest, c)
		}
		for drop, want := range map[bool]changes{false: newest, true: flatten(newest)} {
			var sources []Iterator
			for _, open := range tables {
				sources = append(sources, open())
			}
			r := newRig(Config{})
			table := r.write(t, Merge(sources), drop)
			merged := ReadTable(table, r.Copies(table, 0))
			same(t, drain(merged), drain(want.iterator()))
			must(t, merged.Err())
		}
	})
}

func TestMergeStopsAtAnError(t *testing.T) {
	newer := numbered(2)
	newer.err = errors.New("unreadable")
	merged := Merge([]Iterator{numbered(5), newer})
	same(t, drain(merged), drain(numbered(2)))
	if _, err := New(Config{}).NewTableWriter(io.Discard, 1, merged, true).Finish(); !errors.Is(err, newer.err) {
		t.Errorf("got %v", err)
	}
}

func TestEveryByteOfATableIsChecked(t *testing.T) {
	table, whole := writeTable(t, 1, numbered(3))
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, whole[:i]} {
			if err := CopyTable(io.Discard, table, copiesOf(table, damaged)); !errors.Is(err, ErrNoCopy) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
}

func TestForeignBytesAreNoTable(t *testing.T) {
	table, _ := writeTable(t, 1, numbered(3))
	_, other := writeTable(t, 2, numbered(3))
	for _, copies := range [][]Copy{copiesOf(table, other), copiesOf(table, make([]byte, table.Size)), nil} {
		it := ReadTable(table, copies)
		if got := drain(it); got != nil || !errors.Is(it.Err(), ErrNoCopy) {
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
	copies := append([]Copy{&FileCopy{Table: table, File: late}}, copiesOf(table, a, b)...)

	var out bytes.Buffer
	must(t, CopyTable(&out, table, copies))
	if !bytes.Equal(out.Bytes(), whole) {
		t.Error("the copy differs")
	}

	bad := map[int]bool{}
	for i, c := range copies {
		c.(*FileCopy).OnFailure = func() { bad[i] = true }
	}
	it := ReadTable(table, copies)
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
	it := ReadTable(table, copiesOf(table, whole[:len(whole)-20]))
	same(t, drain(it), drain(numbered(3)))
	must(t, it.Err())
}

func TestABadSectorCostsOnlyItsOwnBlock(t *testing.T) {
	table, whole := writeTable(t, 1, numbered(2000))
	var copies []Copy
	for _, bad := range []int64{100, 30_000} {
		copies = append(copies, &FileCopy{Table: table, Window: StreamWindow, File: readerFunc(func(b []byte, offset int64) (int, error) {
			if offset <= bad && bad < offset+int64(len(b)) {
				return 0, errors.New("bad sector")
			}
			return bytes.NewReader(whole).ReadAt(b, offset)
		})})
	}
	must(t, CopyTable(io.Discard, table, copies))
}

// resum gives every block that it can find a true sum, which fuzzing alone would never do.
func resum(id format.TableID, file []byte) {
	for offset := 0; ; {
		size, err := format.TableBlockSize(file[offset:])
		if err != nil || offset+size > len(file) {
			return
		}
		salt := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(id)), uint64(offset))
		end := offset + size - 4
		binary.LittleEndian.PutUint32(file[end:], crc32.Checksum(append(salt, file[offset:end]...), crc32.MakeTable(crc32.Castagnoli)))
		offset += size
	}
}

// Whatever a table holds, reading it ends, and gives keys of the range in order.
func FuzzTable(f *testing.F) {
	seed := newRig(Config{BlockBytes: 40})
	whole := seed.file(seed.add(f, &generated{n: 12, entry: func(i int) Entry { return Entry{Key: numberedKey(i), Value: []byte("value")} }}).ID)
	f.Add(whole)
	for i := range whole {
		for _, value := range []byte{0, whole[i] + 1, whole[i] - 1} {
			f.Add(slices.Concat(whole[:i], []byte{value}, whole[i+1:]))
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		file = bytes.Clone(file)
		resum(1, file)
		r, table := newRig(tiny), format.Table{ID: 1, Size: int64(len(file))}
		r.keep(1, file)
		r.SetTables([]format.Table{table})
		r.fill()
		for i := range 13 {
			least, to := numberedKey(i/2), numberedKey(i+1)
			_, _, _ = r.Get(least)
			_ = r.Scan(least, to, func(key, _ []byte) bool {
				if bytes.Compare(key, least) < 0 || !before(key, to) {
					t.Fatalf("%q is not from %q on and before %q", key, least, to)
				}
				least = successor(key)
				return true
			})
		}
		drain(ReadTable(table, r.Copies(table, 0)))
		_ = CopyTable(io.Discard, table, r.Copies(table, 0))
	})
}
