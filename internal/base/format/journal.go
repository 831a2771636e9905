package format

// Anchor says where a member's journal starts. Everything up to Base is in
// that member's columns and in Tables.
type Anchor struct {
	// Serial grows with every checkpoint.
	Serial uint64
	Base   Position
	// In lists the members that have every commit up to Base.
	In []MemberID
	// Tables is the metadata as of Base, oldest first.
	Tables []Table
	// Clean says that the pool was closed here.
	Clean bool
}

func (a *Anchor) fields(c *codec) {
	number(c, &a.Serial)
	a.Base.fields(c)
	list(c, &a.In, fixed)
	list(c, &a.Tables, nested)
	flag(c, &a.Clean)
}

// JournalSalt is the salt of the anchor or commit at this offset of a member's file.
func JournalSalt(pool PoolID, member MemberID, offset int64) Salt {
	return Salt(pool).With(uint64(member)).With(uint64(offset))
}

// Encode gives the anchor's bytes, unpadded.
func (a *Anchor) Encode(salt Salt) []byte { return wrap(anchorEnvelope, salt, a) }

// AnchorSize is the length of the anchor that b begins, or 0 if it begins none.
func AnchorSize(b []byte) int64 { return wrappedSize(anchorEnvelope, b) }

// DecodeAnchor reads the anchor that b begins with.
func DecodeAnchor(b []byte, salt Salt) (Anchor, error) {
	var a Anchor
	err := unwrap(anchorEnvelope, salt, b, &a)
	return a, err
}

// CommitHeader begins one commit in one member's journal. It is padded to whole
// elements, and the contents of Blocks follow it. All but Blocks is the same on
// every member.
type CommitHeader struct {
	// Parent is the commit before, which this one proves to be complete.
	Parent Position
	Epoch  EpochID
	// In lists the members to which this commit was sent.
	In []MemberID
	// Batch is the changes to the metadata.
	Batch []byte
	// Touched is what changed in any column, so that recovery can work out the
	// blocks of a member that lacks this commit.
	Touched []Touch
	Blocks  []BlockRef
	// Short says that In was too few to keep another writer out, as it can be on hosts while others are admitted.
	Short bool
}

// At is the commit's own position.
func (h *CommitHeader) At() Position { return Position{h.Epoch, h.Parent.Commit + 1} }

func (h *CommitHeader) fields(c *codec) {
	h.Parent.fields(c)
	fixed(c, &h.Epoch)
	list(c, &h.In, fixed)
	text(c, &h.Batch)
	list(c, &h.Touched, touch)
	list(c, &h.Blocks, blockRef)
	if c.more(h.Short) {
		flag(c, &h.Short)
	}
}

// Encode gives the header's bytes, unpadded.
func (h *CommitHeader) Encode(salt Salt) []byte { return wrap(commitEnvelope, salt, h) }

// CommitHeaderSize is the unpadded length of the header that b begins, or 0 if it begins none.
func CommitHeaderSize(b []byte) int64 { return wrappedSize(commitEnvelope, b) }

// DecodeCommitHeader reads the header that b begins with.
func DecodeCommitHeader(b []byte, salt Salt) (CommitHeader, error) {
	var h CommitHeader
	err := unwrap(commitEnvelope, salt, b, &h)
	return h, err
}

// Contents is what one commit puts in the journals.
type Contents struct {
	Batch   []byte
	Touched []Touch
	Blocks  map[MemberID][]Block
}

// Touch is a run of elements, within one region of one column, whose sums changed.
type Touch struct {
	Column       ColumnID
	Start, Count Elements
	// Direct says that the elements were synced in place before the commit,
	// and are in no journal.
	Direct bool
}

func touch(c *codec, t *Touch) {
	t.Column.fields(c)
	number(c, &t.Start)
	number(c, &t.Count)
	flag(c, &t.Direct)
}

// BlockID names 4 KiB of a column's file of elements, or of its file of sums.
type BlockID struct {
	Column ColumnID
	Sums   bool
	Index  Elements
}

// Block is the new contents of a block.
type Block struct {
	ID   BlockID
	Data []byte
}

// BlockRef announces a block that follows a commit's header.
type BlockRef struct {
	ID BlockID
	// Sum is ElementSum of the contents, with the salt of the header.
	Sum uint32
}

func blockRef(c *codec, b *BlockRef) {
	b.ID.Column.fields(c)
	flag(c, &b.ID.Sums)
	number(c, &b.ID.Index)
	number(c, &b.Sum)
}
