package mounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const (
	maxLinks = 40 // as in the kernel
	// patience is how long a filesystem may take to answer before it counts as hung.
	patience = 2 * time.Second
)

// Resolve makes a path absolute and follows its symlinks. Names that are
// missing, or on a disk that fails or hangs, stay as they were typed: such a
// path must still name its member.
func Resolve(path string) (string, error) {
	table, err := Read()
	if err != nil {
		return "", err
	}
	return table.resolve(path, func(string) bool { return false })
}

// ResolveAll is Resolve for each path.
func ResolveAll(paths []string) ([]string, error) {
	resolved := make([]string, len(paths))
	for i, path := range paths {
		var err error
		if resolved[i], err = Resolve(path); err != nil {
			return nil, err
		}
	}
	return resolved, nil
}

// resolve looks at no mount point, and at no path for which avoid is true.
func (t Table) resolve(path string, avoid func(string) bool) (string, error) {
	if path == "" {
		return "", errors.New("an empty string is not a path")
	}
	at := "/"
	if !filepath.IsAbs(path) {
		var err error
		if at, err = syscall.Getwd(); err != nil { // os.Getwd would stat the directory
			return "", fmt.Errorf("cannot tell where %s is, as the working directory is gone: %w", path, err)
		}
	}
	links, hung := 0, false
	for rest := path; rest != ""; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(at, name)
		target := ""
		if _, mounted := t.At(next); !mounted && !hung && name != "" && name != "." && name != ".." && !avoid(next) {
			var answered bool
			target, answered = promptly(func() string {
				link, _ := os.Readlink(next)
				return link
			})
			hung = !answered
		}
		if target == "" {
			at = next
			continue
		}
		if links++; links > maxLinks {
			return "", fmt.Errorf("%s: %w", path, syscall.ELOOP)
		}
		if rest = target + "/" + rest; filepath.IsAbs(target) {
			at = "/"
		}
	}
	return at, nil
}

// promptly abandons a call that hangs.
func promptly[T any](call func() T) (result T, answered bool) {
	done := make(chan T, 1)
	go func() { done <- call() }()
	select {
	case result = <-done:
		return result, true
	case <-time.After(patience):
		return result, false
	}
}
