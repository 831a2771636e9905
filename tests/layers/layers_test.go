package layers

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// layers lists the packages from the top down. Each may import only those on
// later lines. A package's own internal/ counts as part of it.
var layers = [][]string{
	{"cmd/ecfs"},
	{"internal/demo"},
	{"internal/daemon"},
	{"internal/control", "internal/show"},
	{"internal/engine", "internal/extract", "internal/compare", "fs/fuse"},
	{"fs", "internal/repair"},
	{"stripe"},
	{"journal"},
	{"internal/members", "internal/meta"},
	{"internal/disk", "internal/format", "internal/mounts"},
	{"coding"},
	{"arith"},
}

// forTests lists the trees that the product never imports, and that may import any layer.
var forTests = []string{"tests", "internal/sim", "internal/fstest", "internal/disk/simdisk"}

// library is the public part. Not even its tests use the rest.
var library = []string{"arith", "coding"}

// soleImporters confines a dependency to one package. Only tests/ may use it too, for its test suites.
var soleImporters = map[string]string{
	"github.com/hanwen/go-fuse":   "fs/fuse",
	"github.com/dgraph-io/badger": "internal/meta",
}

// source is one Go file, whatever its build constraints.
type source struct {
	name    string
	imports []string
}

func sources(t *testing.T) (all []source) {
	module := os.DirFS("../..")
	err := fs.WalkDir(module, ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case d.IsDir() && (strings.ContainsAny(d.Name()[:1], "._") || d.Name() == "testdata"):
			return fs.SkipDir // as the go command does
		case path.Ext(name) != ".go":
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join("../..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		s := source{name: name}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			s.imports = append(s.imports, imported)
		}
		all = append(all, s)
		return nil
	})
	if err != nil || len(all) == 0 {
		t.Fatalf("found %d files: %v", len(all), err)
	}
	return all
}

func within(name string, trees ...string) bool {
	return slices.ContainsFunc(trees, func(tree string) bool { return strings.HasPrefix(name+"/", tree+"/") })
}

func owner(dir string) string {
	dir, _, _ = strings.Cut(dir, "/internal/")
	return dir
}

// depth is -1 for a package that is in no layer.
func depth(dir string) int {
	return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, owner(dir)) })
}

func TestImportsPointDownward(t *testing.T) {
	for _, s := range sources(t) {
		dir := path.Dir(s.name)
		if within(dir, forTests...) || strings.HasSuffix(s.name, "_test.go") {
			continue
		}
		if depth(dir) < 0 {
			t.Errorf("%s is in no layer; add its package to this test and to docs/architecture.md", s.name)
		}
		for _, imported := range s.imports {
			if to, ours := strings.CutPrefix(imported, "ecfs/"); ours && owner(to) != owner(dir) && depth(to) <= depth(dir) {
				t.Errorf("%s imports %s, which is not in a layer below it", s.name, imported)
			}
		}
	}
}

func TestTheLibraryStandsAlone(t *testing.T) {
	for _, s := range sources(t) {
		for _, imported := range s.imports {
			if to, ours := strings.CutPrefix(imported, "ecfs/"); ours && within(s.name, library...) && !within(to, library...) {
				t.Errorf("%s imports %s, which is no part of the library", s.name, imported)
			}
		}
	}
}

func TestDependenciesAreConfined(t *testing.T) {
	all := sources(t)
	for dependency, importer := range soleImporters {
		used := false
		for _, s := range all {
			imports := slices.ContainsFunc(s.imports, func(imported string) bool { return within(imported, dependency) })
			if used = used || imports; imports && path.Dir(s.name) != importer && !within(s.name, "tests") {
				t.Errorf("%s imports %s, which only %s may", s.name, dependency, importer)
			}
		}
		if !used {
			t.Errorf("nothing imports %s, so its rule is out of date", dependency)
		}
	}
}
