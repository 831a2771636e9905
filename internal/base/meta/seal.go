package meta

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"

	"ecfs/internal/base/format"
)

// Given damaged files, Badger may drop keys in silence, or panic on a goroutine
// of its own. So it is never given any. A clean close checks its files and seals
// them with their checksums; opening compares those, and removes the seal before
// Badger starts. Without a seal that matches, the files are deleted unread.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// sumFiles describes every file in dir.
func sumFiles(dir string) ([]format.SealedFile, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	files := make([]format.SealedFile, len(entries))
	buf := make([]byte, 256<<10)
	for i, entry := range entries {
		if !entry.Type().IsRegular() {
			return nil, fmt.Errorf("%s is not a file", filepath.Join(dir, entry.Name()))
		}
		f, err := os.Open(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		sum := crc32.New(castagnoli)
		size, err := io.CopyBuffer(sum, struct{ io.Reader }{f}, buf) // hides WriteTo, which would ignore buf
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
		files[i] = format.SealedFile{Name: entry.Name(), Size: size, Sum: sum.Sum32()}
	}
	return files, nil
}

// matchingSeal gives the seal if the store is as the seal describes it, or else nil.
func (d *localDir) matchingSeal() *format.IndexSeal {
	var seal format.IndexSeal
	if !d.load(sealName, &seal) {
		return nil
	}
	if files, err := sumFiles(d.join(storeName)); err != nil || !slices.Equal(files, seal.Files) {
		return nil
	}
	return &seal
}

// seal vouches for a closed store, unless it rotted while it was open. Files that
// are just as in sound need no second look. Nothing but the seal is synced: a
// file that a power cut takes back no longer matches.
func (d *localDir) seal(at format.Position, sound []format.SealedFile) error {
	dir := d.join(storeName)
	files, err := sumFiles(dir)
	if err == nil {
		err = guarded(func() error { return verifyStore(dir, files, sound) })
	}
	if err != nil {
		return d.remove(storeName) // it costs a rebuild, and nothing else
	}
	return d.save(sealName, &format.IndexSeal{At: at, Files: files})
}

// verifyStore checks the tables by Badger's own checksums, and that the manifest
// names exactly those.
func verifyStore(dir string, files, sound []format.SealedFile) error {
	f, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if err != nil {
		return err
	}
	defer f.Close()
	manifest, _, err := badger.ReplayManifestFile(f, 0, badgerOptions(dir))
	if err != nil {
		return err
	}
	known := make(map[format.SealedFile]bool, len(sound))
	for _, file := range sound {
		known[file] = true
	}
	for _, file := range files {
		id, isTable := table.ParseFileID(file.Name)
		if !isTable {
			continue
		}
		if _, listed := manifest.Tables[id]; !listed {
			return fmt.Errorf("%w: the manifest lacks %s", format.ErrCorrupt, file.Name)
		}
		delete(manifest.Tables, id)
		if !known[file] {
			if err := verifyStoreTable(filepath.Join(dir, file.Name)); err != nil {
				return err
			}
		}
	}
	if len(manifest.Tables) > 0 {
		return fmt.Errorf("%w: %d tables are missing", format.ErrCorrupt, len(manifest.Tables))
	}
	return nil
}

func verifyStoreTable(path string) error {
	mapped, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer mapped.Fd.Close()
	defer z.Munmap(mapped.Data) //nolint:errcheck // it was only read
	t, err := table.OpenTable(mapped, table.Options{ChkMode: options.NoVerification})
	if err != nil {
		return err
	}
	return t.VerifyChecksum()
}

// guarded turns the panics and faults of reading damaged mappings into an error.
func guarded(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", format.ErrCorrupt, p)
		}
	}()
	return fn()
}
