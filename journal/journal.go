// Package journal makes a commit atomic across members. No element is
// overwritten in place until its new contents are durable in a record.
// Records hold contents, not deltas, so replaying one twice is harmless.
//
// Each member has a log of the commits since the last checkpoint, with all of
// their metadata and that member's blocks, and an anchor that says where the
// log starts. A checkpoint puts the blocks in place and the metadata in a
// table, and only then moves the anchors.
//
// Tables are merged in short steps beside the commits, and the checkpoint that
// follows puts the merged one in use. Nothing merges under the commit lock.
//
// Commits are made one at a time, and each names its parent. So every record
// proves that the one before it was complete, and recovery has to decide about
// one commit at most: the tail.
//
// A Journal is safe for concurrent use. Its Writer belongs to the holder of the commit lock.
package journal

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
)

const (
	logName     = "journal/log"
	anchorsName = "journal/anchors"
)

// Journal is the commits of one open pool.
type Journal struct {
	set    *members.Set
	db     *meta.DB
	random func() uint64
	logger *slog.Logger

	at     format.Position // the last complete commit
	base   format.Position // the last checkpoint; it changes under anchoring and mu too
	epoch  format.EpochID
	filled int64 // bytes of blocks since the checkpoint, on all members

	// The locks, in the order in which they are taken. The commit lock comes before anchoring.
	tending   sync.Mutex // for merging and mending, and setback
	anchoring sync.Mutex // for whoever moves anchors, or changes which tables count
	mu        sync.Mutex // for the fields below; never held across I/O

	setback setback

	serial   uint64
	logs     map[format.MemberID]*log // it changes under the commit lock too
	advances map[format.MemberID]advance
	tables   []format.Table
	freshID  format.TableID // of the checkpoint under way
	merges   []*merge       // those of older tables first

	replacing atomic.Bool // tables were replaced, and are still on the members
	lingering atomic.Bool // the last checkpoint left such tables to their readers
	squeezing atomic.Bool
}

// log is what is known of one member's journal.
type log struct {
	end     int64 // where the next record goes
	starved bool  // the room that was set aside for it has been given up

	// Under Journal.mu.
	slot   int // where the next anchor goes: never over the newest
	anchor format.Anchor
	tables map[format.TableID]holding
	tidy   bool // whether meta/ holds nothing but tables in use
}

// Writer is a Journal for the holder of the commit lock.
type Writer struct {
	*Journal
	roster members.Writer
	// found is what a pool that is only read found on each member.
	found map[format.MemberID]mark
}

func newWriter(set members.Writer, random func() uint64, logger *slog.Logger) *Writer {
	j := &Journal{set: set.Set, random: random, logger: logger, logs: map[format.MemberID]*log{}, advances: map[format.MemberID]advance{}}
	return &Writer{Journal: j, roster: set}
}

// New starts the journal of a new pool, whose first commit is what db holds.
// Nothing is durable before the members are admitted and a checkpoint is made.
func New(set members.Writer, db *meta.DB, random func() uint64) *Writer {
	j := newWriter(set, random, slog.New(slog.DiscardHandler))
	j.db, j.epoch = db, format.EpochID(random())
	j.at = format.Position{Epoch: j.epoch, Commit: 1}
	db.Attach(source{j.Journal}, nil)
	return j
}

// At is the last complete commit.
func (j *Writer) At() format.Position { return j.at }

// Base is the commit of the last checkpoint.
func (j *Writer) Base() format.Position { return j.base }

// Next is the number that the next commit will have.
func (j *Writer) Next() format.Commit { return j.at.Commit + 1 }

// Fill gives the bytes since the last checkpoint: in the longest log, and of blocks in all.
func (j *Writer) Fill() (longest, blocks int64) {
	for _, m := range j.set.All() {
		if m.In() {
			longest = max(longest, j.logs[m.ID].end)
		}
	}
	return longest, j.filled
}

// current lists the members that have missed nothing.
func (j *Journal) current(also ...state.Standing) []format.MemberID {
	var ids []format.MemberID
	for _, m := range j.set.Standing(append(also, state.In, state.Down)...) {
		ids = append(ids, m.ID)
	}
	return ids
}

// Commit makes a change durable, in one round of flushes unless a member fails.
// Then an empty commit follows, whose list of members lacks that one, so that
// no recovery can count on it for what is about to be acknowledged.
func (j *Writer) Commit(crew members.Crew, c format.Contents) error {
	j.noticeIntruder()
	for {
		h := format.CommitHeader{Parent: j.at, Epoch: j.epoch, In: j.current(), Batch: c.Batch, Touched: c.Touched}
		h.Short = j.isShort(h.In)
		if err := j.send(crew, h, c.Blocks, h.In); err != nil {
			return err
		}
		j.at = h.At()
		if slices.Equal(j.current(), h.In) {
			return nil
		}
		c = format.Contents{}
	}
}

// send appends a record to the logs of some members, and syncs them.
func (j *Writer) send(crew members.Crew, h format.CommitHeader, blocks map[format.MemberID][]format.Block, to []format.MemberID) error {
	sizes := make([]int64, len(to))
	err := crew.Each(func(m *members.Member) error {
		i := slices.Index(to, m.ID)
		if i < 0 {
			return nil
		}
		offset := j.logs[m.ID].end
		if offset%format.ElementSize != 0 {
			panic("journal: a record would share a block with the one before it")
		}
		buffers := encodeRecord(h, blocks[m.ID], format.JournalSalt(j.set.Pool, m.ID, offset))
		sizes[i] = int64(len(buffers[0])) + format.Elements(len(buffers)-1).Bytes()
		return m.Disk().Write(logName, offset, buffers, disk.Durable)
	})
	for i, id := range to {
		j.logs[id].end += sizes[i]
		j.filled += format.Elements(len(blocks[id])).Bytes()
	}
	return err
}

// encodeRecord gives the padded header, and then the blocks.
func encodeRecord(h format.CommitHeader, blocks []format.Block, salt format.Salt) [][]byte {
	buffers := make([][]byte, 1, 1+len(blocks))
	h.Blocks = make([]format.BlockRef, len(blocks))
	for i, b := range blocks {
		h.Blocks[i] = format.BlockRef{ID: b.ID, Sum: format.ElementSum(salt, format.Elements(i), b.Data)}
		buffers = append(buffers, b.Data)
	}
	buffers[0] = padded(h.Encode(salt))
	return buffers
}

func padded(b []byte) []byte {
	whole := disk.Aligned(int(format.Padded(int64(len(b)))))
	copy(whole, b)
	return whole
}
