package main

import (
	"archive/tar"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const treeName = "src"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// tree is an archive of Go's source: real names and sizes, most of them small.
type tree struct {
	archive string
	sums    map[string]uint32
}

// newTree packs all of the source, or below -size 1 the first part of it.
func (b *bench) newTree() *tree {
	root := os.DirFS(strings.TrimSpace(string(run("go", "env", "GOROOT"))))
	var names []string
	eachFile(root, func(name string) { names = append(names, name) })

	t := &tree{filepath.Join(b.scratch, "tree.tar"), map[string]uint32{}}
	out := get(os.Create(t.archive))
	archive := tar.NewWriter(out)
	for _, name := range names[:min(len(names), b.scaled(len(names)))] {
		data := get(fs.ReadFile(root, name))
		t.sums[name] = checksum(data)
		must(archive.WriteHeader(&tar.Header{Name: name, Size: int64(len(data)), Mode: 0o644, ModTime: get(fs.Stat(root, name)).ModTime()}))
		get(archive.Write(data))
	}
	must(archive.Close())
	must(out.Close())
	return t
}

func eachFile(root fs.FS, visit func(name string)) {
	must(fs.WalkDir(root, treeName, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			visit(name)
		}
		return err
	}))
}

func (t *tree) unpack(dir string) {
	run("tar", "--extract", "--no-same-owner", "--file", t.archive, "--directory", dir)
}

func (t *tree) read(dir string) {
	root, found := os.DirFS(dir), 0
	eachFile(root, func(name string) {
		if want, packed := t.sums[name]; !packed || checksum(get(fs.ReadFile(root, name))) != want {
			failf("%s in %s is not what was unpacked", name, dir)
		}
		found++
	})
	if found != len(t.sums) {
		failf("%s has %d of the %d files that were unpacked", dir, found, len(t.sums))
	}
}

func (t *tree) remove(dir string) { run("rm", "-r", filepath.Join(dir, treeName)) }
