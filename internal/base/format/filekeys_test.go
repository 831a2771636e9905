package format

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
)

// encodeFileRecord is the inverse of FileRecord.Decode.
func encodeFileRecord(r *FileRecord) (key, value []byte) {
	switch r.Part {
	case InodePart:
		return InodeKey(r.Ino), Marshal(&r.Inode)
	case BucketPart:
		return BucketKey(r.Ino, r.Hash), Marshal(&r.Bucket)
	case ExtentPart:
		return ExtentKey(r.Ino, r.Start+r.Extent.Span.Count), Marshal(&r.Extent)
	}
	return XattrKey(r.Ino, r.Xattr), nil
}

var sampleFileRecords = []FileRecord{
	{Ino: 7, Part: InodePart, Inode: Inode{
		Mode: TypeSymlink | 0o777, UID: 1 << 31, GID: 2, Links: 3, Size: 1, Blocks: 4, Device: 5, Atime: Timestamp{-1, 1},
		Mtime: Timestamp{1 << 40, 2}, Ctime: Timestamp{3, 4}, Birth: Timestamp{5, 6}, Home: Entry{6, 129}, Entries: 7,
		XattrNames: 8, Damaged: true, Target: "\xff",
	}},
	{Ino: 7, Part: BucketPart, Hash: 256, Bucket: Bucket{[]Dirent{{0, "a", 8, TypeDir}, {5, "b", 9, TypeFIFO}}}},
	{Ino: 7, Part: ExtentPart, Start: 250, Extent: Extent{Span: Span{1, 2, 3}, Birth: 4}},
	{Ino: 7, Part: ExtentPart, Start: 253, Extent: Extent{Reserved: true, Span: Span{Count: 3}}},
	{Ino: 7, Part: XattrPart, Xattr: "user.\xff"},
}

func TestFileRecordsRoundTripInOrder(t *testing.T) {
	last, end := FileKeys(7)
	for i, want := range sampleFileRecords {
		key, value := encodeFileRecord(&want)
		var got FileRecord
		if err := got.Decode(key, value); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v (%v), want %+v", got, err, want)
		}
		if i > 0 && bytes.Compare(key, last) <= 0 || bytes.Compare(key, end) >= 0 {
			t.Errorf("key %q is not between %q and %q", key, last, end)
		}
		last = key
	}
}

func TestUnsafeNamesDoNotDecode(t *testing.T) {
	for _, name := range []string{"", ".", "..", "a/b", "a\x00"} {
		encoded := Marshal(&Bucket{[]Dirent{{Name: name, Ino: 2, Type: TypeDir}}})
		if err := Unmarshal(encoded, new(Bucket)); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

// The hash is part of the format. The value was computed with Python's hashlib.
func TestNameHashIsPinned(t *testing.T) {
	if got, want := NameHash(1, "name"), Slot(0x16747d7b464f100); got != want {
		t.Fatalf("got %#x, want %#x", got, want)
	}
}

func FuzzFileRecord(f *testing.F) {
	for _, r := range sampleFileRecords {
		key, value := encodeFileRecord(&r)
		f.Add(key, value)
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		_, listErr := OrphanList.Parse(key)
		var r, again FileRecord
		err := r.Decode(key, value)
		for _, err := range []error{err, listErr, Unmarshal(value, new(Volume)), Unmarshal(value, new(Reservation))} {
			if err != nil && !errors.Is(err, ErrCorrupt) {
				t.Fatalf("%v does not wrap ErrCorrupt", err)
			}
		}
		if err != nil {
			return
		}
		sameKey, sameValue := encodeFileRecord(&r)
		if err := again.Decode(sameKey, sameValue); err != nil || !bytes.Equal(sameKey, key) || !reflect.DeepEqual(again, r) {
			t.Fatalf("%+v came back as %+v (%v)", r, again, err)
		}
	})
}

func FuzzDamage(f *testing.F) {
	fuzzRecord(f, Damage{Start: 300, Count: 2}, func(d *Damage) bool { return d.Start >= 0 && d.Start+d.Count <= MaxFileElements })
}
