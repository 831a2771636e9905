package fs

import (
	"cmp"

	"ecfs/internal/base/format"
)

// get decodes the record under a key, if there is one.
func (f *FS) get(key []byte, r format.Record) (found bool, err error) {
	value, found, err := f.db.Get(key)
	if err == nil && found {
		err = format.Unmarshal(value, r)
	}
	return found, failure(err)
}

func (f *FS) getRequired(key []byte, r format.Record) error {
	found, err := f.get(key, r)
	if err == nil && !found {
		return corruption("the file tree lacks its %T", r)
	}
	return err
}

// scan decodes a range of inodes' keys, until visit returns false. The record is
// valid during the call only.
func (f *FS) scan(from, to []byte, visit func(key []byte, r *format.FileRecord) bool) error {
	var r format.FileRecord
	var malformed error
	err := f.db.Scan(from, to, func(key, value []byte) bool {
		malformed = r.Decode(key, value)
		return malformed == nil && visit(key, &r)
	})
	return failure(cmp.Or(err, malformed))
}

// scanTree visits one part of every inode.
func (f *FS) scanTree(part format.FilePart, visit func(r *format.FileRecord)) error {
	from, to := format.TreeKeys()
	return f.scan(from, to, func(_ []byte, r *format.FileRecord) bool {
		if r.Part == part {
			visit(r)
		}
		return true
	})
}

// inodesOn gives the inodes on a list, in ascending order.
func (f *FS) inodesOn(list format.InodeList) ([]Ino, error) {
	var inos []Ino
	var malformed error
	from, to := list.Keys()
	err := f.db.Scan(from, to, func(key, _ []byte) bool {
		var ino Ino
		ino, malformed = list.Parse(key)
		inos = append(inos, ino)
		return malformed == nil
	})
	return inos, failure(cmp.Or(err, malformed))
}

// inode reads a record that must exist, past the cache and with no need for f.mu.
func (f *FS) inode(ino Ino) (n format.Inode, err error) {
	err = f.getRequired(format.InodeKey(ino), &n)
	return n, err
}

// dirent finds the entry at a place, with no need for f.mu.
func (f *FS) dirent(p format.Entry) (format.Dirent, bool, error) {
	var b format.Bucket
	if _, err := f.get(format.BucketKey(p.Dir, p.Slot), &b); err != nil {
		return format.Dirent{}, false, err
	}
	for _, d := range b.Entries {
		if p.Slot.Hash()+d.Minor == p.Slot {
			return d, true, nil
		}
	}
	return format.Dirent{}, false, nil
}
