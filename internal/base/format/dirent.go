package format

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
)

// MaxName is the longest name of a file or an extended attribute, in bytes.
const MaxName = 255

// BucketSize is the most names of one directory that may share a hash.
const BucketSize = 128

// Slot is the position of an entry in its directory: the hash of its name,
// plus a number below BucketSize that tells it from others with that hash.
// An entry keeps its slot for life, so listings can resume from one.
type Slot uint64

// Hash is the first slot of the bucket.
func (s Slot) Hash() Slot { return s - s%BucketSize }

// NameHash is the first slot of a name's bucket. It is below 2^62. The seed is
// secret, so that nobody can choose names that fill a bucket.
func NameHash(seed uint64, name string) Slot {
	var buf [8 + MaxName]byte
	sum := sha256.Sum256(append(binary.LittleEndian.AppendUint64(buf[:0], seed), name...))
	return Slot(binary.LittleEndian.Uint64(sum[:]) >> 2).Hash()
}

// Entry locates a directory entry.
type Entry struct {
	Dir  Ino
	Slot Slot
}

// ValidName is whether a directory may hold this name.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxName && !strings.ContainsAny(name, "/\x00")
}

// Dirent is a name in a directory.
type Dirent struct {
	Minor Slot // added to the bucket's hash, it gives the slot
	Name  string
	Ino   Ino
	Type  Mode
}

func (d *Dirent) fields(c *codec) {
	number(c, &d.Minor)
	text(c, &d.Name)
	number(c, &d.Ino)
	number(c, &d.Type)
	c.require(d.Minor < BucketSize && ValidName(d.Name) && d.Ino > RootIno && d.Type.Valid() && d.Type.Permissions() == 0)
}

// Bucket is the entries of a directory that share a hash, by ascending Minor.
// Nearly every bucket has one.
type Bucket struct{ Entries []Dirent }

func (b *Bucket) fields(c *codec) {
	list(c, &b.Entries, nested[Dirent])
	for i := 1; i < len(b.Entries); i++ {
		c.require(b.Entries[i-1].Minor < b.Entries[i].Minor)
	}
}
