package journal

import (
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
)

// Descends is whether the pool's history holds a commit.
func (j *Writer) Descends(from format.Position) (bool, error) {
	if from.Epoch == j.at.Epoch {
		return from.Commit <= j.at.Commit, nil
	}
	return j.endedAfter(from)
}

// endedAfter is whether a commit's epoch has ended in this history, and no sooner. It needs no lock.
func (j *Journal) endedAfter(from format.Position) (bool, error) {
	value, ok, err := j.db.Get(format.EpochKey(from.Epoch))
	if !ok {
		return false, err
	}
	var last format.Counter
	err = format.Unmarshal(value, &last)
	return from.Commit <= format.Commit(last), err
}

// BeginEpoch has the next commit, whose batch this is, start a new epoch. A
// commit that recovery dropped belongs to the old epoch beyond its recorded
// end, so it cannot come back to life with a member that still holds it.
func (j *Writer) BeginEpoch(b *meta.Batch) {
	last := format.Counter(j.at.Commit)
	b.Put(format.EpochKey(j.at.Epoch), format.Marshal(&last))
	j.epoch = format.EpochID(j.random())
}

// Admit makes an attached member Joining, and gives the last commit that is
// known to be synced in its columns. Its log counts for nothing. The caller
// commits that all it missed since is stale, and then makes a checkpoint.
func (j *Writer) Admit(m *members.Member) (format.Commit, error) {
	s := scanMember(j.set.Pool, m)
	j.withdrawIfLeft(s)
	return j.admit(s)
}

func (j *Writer) admit(s *scan) (format.Commit, error) {
	if !s.member.State().Attached {
		return 0, disk.ErrGone
	}
	if s.copies > 0 {
		if ours, err := j.Descends(s.complete()); err != nil {
			return 0, err
		} else if !ours {
			return 0, members.ErrParted
		}
	}
	j.track(s)
	if j.roster.Apply(s.member, state.Admitted) != nil {
		return 0, disk.ErrGone
	}
	return s.anchor.Base.Commit, nil
}

// track starts afresh from what a member was found to hold.
func (j *Journal) track(s *scan) {
	j.mu.Lock()
	defer j.mu.Unlock()
	l := &log{slot: (s.slot + 1) % anchorSlots, anchor: s.anchor, tables: map[format.TableID]holding{}}
	held := s.held()
	if ahead := j.advances[s.member.ID]; ahead.via == s.member.Disk() {
		held = append(held, s.stillThere(ahead.tables)...)
	}
	for _, id := range held {
		l.tables[id] = good
	}
	delete(j.advances, s.member.ID)
	j.logs[s.member.ID], j.serial = l, max(j.serial, s.anchor.Serial)
}

// Intact is whether a member that was Down or Lapsed is still exactly where it
// was left, and not, say, an old copy of itself.
func (j *Writer) Intact(m *members.Member) bool {
	s := scanMember(j.set.Pool, m)
	if j.set.ReadOnly {
		return j.found[m.ID] == s.mark()
	}
	j.missTables(s)
	whole := s.has(j.at) && s.complete().Commit <= j.at.Commit
	return (whole || m.State().Standing == state.Lapsed) && s.anchor.Serial >= j.anchorOf(m).Serial
}

// mark is how far a member's journal goes. Recovery gives a pool that is only
// read nothing, so a member that lacked commits is as it was left if it still lacks them.
type mark struct {
	last   format.Position
	serial uint64
}

func (s *scan) mark() mark { return mark{s.last(), s.anchor.Serial} }

// Relist notices the files that have gone from a member that is In. It reports
// whether its journal is among them, which a checkpoint mends.
func (j *Writer) Relist(m *members.Member) (gone bool) {
	s := scanMember(j.set.Pool, m)
	if s.copies == 0 {
		s.anchor = j.anchorOf(m)
		m.FindBallast()
	}
	j.missTables(s)
	return !s.has(j.at)
}

// missTables has the tables copied again that a member's anchor names, and that are not there.
func (j *Journal) missTables(s *scan) {
	there := s.held()
	for _, t := range s.anchor.Tables {
		if !slices.Contains(there, t.ID) {
			j.distrust(s.member, t.ID)
		}
	}
}
