package journal

import (
	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
)

// The file of anchors has two slots, written in turn so that a torn write
// leaves the other. Each slot holds its anchor twice, so that rot in one block
// does not make a member look older than it is.
const (
	anchorSlots  = 2
	anchorCopies = 2
	anchorSpace  = 64 << 10
	// maxTables keeps an anchor within its space.
	maxTables = 3000
)

func anchorOffset(slot, which int) int64 { return int64(slot*anchorCopies+which) * anchorSpace }

func (j *Journal) nextSerial() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.serial++
	return j.serial
}

// anchorOf is the member's newest anchor.
func (j *Journal) anchorOf(m *members.Member) format.Anchor {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.logs[m.ID].anchor
}

// anchored notes that the member has a new anchor for good.
func (j *Journal) anchored(m *members.Member, a *format.Anchor) {
	j.mu.Lock()
	defer j.mu.Unlock()
	l := j.logs[m.ID]
	l.anchor, l.slot = *a, (l.slot+1)%anchorSlots
}

// writeAnchor may be repeated, until anchored is called.
func (j *Journal) writeAnchor(m *members.Member, a *format.Anchor) error {
	j.mu.Lock()
	slot := j.logs[m.ID].slot
	j.mu.Unlock()
	for which := range anchorCopies {
		offset := anchorOffset(slot, which)
		b := padded(a.Encode(format.JournalSalt(j.set.Pool, m.ID, offset)))
		if err := m.Disk().Write(anchorsName, offset, [][]byte{b}, disk.Cached); err != nil {
			return err
		}
	}
	return m.Disk().Sync(anchorsName)
}

// readAnchor finds the newest anchor of a member, its slot, and how many good copies it has.
func readAnchor(pool format.PoolID, m *members.Member) (newest format.Anchor, at, copies int) {
	for slot := range anchorSlots {
		for which := range anchorCopies {
			offset := anchorOffset(slot, which)
			b, ok := readAnchorBlocks(m, offset, disk.Direct)
			if !ok {
				continue
			}
			switch a, err := format.DecodeAnchor(b, format.JournalSalt(pool, m.ID, offset)); {
			case err != nil:
			case copies == 0 || a.Serial > newest.Serial:
				newest, at, copies = a, slot, 1
			case a.Serial == newest.Serial:
				copies++
			}
		}
	}
	return newest, at, copies
}

// noticeIntruder fences the pool if another process has mounted it with no claim, as
// the first release does. That moved the anchors, and they are in the page cache.
// That release refuses a pool on hosts, where the look would cost a round trip.
func (j *Writer) noticeIntruder() {
	in := j.set.Standing(state.In)
	if len(in) == 0 || j.set.OnHosts() {
		return
	}
	m := in[int(j.at.Commit%format.Commit(len(in)))]
	j.mu.Lock()
	offset, serial := anchorOffset(j.logs[m.ID].slot, 0), j.serial
	j.mu.Unlock()
	b, ok := readAnchorBlocks(m, offset, disk.Cached)
	if !ok {
		return
	}
	a, err := format.DecodeAnchor(b, format.JournalSalt(j.set.Pool, m.ID, offset))
	if err == nil && a.Serial > serial && a.Base.Commit > j.at.Commit {
		m.Refuse(disk.ErrFenced)
	}
}

func readAnchorBlocks(m *members.Member, offset int64, how disk.Access) ([]byte, bool) {
	b, ok := readAt(m, anchorsName, offset, format.ElementSize, how)
	if ok && format.AnchorSize(b) > int64(len(b)) {
		return readAt(m, anchorsName, offset, anchorSpace, how)
	}
	return b, ok
}
