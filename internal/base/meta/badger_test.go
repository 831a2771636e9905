package meta

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/format"
)

const filledKeys = 500

// filledIndex is open, and has a table on disk.
func filledIndex(t *testing.T) (Index, string) {
	dir := t.TempDir()
	x := mustOpen(t, dir)
	must(t, x.Rebuild(numbered(filledKeys)))
	must(t, x.SetWitness(format.Witness{At: testPosition}))
	return x, dir
}

func copyDir(t *testing.T, dir string) string {
	to := t.TempDir()
	must(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

func reopensEmpty(t *testing.T, dir string) {
	t.Helper()
	x := mustOpen(t, dir)
	wantEmpty(t, x)
	must(t, x.Close(nil))
}

func TestDamageToAnyClosedFile(t *testing.T) {
	x, dir := filledIndex(t)
	must(t, x.Close(&testPosition))
	x = mustOpen(t, copyDir(t, dir))
	wantPosition(t, x, true)
	must(t, x.Close(nil))

	var names []string
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	if len(names) < 5 {
		t.Fatalf("the index has only %q", names)
	}
	for _, name := range names {
		whole, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		flipped := bytes.Clone(whole)
		flipped[len(whole)/2] ^= 1
		for how, contents := range map[string][]byte{"flipped": flipped, "cut": whole[:len(whole)-1], "removed": nil} {
			t.Run(name+" "+how, func(t *testing.T) {
				damaged := copyDir(t, dir)
				must(t, os.Remove(filepath.Join(damaged, name)))
				if contents != nil {
					must(t, os.WriteFile(filepath.Join(damaged, name), contents, 0o600))
				}
				x := mustOpen(t, damaged)
				defer x.Close(nil)
				if _, ok := x.Witness(); ok == (name == witnessName) {
					t.Errorf("there is a witness: %v", ok)
				}
				if name == witnessName {
					same(t, scanned(t, New(x), nil, nil, 0), drain(numbered(filledKeys)))
				} else {
					wantEmpty(t, x)
				}
			})
		}
	}
}

// rot overwrites part of the store's only file that matches pattern.
func rot(t *testing.T, dir, pattern string, change func([]byte)) {
	paths, err := filepath.Glob(filepath.Join(dir, storeName, pattern))
	if err != nil || len(paths) != 1 {
		t.Fatalf("found %q, %v", paths, err)
	}
	b, err := os.ReadFile(paths[0])
	must(t, err)
	change(b)
	f, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
	must(t, err)
	_, err = f.Write(b)
	must(t, errors.Join(err, f.Close()))
}

func flipValue(b []byte) { b[bytes.Index(b, numberedValue(100))] ^= 1 }

func TestRotFoundByAReader(t *testing.T) {
	x, dir := filledIndex(t)
	rot(t, dir, "*.sst", flipValue)
	db := New(x)
	if value, _, err := db.Get(numberedKey(100)); !errors.Is(err, format.ErrCorrupt) {
		t.Errorf("Get gave %q, %v", value, err)
	}
	if err := db.Scan(nil, nil, func(_, _ []byte) bool { return true }); !errors.Is(err, format.ErrCorrupt) {
		t.Errorf("Scan gave %v", err)
	}
	rot(t, dir, "*.sst", func(b []byte) { copy(b[bytes.Index(b, numberedValue(100)[1:])-1:], numberedValue(100)) })
	must(t, x.Close(&testPosition))
	reopensEmpty(t, dir)
}

func TestRotWhileOpenIsNotSealed(t *testing.T) {
	for name, damage := range map[string]func(*testing.T, string){
		"value":    func(t *testing.T, dir string) { rot(t, dir, "*.sst", flipValue) },
		"footer":   func(t *testing.T, dir string) { rot(t, dir, "*.sst", func(b []byte) { clear(b[len(b)-4096:]) }) },
		"manifest": func(t *testing.T, dir string) { rot(t, dir, "MANIFEST", func(b []byte) { clear(b[8:]) }) },
	} {
		t.Run(name, func(t *testing.T) {
			x, dir := filledIndex(t)
			damage(t, dir)
			must(t, x.Close(&testPosition))
			reopensEmpty(t, dir)
		})
	}
}

func TestCrashAfterOpening(t *testing.T) {
	x, dir := filledIndex(t)
	must(t, x.Close(&testPosition))
	x = mustOpen(t, dir)
	defer x.Close(nil)
	if _, err := os.Stat(filepath.Join(dir, sealName)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the seal of an open index: %v", err)
	}
	reopensEmpty(t, copyDir(t, dir))
}

func TestAnotherPoolsIndex(t *testing.T) {
	x, dir := filledIndex(t)
	must(t, x.Close(&testPosition))
	x, err := OpenIndex(dir, testPool+1)
	must(t, err)
	defer x.Close(nil)
	wantEmpty(t, x)
	if w, ok := x.Witness(); ok {
		t.Errorf("it has the other pool's witness %v", w)
	}
}

func TestIndexInUse(t *testing.T) {
	x, dir := filledIndex(t)
	defer x.Close(nil)
	if _, err := OpenIndex(dir, testPool); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second open gave %v", err)
	}
	same(t, scanned(t, New(x), nil, nil, 0), drain(numbered(filledKeys)))
}

func TestDirectoryIsPrivateAndOthersFilesStay(t *testing.T) {
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "empty"), 0o755))
	must(t, os.WriteFile(filepath.Join(root, "MANIFEST"), []byte("mine"), 0o600))
	must(t, os.Chmod(root, 0o755))
	for _, dir := range []string{"a/b", "empty", "."} {
		reopensEmpty(t, filepath.Join(root, dir))
	}
	for name, want := range map[string]fs.FileMode{"a": 0o700, "a/b": 0o700, "empty": 0o700, storeName: 0o700, ".": 0o755, "MANIFEST": 0o600} {
		info, err := os.Stat(filepath.Join(root, name))
		must(t, err)
		if info.Mode().Perm() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode().Perm(), want)
		}
	}
}

// Run it as root, inside "unshare --mount", with ECFS_TEST_MOUNTS=1.
func TestFullDisk(t *testing.T) {
	if os.Getenv("ECFS_TEST_MOUNTS") == "" {
		t.Skip("it mounts a tmpfs; set ECFS_TEST_MOUNTS=1")
	}
	dir := t.TempDir()
	must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=160m"))
	defer func() { must(t, unix.Unmount(dir, 0)) }()
	ballast := filepath.Join(dir, "ballast")
	fill := func() {
		if err := os.WriteFile(ballast, make([]byte, 160<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
			t.Fatalf("filling the disk gave %v", err)
		}
	}
	wantFull := func(err error) {
		t.Helper()
		if !errors.Is(err, ErrIndexFull) {
			t.Fatalf("got %v, want ErrIndexFull", err)
		}
	}
	x := mustOpen(t, dir)
	wantFull(x.Rebuild(numbered(5_000_000)))
	must(t, x.Rebuild(numbered(10)))
	db := New(x)
	db.Put(numberedKey(10), numberedValue(10))
	db.Freeze().Commit()
	fill()
	wantFull(db.Settle())
	same(t, drain(db.Recent()), slices.Delete(drain(numbered(11)), 0, 10))
	must(t, os.Remove(ballast))
	must(t, db.Settle())
	same(t, scanned(t, db, nil, nil, 0), drain(numbered(11)))
	fill()
	must(t, x.Close(&testPosition))
	_, err := OpenIndex(dir, testPool)
	wantFull(err)
	must(t, os.Remove(ballast))
	reopensEmpty(t, dir)
}

// Between fork and exec, a hook or fusermount3 has a copy of every descriptor, and so of every flock.
func TestAForkedChildKeepsNobodyOut(t *testing.T) {
	x, dir := filledIndex(t)
	fork := func() {
		links, err := filepath.Glob("/proc/self/fd/*")
		must(t, err)
		for _, link := range links {
			if target, _ := os.Readlink(link); strings.HasPrefix(target, dir) {
				fd, err := strconv.Atoi(filepath.Base(link))
				must(t, err)
				fd, err = unix.Dup(fd)
				must(t, err)
				t.Cleanup(func() { must(t, unix.Close(fd)) })
			}
		}
	}
	db := New(x)
	db.Put([]byte("key"), []byte("value"))
	db.Freeze().Commit()
	fork()
	must(t, db.Settle())
	fork()
	must(t, x.Rest())
	must(t, x.Close(&testPosition))
	x = mustOpen(t, dir)
	wantPosition(t, x, true)
	must(t, x.Close(nil))
}
