package journal

import (
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
)

// A record proves that its parent reached all members on the record's own list.
// Where that list is shorter than the parent's, it does not prove that the
// parent stays: a recovery that meets none of the record's holders, but the
// members that it left out, may drop the parent. That is why nothing is
// acknowledged before such a record is complete. If it never was, it must not
// bring the parent back, since the recovery has written over other copies of that.

// formality gives the last record if it follows another, and only says who takes
// part from there on: the start of an epoch, or the commit after a member failed.
func (s *scan) formality() (record, bool) {
	if len(s.records) < 2 {
		return record{}, false
	}
	last := s.records[len(s.records)-1]
	return last, last.Epoch != last.Parent.Epoch || len(last.Batch) == 0
}

// withdraw makes the last record count for nothing.
func (s *scan) withdraw() {
	s.withdrawn, s.records = s.end(), s.records[:len(s.records)-1]
}

// withdrawOvertaken withdraws the formalities whose parents a recovery has dropped, or was free to.
func withdrawOvertaken(scans []*scan, known Known) {
	overtaken := slices.DeleteFunc(slices.Clone(scans), func(s *scan) bool {
		last, ok := s.formality()
		switch {
		case !ok || slices.ContainsFunc(scans, func(other *scan) bool { return other.proves(last) }):
			return true
		case last.Short && known.Parted:
			return false
		}
		return s.last() == known.Witnessed || !last.overtaken(scans)
	})
	for _, s := range overtaken {
		s.withdraw()
	}
}

// proves is whether the member shows that a record was complete.
func (s *scan) proves(r record) bool { return s.has(r.At()) && s.complete() != r.Parent }

// overtaken is whether a member that once had a formality's parent has it no more. Damage can
// look the same, so those that lack the parent must also be as many as those that hold the record.
func (r record) overtaken(scans []*scan) bool {
	holding, lacking, lost := 0, 0, false
	for _, other := range scans {
		switch {
		case other.has(r.At()):
			holding++
		case other.copies > 0 && !other.has(r.Parent) && other.last().Commit+1 >= r.Parent.Commit:
			lacking, lost = lacking+1, lost || slices.Contains(r.In, other.member.ID)
		}
	}
	return lost && lacking >= holding
}

// withdrawIfLeft is withdrawOvertaken for a member that returns to a running pool.
// Had its formality been complete, every member on that list would know of the parent.
// Nor has anything been acknowledged on a list that was too short.
func (j *Journal) withdrawIfLeft(s *scan) {
	last, ok := s.formality()
	if ok && (last.Short || slices.ContainsFunc(j.current(), func(id format.MemberID) bool { return slices.Contains(last.In, id) })) {
		s.withdraw()
	}
}

// isShort is whether some members are too few to keep another writer out. A record says so
// itself, since whoever meets it later may know only a roster that has changed since.
func (j *Journal) isShort(in []format.MemberID) bool {
	view := j.set.View()
	return view.OnHosts && !view.Quorate(func(m state.Member) bool { return slices.Contains(in, m.ID) })
}
