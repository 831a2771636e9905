package journal

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/members"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
)

// Recovery works out where a pool stands from the journals of the members that
// were found. Only Resume writes. Each member is one of these:
//
//	it has                                        it is     and gets
//	every commit, and is on the last one's list   whole     its blocks replayed
//	the same, but for the tail                    lacking   the tail, before anything else is written
//	less, or is not on the list                   stale     admitted, like one that returns
//	a complete commit that the others have not    parted    nothing: histories are never merged
type Recovery struct {
	j        *Writer
	scans    []*scan
	source   *scan // has every complete commit, from the newest anchor
	complete format.Position
}

// ErrUnsteady means that a recovery has to begin again. It has written nothing.
var ErrUnsteady = errors.New("a member went away while the pool was being recovered; try again")

// Tail is a commit that may or may not have been acknowledged.
type Tail = format.CommitHeader

// Known is what a recovery is told beside the journals. Any of it may be zero.
type Known struct {
	// Witnessed is a commit that this machine has seen complete.
	Witnessed format.Position
	// Parted says that the members seem to have two histories.
	Parted bool
}

// Recover reads the journals of all attached members.
func Recover(set members.Writer, random func() uint64, logger *slog.Logger, known Known) (*Recovery, error) {
	found := set.With(func(v state.Member) bool { return v.Attached })
	r := &Recovery{j: newWriter(set, random, logger), scans: make([]*scan, len(found))}
	set.Parallel(len(found), func(i int) { r.scans[i] = scanMember(set.Pool, found[i]) })
	r.j.found = map[format.MemberID]mark{}
	for _, s := range r.scans {
		r.j.found[s.member.ID] = s.mark()
	}
	withdrawOvertaken(r.scans, known)
	for _, s := range r.scans {
		r.j.track(s)
		if s.copies > 0 && s.complete().Commit > r.complete.Commit {
			r.complete = s.complete()
		}
	}
	for _, s := range r.scans {
		if s.has(r.complete) && (r.source == nil || newer(s.anchor, r.source.anchor)) {
			r.source = s
		}
	}
	if r.source == nil && slices.ContainsFunc(found, func(m *members.Member) bool { return !m.State().Attached }) {
		return nil, ErrUnsteady
	}
	if r.source == nil {
		return nil, errors.New("no member that was found has a readable journal; name the pool's other members too")
	}
	r.j.at, r.j.base, r.j.tables = r.complete, r.source.anchor.Base, r.source.anchor.Tables
	return r, nil
}

func newer(a, b format.Anchor) bool {
	return cmp.Or(cmp.Compare(a.Base.Commit, b.Base.Commit), cmp.Compare(a.Serial, b.Serial)) > 0
}

// Journal is usable for commits only after Resume.
func (r *Recovery) Journal() *Writer { return r.j }

// Clean is whether the pool was closed, and nothing was begun since.
func (r *Recovery) Clean() bool { return r.source.anchor.Clean && len(r.source.records) == 0 }

// Replay makes an empty map the metadata as of the last complete commit. It reads no table.
func (r *Recovery) Replay(db *meta.DB) error {
	r.j.db = db
	db.Attach(source{r.j.Journal}, r.j.tables)
	records, _ := r.source.upTo(r.complete)
	for _, rec := range records {
		b := db.Begin()
		if err := b.Load(rec.Batch); err != nil {
			return err
		}
		b.Commit()
	}
	return nil
}

// Sides tells the members whose complete commits are all in the replayed
// history from those that have others.
func (r *Recovery) Sides() (ours, theirs []*members.Member, err error) {
	for _, s := range r.scans {
		if s.copies == 0 {
			continue
		}
		switch known, err := r.j.Descends(s.complete()); {
		case err != nil:
			return nil, nil, err
		case known:
			ours = append(ours, s.member)
		default:
			theirs = append(theirs, s.member)
		}
	}
	return ours, theirs, nil
}

// Tails lists the commits that follow the last complete one. There are several
// only where an earlier recovery was cut short, and then none was acknowledged.
// The one that the fewest members lack comes first, since an absent member may
// know it to be complete.
func (r *Recovery) Tails() []*Tail {
	var tails []*Tail
	for _, s := range r.scans {
		if len(s.records) == 0 || s.complete() != r.complete {
			continue
		}
		tail := &s.records[len(s.records)-1].CommitHeader
		if !slices.ContainsFunc(tails, func(t *Tail) bool { return t.Epoch == tail.Epoch }) {
			tails = append(tails, tail)
		}
	}
	slices.SortStableFunc(tails, func(a, b *Tail) int { return r.lackedBy(a) - r.lackedBy(b) })
	return tails
}

// lackedBy counts the members that were found, were sent a tail, and do not have it.
func (r *Recovery) lackedBy(tail *Tail) (n int) {
	for _, s := range r.scans {
		if s.last() != tail.At() && slices.Contains(tail.In, s.member.ID) {
			n++
		}
	}
	return n
}

// Cut is how many complete commits are known to have existed after the given
// tail (which may be nil), but can be read from no member.
func (r *Recovery) Cut(tail *Tail) format.Commit {
	proven := make([]format.Commit, len(r.scans))
	r.j.set.Parallel(len(r.scans), func(i int) {
		if s := r.scans[i]; s.copies > 0 && s.last().Epoch == r.complete.Epoch {
			proven[i] = s.proven(r.j.set.Pool)
		}
	})
	end := r.end(tail).Commit
	return max(slices.Max(proven), end) - end
}

func (r *Recovery) end(tail *Tail) format.Position {
	if tail != nil {
		return tail.At()
	}
	return r.complete
}

// Outcome is what each member needs, for the pool to stand at one commit.
type Outcome struct {
	// Blocks holds what the logs of whole and lacking members have, oldest first.
	Blocks map[format.MemberID][]format.Block
	// Lacking lists the members that have all but the tail.
	Lacking []format.MemberID
	// Stale gives, for the members that are Joining, the last commit that is synced in their columns.
	Stale map[format.MemberID]format.Commit
}

// Assume sets every member's standing as it is if the history ends with the
// given tail, or without any if that is nil. The set must have its roster.
func (r *Recovery) Assume(tail *Tail) (Outcome, error) {
	in := r.source.anchor.In
	if complete, _ := r.source.upTo(r.complete); tail != nil {
		in = tail.In
	} else if len(complete) > 0 {
		in = complete[len(complete)-1].In
	}
	r.j.at = r.end(tail)
	out := Outcome{Blocks: map[format.MemberID][]format.Block{}, Stale: map[format.MemberID]format.Commit{}}
	for _, s := range r.scans {
		m := r.j.set.Get(s.member.ID)
		if m != s.member || !m.State().Attached || !m.State().Role.Serves() {
			continue
		}
		records, has := s.upTo(r.j.at)
		if !s.has(r.complete) || !slices.Contains(in, m.ID) {
			synced, err := r.j.admit(s)
			if errors.Is(err, disk.ErrGone) {
				err = ErrUnsteady
			}
			if err != nil {
				return out, err
			}
			out.Stale[m.ID] = synced
			continue
		}
		if !has {
			records, _ = s.upTo(r.complete)
			out.Lacking = append(out.Lacking, m.ID)
		}
		for _, rec := range records {
			out.Blocks[m.ID] = append(out.Blocks[m.ID], rec.blocks...)
		}
		r.j.logs[m.ID].end = endOf(records)
		if r.j.roster.Apply(m, state.Recovered) != nil {
			return out, ErrUnsteady
		}
	}
	return out, nil
}

// Resume makes what was assumed durable, before anything is built on it: what
// was read may only have been in the page cache, and a tail that some members
// lack would not survive the loss of r others. It also makes room on members that
// are full, for which it must know how many of them the pool could do without.
func (r *Recovery) Resume(crew members.Crew, tail *Tail, lacking []format.MemberID, blocks map[format.MemberID][]format.Block, tolerates int) error {
	err := crew.Each(func(m *members.Member) error {
		if m.State().Standing == state.Joining {
			return nil
		}
		names := []string{anchorsName}
		if r.j.logs[m.ID].end > 0 {
			names = append(names, logName)
		}
		err := m.Disk().Sync(names...)
		if err != nil {
			m.Refuse(err) // or else a full member would sync again, which can succeed without the pages
		}
		return err
	})
	if err != nil {
		return err
	}
	r.makeRoom(tolerates)
	if len(lacking) == 0 {
		return nil
	}
	return r.j.send(crew, *tail, blocks, lacking)
}
