package engine

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"ecfs/internal/base/format"
	"ecfs/internal/base/meta"
	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/history"
	"ecfs/internal/pool/report"
)

// What a pool remembers for its owner rides on the commits that are made anyway.
// It gets one of its own only while all disks are awake, after a command, and at
// the end of a mount.

const (
	// awakeTime is how long after a commit another keeps no disk from falling idle.
	awakeTime = time.Second
	// scrubSaving is the time between the commits that keep a scrub's position.
	scrubSaving = 30 * time.Second
)

// memory is the history, and the other records as the metadata has them.
type memory struct {
	book *history.Book
	// unreadable is why it could not be loaded. It is then not written over.
	unreadable error

	mu      sync.Mutex
	members map[format.MemberID]format.MemberMemory
	scrub   format.Scrub
	rebuild format.Rebuild
	saved   time.Time
	// scrubbed is the end of the last scrub in this mount, whose disks were then awake.
	scrubbed time.Time
}

// loadMemory comes before the first commit, which so takes along that the pool was mounted.
func (p *Pool) loadMemory(clean bool) {
	k, kept := &p.memory, history.Kept
	if p.machine.Miniature {
		kept = 32
	}
	var err error
	k.book, err = history.Open(p.db, kept)
	errs := []error{err, meta.Load(p.db, format.ScrubKey(), &k.scrub), meta.Load(p.db, format.RebuildKey(), &k.rebuild)}
	k.members = map[format.MemberID]format.MemberMemory{}
	for _, m := range p.set.All() {
		var was format.MemberMemory
		errs = append(errs, meta.Load(p.db, format.MemberMemoryKey(m.ID), &was))
		m.Recall(was)
		k.members[m.ID] = was
	}
	k.unreadable = errors.Join(errs...)
	if k.unreadable != nil {
		p.log.Warn("the pool's history and counters cannot be read, and those of this mount will not be kept", "error", k.unreadable)
	}
	text := "the pool was opened for writing"
	if !clean {
		text += "; it had not been closed cleanly"
	}
	p.record("mounted", "", text)
}

// record adds to the history.
func (p *Pool) record(event, member, text string) {
	if p.writable() {
		p.memory.book.Add(format.HistoryEntry{Time: format.TimestampOf(p.machine.Clock.Now()), Event: event, Member: member, Text: text})
	}
}

// recordCommand makes durable that a command was carried out, with all else that is to be remembered.
func (p *Pool) recordCommand(member string, words ...string) (err error) {
	p.record("command", member, strings.Join(words, " "))
	if !p.writable() || p.lock.Hopeless() != nil {
		return nil
	}
	save := func(w *commit.Writer) error {
		w.Resume() // or else a member that is just back would miss this commit
		defer w.Count()
		return p.commitMemory(w)
	}
	if !p.machine.Manual {
		return p.lock.Do(save)
	}
	p.lock.TryDo(func(w *commit.Writer) { err = save(w) }) // whoever has the lock is this very goroutine
	return err
}

// History gives the oldest entry first.
func (p *Pool) History() ([]report.Entry, error) {
	entries, err := p.memory.book.Entries()
	if err := errors.Join(p.memory.unreadable, err); err != nil {
		return nil, fmt.Errorf(`the history cannot be read: %w; see "ecfs status"`, err)
	}
	all := make([]report.Entry, len(entries))
	for i, e := range entries {
		all[i] = report.Entry{Time: e.Time.Time(), Event: e.Event, Member: report.Nullable(e.Member), Text: e.Text}
	}
	return all, nil
}

// eachChange visits the records that differ from the metadata's; nil is one to delete. With take they then count as saved.
func (p *Pool) eachChange(take bool, visit func(key []byte, r format.Record)) {
	k := &p.memory
	if k.unreadable != nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	scrub, rebuild := k.scrub, k.rebuild
	if p.worker != nil {
		scrub, rebuild = p.worker.Memory()
	}
	if scrub != k.scrub {
		visit(format.ScrubKey(), new(scrub))
	}
	if rebuild != k.rebuild {
		visit(format.RebuildKey(), new(rebuild))
	}
	for _, m := range p.set.All() {
		if now := m.Memory(); now != k.members[m.ID] {
			visit(format.MemberMemoryKey(m.ID), new(now))
			if take {
				k.members[m.ID] = now
			}
		}
	}
	for id := range k.members {
		if take && p.set.Get(id) == nil {
			visit(format.MemberMemoryKey(id), nil)
			delete(k.members, id)
		}
	}
	if take {
		k.scrub, k.rebuild, k.saved = scrub, rebuild, p.machine.Clock.Now()
	}
}

// ride adds to a commit that is about to be made. History waits while metadata has no room to grow.
func (p *Pool) ride(batch *meta.Batch) {
	p.saveMemory(batch, p.worker == nil || p.store.HasRoomForMetadata())
}

func (p *Pool) saveMemory(batch *meta.Batch, withHistory bool) {
	p.eachChange(true, func(key []byte, r format.Record) {
		if r == nil {
			batch.Delete(key)
		} else {
			batch.Put(key, format.Marshal(r))
		}
	})
	if withHistory && p.memory.unreadable == nil {
		p.memory.book.Save(batch)
	}
}

// commitMemory writes nothing if all is saved already, or the pool is suspended.
func (p *Pool) commitMemory(w *commit.Writer) error {
	if p.lock.Hopeless() != nil {
		return p.lock.Failure()
	}
	batch := w.DB.Begin()
	p.saveMemory(batch, true)
	if err := w.Run(commit.Sequence{Batch: batch}); err != nil {
		return err
	}
	return w.CheckpointIfFull()
}

// memoryStep makes a commit for the memory alone, if one is due.
func (p *Pool) memoryStep() (worked bool) {
	k := &p.memory
	unsaved := k.unreadable == nil && k.book.Waiting() && p.store.HasRoomForMetadata()
	p.eachChange(false, func([]byte, format.Record) { unsaved = true })
	scrubbing, now := p.worker.Scrubbing(), p.machine.Clock.Now()
	k.mu.Lock()
	saved, scrubbed := k.saved, k.scrubbed
	k.mu.Unlock()
	if !unsaved || scrubbing && now.Sub(saved) < scrubSaving || p.lock.Hopeless() != nil {
		return false
	}
	err := p.lock.Do(func(w *commit.Writer) error {
		recent := func(t time.Time) bool { return now.Sub(t) <= awakeTime }
		// A commit makes stale a member that may yet simply resume.
		harmless := len(p.set.Standing(state.Down, state.Lapsed)) == 0
		worked = scrubbing || recent(scrubbed) || harmless && (recent(w.LastCommit) || recent(w.LastCheckpoint))
		if !worked {
			return nil
		}
		return p.commitMemory(w)
	})
	return worked && err == nil // the pool is closing, or the commit has failed it
}

// noteScrubbed follows the end of a scrub.
func (p *Pool) noteScrubbed() {
	for _, m := range p.set.Standing(state.In) {
		m.Scrubbed.Store(m.Errors())
	}
	p.memory.mu.Lock()
	defer p.memory.mu.Unlock()
	p.memory.scrubbed = p.machine.Clock.Now()
}
