package format

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
)

func decodeWholeBatch(d BatchDecoder) (all []BatchEntry, err error) {
	for e, ok := d.Next(); ok; e, ok = d.Next() {
		e.Key = append([]byte{}, e.Key...)
		all = append(all, e)
	}
	return all, d.Err()
}

const sampleBatch = "\x00\x02\x02ab1" + "\x02\x01\x00c" + "\x01\x01\x01x"

var sampleBatchEntries = []BatchEntry{
	{Key: []byte("ab"), Value: []byte("1")},
	{Key: []byte("abc"), Deleted: true},
	{Key: []byte("ax"), Value: []byte{}},
}

func TestBatchBytes(t *testing.T) {
	var out BatchEncoder
	for _, e := range sampleBatchEntries {
		out.Add(e)
	}
	if string(out.Bytes()) != sampleBatch {
		t.Errorf("encoded as %q", out.Bytes())
	}
	if got, err := decodeWholeBatch(DecodeBatch([]byte(sampleBatch))); err != nil || !reflect.DeepEqual(got, sampleBatchEntries) {
		t.Errorf("decoded as %v, %v", got, err)
	}
}

func TestMalformedBatches(t *testing.T) {
	for name, b := range map[string]string{
		"cut":             sampleBatch[:5],
		"shares too much": "\x01\x00\x00",
		"repeats a key":   "\x00\x01\x00a\x01\x00\x00",
		"descends":        "\x00\x01\x00b\x00\x01\x00a",
		"long key":        "\x00\x81\x08\x00" + string(make([]byte, MaxKeySize+1)),
		"long value":      "\x00\x00\x82\x80\x08" + string(make([]byte, MaxValueSize+1)),
	} {
		if _, err := decodeWholeBatch(DecodeBatch([]byte(b))); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzBatch(f *testing.F) {
	f.Add([]byte(sampleBatch))
	f.Fuzz(func(t *testing.T, b []byte) {
		entries, _ := decodeWholeBatch(DecodeBatch(b))
		var out BatchEncoder
		for i, e := range entries {
			if e.CheckSize() != nil || i > 0 && bytes.Compare(entries[i-1].Key, e.Key) >= 0 {
				t.Fatalf("entry %d is too large or out of order", i)
			}
			out.Add(e)
		}
		if again, err := decodeWholeBatch(DecodeBatch(out.Bytes())); err != nil || !reflect.DeepEqual(again, entries) {
			t.Fatalf("%v came back as %v, %v", entries, again, err)
		}
	})
}
