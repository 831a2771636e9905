package members

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/base/state"
)

// On hosts no lock keeps two writers apart, only the claims in the labels. A host
// lets a claim in if no later one stands, and then ends all other calls. A writer
// reads nothing of a member but its labels until both of them have its claim,
// durably. It never again takes a member that another has taken from it.

// ErrUnlabelled means that a directory has neither file of a label.
var ErrUnlabelled = errors.New("it has no label")

// ReadLabel gives the label of a directory: the one with the later claim, if the two differ.
func ReadLabel(d disk.Disk) (format.Label, error) {
	found, err := readLabels(d)
	there := func(name string) bool {
		_, err := d.Size(name)
		return !errors.Is(err, fs.ErrNotExist)
	}
	if err != nil && !slices.ContainsFunc(labelNames[:], there) {
		err = ErrUnlabelled
	}
	return found.Label, err
}

// OnHosts is whether the members are on other machines.
func (c *Config) OnHosts() bool {
	_, is := c.Host.(disk.Cluster)
	return is
}

// Heard is what the hosts of some members know of a writer.
type Heard struct {
	// Writer names the machine that most of them hear from, or is empty.
	Writer string
	// Most says that it is heard at more than half of the members that were found.
	Most bool
	// Paths is where those are, in order.
	Paths []string
}

// Heard is as of when the members were opened.
func (s *Set) Heard() (heard Heard) {
	found, counts := s.With(func(m state.Member) bool { return m.Attached }), map[string]int{}
	for _, m := range found {
		heard.Paths = append(heard.Paths, m.Path())
		if d, ok := m.link.Load().Disk.(disk.Served); ok && d.Holder() != "" {
			counts[d.Holder()]++
			if counts[d.Holder()] > counts[heard.Writer] {
				heard.Writer = d.Holder()
			}
		}
	}
	slices.Sort(heard.Paths)
	heard.Most = 2*counts[heard.Writer] > len(found)
	return heard
}

// Listed is how many members and spares the labels know of.
func (s *Set) Listed() (most int) {
	for _, m := range s.All() {
		if l := m.link.Load(); l != nil {
			most = max(most, len(l.labels.Paths))
		}
	}
	return most
}

// ErrCrossed means that a fence lacks members whose hosts answer, but had ended their handles. The
// last writer does that when it takes a member back just before the fence. They can be opened again.
var ErrCrossed = errors.New("some members were closed while they were being claimed")

// Fence is Claim for members on hosts, before any is read. It lets go of those
// that are not wanted or cannot be claimed.
func (w Writer) Fence(writer uint64, wanted func(format.MemberID) bool) error {
	w.Claim(writer)
	all := w.All()
	errs, crossed := make([]error, len(all)), make([]bool, len(all))
	w.Parallel(len(all), func(i int) {
		m := all[i]
		if !wanted(m.ID) {
			m.Refuse(nil)
			return
		}
		err := w.seize(m.link.Load())
		if errors.Is(err, disk.ErrFenced) {
			errs[i] = err
		} else if err != nil {
			crossed[i] = errors.Is(err, disk.ErrGone) && !errors.Is(err, disk.ErrUnreachable)
			m.Refuse(err)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		m.claimed = err == nil
	})
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return fmt.Errorf("another machine is mounting this pool at this moment, and has got to %s first; try again if it fails", all[i].Path())
	}
	if slices.Contains(crossed, true) {
		return ErrCrossed
	}
	return nil
}

// ClaimedSince is whether any label has a later claim than an earlier set of these members made.
func (s *Set) ClaimedSince(earlier *Set) bool {
	earlier.mu.Lock()
	claim := earlier.claim
	earlier.mu.Unlock()
	return slices.ContainsFunc(s.All(), func(m *Member) bool {
		l := m.link.Load()
		return l != nil && l.labels.Claim.Supersedes(claim)
	})
}

// claimFor is the claim in a link's labels. Its scope is that of the locks which guard the directory. The caller holds mu.
func (s *Set) claimFor(l *link) format.Claim {
	claim := s.claim
	if d, ok := l.Disk.(disk.Served); ok {
		claim.Scope = d.Scope()
	}
	return claim
}

// hold has a host give a link to this writer alone, past a claim of a mount that came to nothing.
func (s *Set) hold(l *link, standing format.Claim) error {
	d, ok := l.Disk.(disk.Served)
	if !ok {
		return nil
	}
	if err := s.outbid(standing, d.Holder()); err != nil {
		return err
	}
	s.mu.Lock()
	claim := s.claim
	s.mu.Unlock()
	return d.Claim(s.Pool, claim)
}

// seize holds a labelled link, and puts the claim in its labels.
func (s *Set) seize(l *link) (err error) {
	if !s.OnHosts() || s.ReadOnly {
		return nil
	}
	defer func() { l.seized = err == nil }()
	if err := s.hold(l, l.labels.Claim); err != nil {
		return err
	}
	found, err := readLabels(l) // the last writer may have changed them meanwhile
	switch {
	case err != nil:
		return err
	case found.Member != l.labels.Member:
		return disk.ErrGone
	}
	label := found.Label
	s.mu.Lock()
	label.Claim, label.Features = s.claimFor(l), s.features.With(label.Features...)
	s.mu.Unlock()
	if found.good == [2]bool{true, true} && alike(found.Label, label) {
		l.labels = found
		return l.Sync(labelNames[:]...) // its link may have broken before they were synced
	}
	l.labels, err = writeLabels(l, found, label)
	if errors.Is(err, disk.ErrFull) && l.Remove(ballastName) == nil {
		l.labels, err = writeLabels(l, found, label)
	}
	return err
}

// secure is seize for a directory that has turned up, if it is a member that is wanted.
func (s *Set) secure(l *link) error {
	if !s.OnHosts() {
		return nil
	}
	s.mu.Lock()
	m, err := s.whose(l)
	s.mu.Unlock()
	if err != nil || !m.State().Wanted() {
		return nil //nolint:nilerr // welcome refuses it for that
	}
	return s.seize(l)
}

// outbid raises this writer's claim above one that it has met on a member which it never had.
// That mount came to nothing, if members enough to have stopped it take the new number.
func (s *Set) outbid(standing format.Claim, holder string) error {
	s.outbidding.Lock()
	defer s.outbidding.Unlock()
	isAttached := func(m state.Member) bool { return m.Attached }
	s.mu.Lock()
	needed := standing.Supersedes(s.won)
	able := holder == "" && s.View().Quorate(isAttached)
	if needed && able {
		s.claim.Number = max(s.claim.Number, standing.Number+1)
	}
	claim := s.claim
	s.mu.Unlock()
	if !needed {
		return nil
	}
	refusal := fmt.Errorf("it has the claim of a later mount, and may be %w", disk.ErrLocked)
	if !able {
		return refusal
	}
	all := s.With(isAttached)
	stamped := make([]bool, len(all))
	s.Parallel(len(all), func(i int) { stamped[i] = all[i].Try(func(*Member) error { return nil }) })
	took := func(m state.Member) bool {
		i := slices.IndexFunc(all, func(other *Member) bool { return other.ID == m.ID })
		return i >= 0 && stamped[i]
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fenced || !s.View().Quorate(took) {
		return refusal
	}
	s.won = claim
	return nil
}

// overtaken is whether a member's labels show that another process has written since this one had it. The caller holds mu.
func (s *Set) overtaken(m *Member, now format.Claim) bool {
	if was := m.link.Load(); s.ReadOnly && s.OnHosts() && was != nil {
		return now.Supersedes(was.labels.Claim)
	}
	return m.claimed && now.Supersedes(s.won)
}

// Elect notes the electorate of a commit that is complete, in a pool on hosts.
func (w Writer) Elect(e state.Electorate) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !e.Equal(w.elected) {
		w.elected = e
		w.list(w.All())
	}
}

// HostAway is whether the member's host did not answer at the last look.
func (m *Member) HostAway() bool {
	m.set.mu.Lock()
	defer m.set.mu.Unlock()
	return errors.Is(m.set.sight(m.Path()).err, disk.ErrUnreachable)
}
