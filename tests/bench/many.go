package main

import (
	"bytes"
	"ecfs/internal/pool/report"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"
)

const (
	filesPerDirectory = 1000
	smallFileSize     = 100
	fileWorkers       = 4                // one alone would mostly wait for the kernel to switch to the server and back
	idleAfter         = 13 * time.Second // by when the index's process has ended
	idleWindow        = 10 * time.Second
)

// smallFiles is a tree of numbered files, each with contents of its own.
type smallFiles struct {
	root  string
	count int
}

func smallContents(number int) []byte {
	return noise()[blockSize+number%(noiseSize-blockSize-smallFileSize):][:smallFileSize]
}

// eachDirectory gives visit a directory, and the range of the numbers that belong in it.
func (s smallFiles) eachDirectory(visit func(dir string, first, end int)) {
	together(fileWorkers, func(worker int) {
		for first := worker * filesPerDirectory; first < s.count; first += fileWorkers * filesPerDirectory {
			visit(filepath.Join(s.root, "from"+strconv.Itoa(first)), first, min(first+filesPerDirectory, s.count))
		}
	})
}

func (s smallFiles) create() {
	s.eachDirectory(func(dir string, first, end int) {
		mkdir(dir)
		for n := first; n < end; n++ {
			file := get(os.Create(filepath.Join(dir, strconv.Itoa(n))))
			get(file.Write(smallContents(n)))
			dropCached(file, 0, 0)
			must(file.Close())
		}
	})
}

// list asks for what ls -l does.
func (s smallFiles) list() {
	s.eachDirectory(func(dir string, first, end int) {
		entries := get(os.ReadDir(dir))
		if len(entries) != end-first {
			failf("%s lists %d of the %d files that were made", dir, len(entries), end-first)
		}
		for _, entry := range entries {
			if size := get(entry.Info()).Size(); size != smallFileSize {
				failf("%s in %s has %d bytes; %d were written", entry.Name(), dir, size, smallFileSize)
			}
		}
	})
}

// verify reads one file in every so many.
func (s smallFiles) verify(every int) {
	s.eachDirectory(func(dir string, first, end int) {
		for n := first; n < end; n += every {
			if path := filepath.Join(dir, strconv.Itoa(n)); !bytes.Equal(get(os.ReadFile(path)), smallContents(n)) {
				failf("%s is not what was written", path)
			}
		}
	})
}

func (s smallFiles) remove() {
	s.eachDirectory(func(dir string, _, _ int) { must(os.RemoveAll(dir)) })
}

func fileRows(t *trial) {
	files := smallFiles{t.point, t.amount}
	t.change("create", files.create)
	t.unmount()
	t.measure("mount", func() { t.mount() })
	if t.wants("restart") {
		t.unmount()
		t.measure("restart", t.mountAndList)
	}
	if t.wants("idle") && !t.usual {
		t.measureIdle()
	}
	if t.wants("list") {
		t.measure("list", files.list)
	}
	if t.fresh("scrub") {
		t.measure("scrub", func() { t.do("scrub") })
	}
	if t.wants("recover") {
		t.kill()
		t.measure("recover", t.mountAndList)
	}
	t.unmount()
	if t.wants("check") {
		t.measure("check", t.check)
	}
	if t.wants("extract") && t.usual { // the larger size would mostly time the filesystem that receives the files
		copies := smallFiles{t.point + ".extracted", t.amount}
		t.measure("extract", func() { run(programName, slices.Concat([]string{"extract", "--to", copies.root}, t.members)...) })
		copies.verify(1)
	}
	if t.wants("reindex") {
		must(os.RemoveAll(t.index))
		t.measure("reindex", t.mountAndList)
	} else {
		t.mount()
	}
	files.verify(100)
	if t.wants("fsync") || t.wants("admit") {
		t.measureAdmission()
	}
	if t.fresh("delete") {
		t.change("delete", files.remove)
	}
}

func (t *trial) mountAndList() {
	t.mount()
	get(os.ReadDir(t.point))
}

func (t *trial) check() {
	var report report.Check
	must(json.Unmarshal(run(programName, slices.Concat([]string{"check", "--json"}, t.members)...), &report))
	if report.Files != int64(t.amount) {
		failf("check found %d of the %d files that were made", report.Files, t.amount)
	}
}

func (t *trial) measureIdle() {
	pid := *t.status().PID
	time.Sleep(idleAfter)
	before := processorTime(pid)
	c := watched(func() { time.Sleep(idleWindow) })
	share := (processorTime(pid) - before).Seconds() / c.time.Seconds()
	*t.idle = append(*t.idle, []string{t.size(), c.peak.String(), number(100 * share)})
}
