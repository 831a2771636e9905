package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"testing"
)

func encodeWholeTable(t testing.TB, entries []BatchEntry) []byte {
	out := NewTableEncoder(1, 64<<10)
	for _, e := range entries {
		if err := out.Add(e); err != nil {
			t.Fatal(err)
		}
	}
	out.Finish()
	return out.Take()
}

func TestTableBytes(t *testing.T) {
	const want = "020e0000000002026162310201006301010178a9541cb30306000000000202616200964942cc0408000000170000000000000077e4be05"
	if got := fmt.Sprintf("%x", encodeWholeTable(t, sampleBatchEntries)); got != want {
		t.Errorf("encoded as %s", got)
	}
}

func TestTableIndexNamesEveryBlock(t *testing.T) {
	var entries []BatchEntry
	for i := range 300 { // long keys with little in common, so that the index needs several blocks
		entries = append(entries, BatchEntry{Key: fmt.Appendf(nil, "%03d%01000d", i, 0), Value: make([]byte, 30<<10)})
	}
	whole := encodeWholeTable(t, entries)
	var want, got []BatchEntry
	var dataEnd, indexBlocks int
	for offset := 0; offset < len(whole); {
		size, err := TableBlockSize(whole[offset:])
		block := TableBlock(whole[offset : offset+size])
		if err := errors.Join(err, block.Verify(1, int64(offset))); err != nil {
			t.Fatal(err)
		}
		if block.Verify(2, int64(offset)) == nil || block.Verify(1, int64(offset)+1) == nil {
			t.Errorf("the block at %d verifies elsewhere", offset)
		}
		held, _ := decodeWholeBatch(block.Entries())
		switch block.Kind() {
		case TableData, TableLastData:
			want = append(want, BatchEntry{Key: held[0].Key, Value: binary.AppendUvarint(nil, uint64(offset))})
			dataEnd = offset + size
		case TableIndex:
			got = append(got, held...)
			indexBlocks++
		}
		offset += size
	}
	if indexBlocks < 2 || !reflect.DeepEqual(got, want) {
		t.Errorf("%d index blocks name %d of %d data blocks, or wrongly", indexBlocks, len(got), len(want))
	}
	if end := binary.LittleEndian.Uint64(whole[len(whole)-12:]); end != uint64(dataEnd) {
		t.Errorf("the footer says %d, want %d", end, dataEnd)
	}
}

func TestTableRefusesBadEntries(t *testing.T) {
	out := NewTableEncoder(1, 64<<10)
	if err := out.Add(BatchEntry{Key: []byte("b")}); err != nil {
		t.Fatal(err)
	}
	for _, e := range []BatchEntry{{Key: []byte("a")}, {Key: []byte("b")}, {Key: []byte("c"), Value: make([]byte, MaxValueSize+1)}} {
		if out.Add(e) == nil {
			t.Errorf("key %s was accepted", e.Key)
		}
	}
}

func FuzzTableBlock(f *testing.F) {
	whole := encodeWholeTable(f, sampleBatchEntries)
	f.Add(whole[:TableHeaderSize+len(sampleBatch)+tableSumSize])
	f.Add(make([]byte, TableHeaderSize+tableSumSize))
	f.Fuzz(func(t *testing.T, b []byte) {
		block := TableBlock(b)
		if err := block.Verify(1, 0); err != nil {
			if !errors.Is(err, ErrCorrupt) {
				t.Fatal(err)
			}
			return
		}
		held, _ := decodeWholeBatch(block.Entries())
		for _, e := range held {
			if offset, _ := BlockOffset(e.Value); offset < 0 {
				t.Fatalf("%x is the offset %d", e.Value, offset)
			}
		}
		if _, err := block.DataEnd(); err == nil && block.Kind() != TableFooter {
			t.Fatalf("%x passes for a footer", b)
		}
		again := NewTableEncoder(1, 64<<10)
		again.finishBlock(block.Kind(), b[TableHeaderSize:len(b)-tableSumSize])
		if !bytes.Equal(again.Take(), b) {
			t.Fatalf("%x verifies, but would not be written", b)
		}
	})
}
