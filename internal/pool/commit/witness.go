package commit

import (
	"log/slog"
	"slices"

	"ecfs/internal/base/format"
	"ecfs/internal/base/guard"
	"ecfs/internal/base/index"
	"ecfs/internal/base/members"
	"ecfs/internal/base/state"
)

// These say how far back a note can tell that members are an old state of its history.
const (
	indexEpochs = 64
	guardEpochs = 8192
)

// Witness notes on this machine how far the pool has come, whenever a member is
// left behind, so that such a member cannot later pass for the whole pool. The
// note beside the index can also vouch for half of the members. That of the guard
// can only refuse, and outlives the index.
type Witness struct {
	index index.Index
	guard guard.Notes
	log   *slog.Logger

	// Indexed is the note beside the index, and is zero if there is none.
	Indexed    format.Witness
	history    []format.EpochID
	superseded []format.EpochID
	current    []*members.Member // as of the last note, or since
}

// NewWitness reads the note beside the index. The guard may be nil.
func NewWitness(x index.Index, notes guard.Notes, log *slog.Logger) *Witness {
	n := &Witness{index: x, guard: notes, log: log}
	n.Indexed, _ = x.Witness()
	return n
}

// Testimony is what this machine's notes say of the members that a mount has found.
type Testimony struct {
	// Agrees says that the note beside the index is of this very history.
	Agrees bool
	// Later is a commit that the pool has reached here, and these members have not, or 0.
	Later format.Commit
}

// Hear compares the notes with the recovered pool, before it has begun an epoch.
func (n *Witness) Hear(w *Writer) (t Testimony, err error) {
	at := w.Journal.At()
	if len(n.Indexed.Epochs) > 0 {
		t.Agrees, err = w.Journal.Descends(n.Indexed.At)
	}
	if !t.Agrees && slices.Contains(n.Indexed.Epochs, at.Epoch) {
		t.Later = n.Indexed.At.Commit
	}
	n.Indexed.Epochs = withEpoch(n.Indexed.Epochs, at.Epoch)
	if n.guard == nil || err != nil {
		return t, err
	}

	view := w.Members.View()
	found := func(p format.KnownPath) bool { return view.Get(p.Member).Attached }
	inPlace := func(p format.KnownPath) bool { return found(p) && view.Get(p.Member).Path == p.Path }
	for _, note := range n.guard.Load(w.Members.Pool) {
		descends, err := w.Journal.Descends(note.At)
		// Members that were current, and yet are older, are a copy. Only in the places of the original can they mislead.
		some, here := slices.ContainsFunc(note.Current, found), slices.ContainsFunc(note.Current, inPlace)
		all := !slices.ContainsFunc(note.Current, func(p format.KnownPath) bool { return !found(p) })
		switch {
		case err != nil:
			return t, err
		case descends && here:
			n.superseded = append(n.superseded, note.At.Epoch)
		case !descends && slices.Contains(note.Epochs, at.Epoch) && (!some || here && !all):
			t.Later = max(t.Later, note.At.Commit)
		}
	}
	n.history = []format.EpochID{at.Epoch}
	from, to := format.EpochKeys()
	return t, w.DB.Scan(from, to, func(key, _ []byte) bool {
		n.history = append(n.history, format.ParseEpochKey(key))
		return len(n.history) < guardEpochs
	})
}

func withEpoch(epochs []format.EpochID, epoch format.EpochID) []format.EpochID {
	if slices.Contains(epochs, epoch) {
		return epochs
	}
	return append(slices.Clip(epochs[max(0, len(epochs)+1-indexEpochs):]), epoch)
}

// Write notes the last commit. A nil Witness notes nothing.
func (n *Witness) Write(w *Writer) {
	if n == nil {
		return
	}
	at := w.Journal.At()
	n.Indexed, n.current = format.Witness{At: at, Epochs: withEpoch(n.Indexed.Epochs, at.Epoch)}, w.Members.Standing(state.In, state.Down)
	if err := n.index.SetWitness(n.Indexed); err != nil {
		n.log.Warn("the index could not note the pool's state", "error", err)
	}
	if n.guard == nil {
		return
	}
	note := format.Witness{At: at, Epochs: append(slices.Clip(n.history), at.Epoch)}
	for _, m := range n.current {
		note.Current = append(note.Current, format.KnownPath{Member: m.ID, Path: m.Path()})
	}
	if err := n.guard.Save(w.Members.Pool, note, n.superseded); err != nil {
		n.log.Warn("this machine could not note the pool's state", "error", err)
	}
}

func (n *Witness) afterCommit(w *Writer) {
	leftBehind := n != nil && slices.ContainsFunc(n.current, func(m *members.Member) bool { return m.State().Standing == state.Out })
	// If all members are Joining, none has the commit before the checkpoint that follows.
	if leftBehind && len(w.Members.Standing(state.In, state.Down)) > 0 {
		n.Write(w)
	}
}

func (n *Witness) afterCheckpoint(w *Writer) {
	if n == nil {
		return
	}
	for _, m := range w.Members.Standing(state.In) {
		if !slices.Contains(n.current, m) {
			n.current = append(n.current, m)
		}
	}
}
