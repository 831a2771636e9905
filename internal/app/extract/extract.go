// Package extract copies a file tree into an ordinary directory, as cp -a would.
//
// It makes everything itself, by a single name in a directory that it holds
// open, and no other user can enter a directory until it is complete. So no name
// or link in the tree can lead it elsewhere. It holds one directory at a time,
// so any depth will do.
package extract

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ecfs/fs"
)

// Report says what was copied. Paths are from the root, written by fs.Escape.
type Report struct {
	Files int64 `json:"files"` // names of anything but directories
	Bytes int64 `json:"bytes"` // of data, without holes
	// Lost lists what could not be read in full. The missing parts of a file are holes.
	Lost []string `json:"lost"`
	// Warnings lists owners, attributes and special files that the target refused.
	Warnings []string `json:"warnings"`
}

const (
	listingStep  = 64
	mostWarnings = 100
)

// To copies all of f into dir, which it creates, or else needs to be empty. An
// error means that the target could not be written, and ends the copy.
func To(f *fs.FS, dir string) (Report, error) {
	x := extractor{fs: f, buffer: make([]byte, 1<<20), report: Report{Lost: []string{}, Warnings: []string{}}}
	root, err := openEmpty(dir)
	if err != nil {
		return x.report, err
	}
	defer root.Close()
	x.links = linkFarm{root: int(root.Fd()), fd: -1, lost: map[fs.Ino]bool{}}
	err = errors.Join(x.copyTree(int(root.Fd())), x.links.remove())
	if err == nil {
		err = x.finishRoot(int(root.Fd()))
	}
	if x.unreported > 0 {
		x.report.Warnings = append(x.report.Warnings, fmt.Sprintf("and %d more", x.unreported))
	}
	slices.Sort(x.report.Lost)
	if err != nil {
		return x.report, fmt.Errorf("cannot extract to %s: %w", dir, err)
	}
	return x.report, nil
}

func openEmpty(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, fmt.Errorf("cannot create %s: %w", dir, err)
	}
	root, err := os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	if _, err = root.Readdirnames(1); err == nil {
		err = fmt.Errorf("%s is not empty, and was left untouched; name an empty or a new directory", dir)
	}
	if !errors.Is(err, io.EOF) {
		return nil, errors.Join(err, root.Close())
	}
	return root, nil
}

type extractor struct {
	fs     *fs.FS
	buffer []byte
	links  linkFarm

	stack []level
	dir   int // open on the last level

	report     Report
	unreported int // warnings
}

// level is a directory that is being copied.
type level struct {
	name string
	attr fs.Attr
	next fs.Cursor
	copy identity
}

// identity tells directories of the target apart.
type identity struct{ device, inode uint64 }

func identify(fd int) (identity, error) {
	var st unix.Stat_t
	err := unix.Fstat(fd, &st)
	return identity{uint64(st.Dev), st.Ino}, err //nolint:unconvert // Dev is narrower on some architectures
}

func openDir(at int, name string) (int, error) {
	return unix.Openat(at, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
}

// path names an entry of the current directory, or with "." that directory.
func (x *extractor) path(name string) string {
	var names []string
	for _, l := range x.stack[min(1, len(x.stack)):] {
		names = append(names, l.name)
	}
	if name != "." || len(names) == 0 {
		names = append(names, name)
	}
	return fs.Escape(strings.Join(names, "/"))
}

func (x *extractor) lose(name string) { x.report.Lost = append(x.report.Lost, x.path(name)) }

func (x *extractor) warn(name, what string, err error) {
	switch {
	case err == nil:
	case len(x.report.Warnings) == mostWarnings:
		x.unreported++
	default:
		x.report.Warnings = append(x.report.Warnings, fmt.Sprintf("%s: cannot keep %s: %v", x.path(name), what, err))
	}
}

func (x *extractor) copyTree(root int) error {
	// Until the end, the root admits nobody else and passes on no ACL. A target
	// that refuses this is reported when the root gets its own attributes.
	_ = unix.Fremovexattr(root, fs.DefaultACL)
	_ = unix.Fremovexattr(root, fs.AccessACL)
	_ = unix.Fchmod(root, 0o700)
	x.dir = -1
	defer func() { _ = unix.Close(x.dir) }() // a directory has nothing to flush
	if err := x.enter(root, ".", fs.Attr{Ino: fs.Root}); err != nil {
		return err
	}
	for {
		depth := len(x.stack)
		entries, err := x.fs.ReadDir(x.stack[depth-1].attr.Ino, x.stack[depth-1].next, listingStep)
		if len(entries) == 0 {
			if err != nil {
				x.lose(".")
			}
			if depth == 1 {
				return nil
			}
			if err := x.leave(); err != nil {
				return fmt.Errorf("%s: %w", x.path("."), err)
			}
		}
		for _, e := range entries {
			x.stack[depth-1].next = e.Next
			if err := x.copyEntry(e); err != nil {
				return fmt.Errorf("%s: %w", x.path(e.Name), err)
			}
			if len(x.stack) > depth {
				break
			}
		}
	}
}

func (x *extractor) copyEntry(e fs.DirEntry) error {
	if e.IsDot() {
		return nil
	}
	a, err := x.fs.GetAttr(e.Ino)
	switch {
	case err != nil || a.Mode.IsDir() && !x.isChild(a.Ino):
		x.lose(e.Name)
		return nil
	case a.Mode.IsDir():
		if err := unix.Mkdirat(x.dir, e.Name, 0o700); err != nil {
			return err
		}
		return x.enter(x.dir, e.Name, a)
	case a.Links > 1:
		return x.copyLinked(e.Name, a)
	}
	_, err = x.copyFile(e.Name, a)
	return err
}

// isChild keeps a damaged tree from leading round in a circle.
func (x *extractor) isChild(dir fs.Ino) bool {
	parent, err := x.fs.Lookup(dir, "..")
	if err != nil {
		return false
	}
	x.fs.Forget(parent.Ino, 1)
	return parent.Ino == x.stack[len(x.stack)-1].attr.Ino
}

func (x *extractor) enter(at int, name string, a fs.Attr) error {
	fd, err := openDir(at, name)
	if err != nil {
		return err
	}
	_ = unix.Close(x.dir)
	x.dir = fd
	id, err := identify(fd)
	x.stack = append(x.stack, level{name: name, attr: a, copy: id})
	return err
}

// leave goes up, and gives the directory that is now complete its attributes.
func (x *extractor) leave() error {
	parent, err := openDir(x.dir, "..")
	if err != nil {
		return err
	}
	_ = unix.Close(x.dir)
	left := x.stack[len(x.stack)-1]
	x.dir, x.stack = parent, x.stack[:len(x.stack)-1]
	if id, err := identify(parent); err != nil || id != x.stack[len(x.stack)-1].copy {
		return errors.Join(errors.New("a directory was moved during the copy"), err)
	}
	x.copyAttributes(x.dir, left.name, left.attr)
	return nil
}

func (x *extractor) finishRoot(root int) error {
	a, err := x.fs.GetAttr(fs.Root)
	if err != nil {
		return err
	}
	x.copyAttributes(root, ".", a)
	return unix.Syncfs(root)
}
