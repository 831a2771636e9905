// Package guard keeps, on the local machine, notes of how far each pool has come,
// so that members which were left behind cannot later pass for the whole pool.
//
// The notes are state, not cache: no cleaner removes them. They can only refuse
// a mount, so one that is missing, damaged or late costs no more than that guard.
package guard

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"ecfs/internal/base/format"
)

const (
	// mostNotes bounds those of one pool. There are several only for its copies.
	mostNotes = 16
	// mostBytes bounds one note.
	mostBytes = 1 << 20
	deadline  = 2 * time.Second
)

// Notes has one note for each epoch of a pool that nothing has superseded.
type Notes interface {
	Load(format.PoolID) []format.Witness
	// Save durably replaces the note of the same epoch, and then removes those of some others.
	Save(pool format.PoolID, note format.Witness, superseded []format.EpochID) error
}

// Dir is Notes in a directory, which is made when it is needed.
type Dir struct {
	Path string
	// busy is held by a call until it ends, even after its deadline.
	busy sync.Mutex
}

var errLate = errors.New("no answer within the deadline")

// promptly gives up on a disk that hangs.
func promptly[T any](d *Dir, call func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	var none T
	if !d.busy.TryLock() {
		return none, errLate
	}
	done := make(chan result, 1)
	go func() {
		value, err := call()
		d.busy.Unlock()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-time.After(deadline):
		return none, errLate
	}
}

func (d *Dir) of(pool format.PoolID) string { return filepath.Join(d.Path, pool.String()) }

func name(epoch format.EpochID) string { return fmt.Sprintf("%016x", uint64(epoch)) }

// files lists a pool's notes, the newest first.
func (d *Dir) files(pool format.PoolID) (all []os.FileInfo) {
	entries, _ := os.ReadDir(d.of(pool)) // there may be none yet
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() && info.Size() <= mostBytes && len(info.Name()) == len(name(0)) {
			all = append(all, info)
		}
	}
	slices.SortFunc(all, func(a, b os.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	return all
}

// Load implements Notes.
func (d *Dir) Load(pool format.PoolID) []format.Witness {
	notes, _ := promptly(d, func() (notes []format.Witness, _ error) {
		for _, info := range d.files(pool) {
			var note format.Witness
			if b, err := os.ReadFile(filepath.Join(d.of(pool), info.Name())); err == nil && format.UnmarshalLocal(b, pool, &note) == nil {
				notes = append(notes, note)
			}
		}
		return notes, nil
	})
	return notes
}

// Save implements Notes.
func (d *Dir) Save(pool format.PoolID, note format.Witness, superseded []format.EpochID) error {
	contents := format.MarshalLocal(pool, &note)
	_, err := promptly(d, func() (struct{}, error) {
		err := replace(filepath.Join(d.of(pool), name(note.At.Epoch)), contents)
		for i, info := range d.files(pool) {
			old := slices.ContainsFunc(superseded, func(epoch format.EpochID) bool { return name(epoch) == info.Name() })
			if err == nil && (old || i >= mostNotes) && info.Name() != name(note.At.Epoch) {
				err = os.Remove(filepath.Join(d.of(pool), info.Name()))
			}
		}
		return struct{}{}, err
	})
	return err
}

// replace writes a file atomically and durably.
func replace(path string, contents []byte) error {
	dir, draft := filepath.Dir(path), path+".new"
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(draft, contents, 0o600)); err != nil {
		return err
	}
	if err := syncPath(draft); err != nil {
		return err
	}
	return errors.Join(os.Rename(draft, path), syncPath(dir), syncPath(filepath.Dir(dir)))
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Memory is Notes for tests, of one pool. The zero value has none.
type Memory struct{ notes []format.Witness }

// Load implements Notes.
func (m *Memory) Load(format.PoolID) []format.Witness { return slices.Clone(m.notes) }

// Save implements Notes.
func (m *Memory) Save(_ format.PoolID, note format.Witness, superseded []format.EpochID) error {
	m.notes = append(slices.DeleteFunc(m.notes, func(old format.Witness) bool {
		return old.At.Epoch == note.At.Epoch || slices.Contains(superseded, old.At.Epoch)
	}), note)
	return nil
}
