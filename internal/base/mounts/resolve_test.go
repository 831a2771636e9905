package mounts

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func linkedTree(t *testing.T) string {
	home, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(home)
	if err := errors.Join(os.MkdirAll("a/b", 0o700), os.Symlink("a/b", "deep"), os.Symlink(home+"/gone", "dangling"),
		os.Symlink("loop", "loop"), os.Symlink("/", "a/out")); err != nil {
		t.Fatal(err)
	}
	return home
}

func TestResolve(t *testing.T) {
	home := linkedTree(t)
	for typed, want := range map[string]string{
		".": "", "a//b/": "/a/b", "deep/..": "/a", "deep/new, dir": "/a/b/new, dir", "dangling/x": "/gone/x", home + "/deep": "/a/b",
	} {
		if got, err := Resolve(typed); err != nil || got != home+want {
			t.Errorf("%s: got %s, %v; want %s", typed, got, err, home+want)
		}
	}
	if _, err := Resolve("loop"); !errors.Is(err, syscall.ELOOP) {
		t.Errorf("a loop gave %v", err)
	}
}

// The table says that these links are not to be looked at, so they are not followed.
func TestResolveTouchesNoMount(t *testing.T) {
	home := linkedTree(t)
	table := Table{{Point: "/"}, {Point: home + "/deep"}, {Point: home + "/a", Type: PoolType}}
	for _, path := range []string{"deep", "a/out"} {
		got, err := table.resolve(path, func(p string) bool { return table.holding(p).Type == PoolType })
		if err != nil || got != home+"/"+path {
			t.Errorf("%s: got %s, %v", path, got, err)
		}
	}
}

func TestHoldingTakesTheInnermostAndTopmost(t *testing.T) {
	table := Table{{Point: "/srv", Device: "under"}, {Point: "/", Device: "root"}, {Point: "/srv/a", Device: "inner"}, {Point: "/srv", Device: "over"}}
	for path, want := range map[string]Device{"/srv": "over", "/srv/ab": "over", "/srv/a/b": "inner", "/srvx": "root"} {
		if got := table.holding(path).Device; got != want {
			t.Errorf("%s is in %s, want %s", path, got, want)
		}
	}
}
