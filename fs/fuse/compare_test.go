package fuse_test

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// operation does the same under any root, and describes what it saw.
type operation struct {
	name string
	run  func(root string) (result string, err error)
}

// TestSameAsAnOrdinaryDirectory does random operations, as root and as other users.
func TestSameAsAnOrdinaryDirectory(t *testing.T) {
	needKernel(t, 6, 1, "FALLOC_FL_ZERO_RANGE in FUSE, and "+privilegeRules)
	defer unix.Umask(unix.Umask(0o022))
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			m, reference := newMount(t), openDir(t)
			g := generator{Rand: rand.New(rand.NewPCG(seed, 0)), reference: reference}
			g.probe(t)
			for _, root := range []string{reference, m.dir} {
				ok(t, os.Chmod(root, 0o777))
			}
			succeeded := 0
			for i := range 2500 {
				op, user := g.operation(), g.user()
				want, wantErr := as(user, op, reference)
				got, err := as(user, op, m.dir)
				if got != want || fmt.Sprint(err) != fmt.Sprint(wantErr) {
					t.Fatalf("operation %d, %s by user %d: got %q, %v; want %q, %v", i, op.name, user, got, err, want, wantErr)
				}
				if wantErr == nil {
					succeeded++
				}
				if g.IntN(10) == 0 {
					m.do("step")
				}
				if i%500 == 499 {
					m.remount()
				}
				if i%50 == 49 {
					if got, want := describe(t, m.dir), describe(t, reference); got != want {
						t.Fatalf("after operation %d:\n%s\nwant:\n%s", i, got, want)
					}
				}
			}
			if succeeded < 500 {
				t.Fatalf("only %d operations succeeded", succeeded)
			}
		})
	}
}

// as runs an operation on a thread with the user's ids and no rights over files.
func as(user int, op operation, root string) (string, error) {
	if user != os.Geteuid() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		become := func(id int) { _, _ = unix.Setfsgid(id), unix.Setfsuid(id) } // they report no errors
		become(user)
		defer become(0)
	}
	return op.run(root)
}

type generator struct {
	*rand.Rand
	reference string
	modes     []uint32 // of fallocate
}

// probe finds what the reference can do.
func (g *generator) probe(t *testing.T) {
	file, err := os.CreateTemp(g.reference, "")
	ok(t, err)
	defer os.Remove(file.Name())
	defer file.Close()
	for name, value := range map[string][]byte{"user.probe": nil, "system.posix_acl_access": g.acl()} {
		if err := unix.Setxattr(file.Name(), name, value, 0); err != nil {
			unavailable(t, fmt.Sprintf("%s has no %s: %v", g.reference, name, err))
		}
	}
	const keep = unix.FALLOC_FL_KEEP_SIZE
	for _, mode := range []uint32{0, keep, keep | unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE, keep | unix.FALLOC_FL_ZERO_RANGE} {
		if unix.Fallocate(int(file.Fd()), mode, 0, 1) == nil {
			g.modes = append(g.modes, mode)
		}
	}
}

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) user() int {
	if os.Geteuid() != 0 {
		return os.Geteuid()
	}
	return oneOf(g, 0, 0, 1001, 1002)
}

// path mostly names something that exists, or a place in a directory that does.
func (g *generator) path() string {
	path := "/" + oneOf(g, "a", "b", "c", "d", "\xff")
	for depth := 0; depth < 3; depth++ {
		info, err := os.Lstat(g.reference + path)
		if g.IntN(30) > 0 && (err != nil || !info.IsDir() || g.IntN(4) == 0) {
			break
		}
		path += "/" + oneOf(g, "a", "b", "c")
	}
	if g.IntN(100) == 0 {
		path += strings.Repeat("x", 255)
	}
	return path
}

func (g *generator) mode() uint32 {
	mode := oneOf[uint32](g, 0o777, 0o777, 0o766, 0o755, 0o4777, 0o2777, 0o6767, 0o1777, g.Uint32N(0o10000))
	if os.Geteuid() != 0 { // or the test could not look at its own files
		mode |= 0o700
	}
	return mode
}

func (g *generator) acl() []byte {
	const noID = ^uint32(0)
	acl := binary.LittleEndian.AppendUint32(nil, 2)
	add := func(tag uint16, id uint32, permissions int) {
		acl = binary.LittleEndian.AppendUint32(append(binary.LittleEndian.AppendUint16(acl, tag), byte(permissions), 0), id)
	}
	extended := g.IntN(4) > 0
	add(0x01, noID, 7)
	if extended {
		add(0x02, oneOf[uint32](g, 1001, 1002), g.IntN(8))
	}
	add(0x04, noID, g.IntN(8))
	if extended {
		add(0x10, noID, g.IntN(8))
	}
	add(0x20, noID, oneOf(g, 7, g.IntN(8)))
	return acl
}

func (g *generator) operation() operation {
	p, q, mode := g.path(), g.path(), g.mode()
	offset, size := g.Int64N(40_000), 1+g.Int64N(20_000)
	plain := func(name string, do func(p, q string) error) operation {
		return operation{fmt.Sprintf("%s %q %q %o %d+%d", name, p, q, mode, offset, size),
			func(root string) (string, error) { return "", do(root+p, root+q) }}
	}
	opened := func(name string, flags int, do func(fd int) error) operation {
		return plain(name, func(p, _ string) error {
			fd, err := unix.Open(p, flags|unix.O_NONBLOCK|unix.O_CLOEXEC, mode)
			if err != nil {
				return err
			}
			defer unix.Close(fd)
			return do(fd)
		})
	}
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(g.Uint32())
	}
	write := func(fd int) error { _, err := unix.Pwrite(fd, data, offset); return err }
	attribute := oneOf(g, "user.a", "user.b", "trusted.a", "bogus.a", "system.posix_acl_access", "system.posix_acl_default")
	flags := g.IntN(3)
	switch g.IntN(22) {
	case 0, 1, 2, 3:
		return opened("write", unix.O_RDWR|oneOf(g, 0, unix.O_CREAT, unix.O_CREAT|unix.O_EXCL, unix.O_TRUNC, unix.O_APPEND), write)
	case 4:
		return plain("truncate", func(p, _ string) error { return unix.Truncate(p, offset) })
	case 5, 6:
		how := oneOf(g, g.modes...)
		return opened(fmt.Sprint("fallocate ", how), unix.O_RDWR, func(fd int) error {
			// Filesystems differ on whether a punch beyond the end clears setuid.
			var st unix.Stat_t
			if err := unix.Fstat(fd, &st); err != nil || how&unix.FALLOC_FL_PUNCH_HOLE != 0 && offset >= st.Size {
				return err
			}
			return unix.Fallocate(fd, how, offset, size)
		})
	case 7, 8:
		return plain("mkdir", func(p, _ string) error { return unix.Mkdir(p, mode) })
	case 9:
		return plain("rmdir", func(p, _ string) error { return unix.Rmdir(p) })
	case 10:
		return plain("unlink", func(p, _ string) error { return unix.Unlink(p) })
	case 11:
		return plain("link", unix.Link)
	case 12, 13:
		return plain(fmt.Sprint("rename ", flags), func(p, q string) error {
			return unix.Renameat2(unix.AT_FDCWD, p, unix.AT_FDCWD, q, uint(flags))
		})
	case 14:
		target := oneOf(g, "a", "b/a", "")
		if flags > 0 {
			return plain("symlink", func(p, _ string) error { return unix.Symlink(target, p) })
		}
		return plain("mknod", func(p, _ string) error { return unix.Mknod(p, unix.S_IFSOCK|mode, 0) })
	case 15:
		return plain("chmod", func(p, _ string) error { return unix.Chmod(p, mode) })
	case 16:
		uid, gid := oneOf(g, -1, g.user()), g.user()
		return plain(fmt.Sprint("chown ", uid, gid), func(p, _ string) error { return unix.Lchown(p, uid, gid) })
	case 17, 18:
		value := data[:size%100]
		if strings.HasPrefix(attribute, "system.") {
			value = g.acl()
		}
		return plain("set "+attribute, func(p, _ string) error { return unix.Setxattr(p, attribute, value, flags) })
	case 19:
		return plain("remove "+attribute, func(p, _ string) error { return unix.Removexattr(p, attribute) })
	}
	return operation{fmt.Sprintf("look %q", p), func(root string) (string, error) { return look(root + p) }}
}

// look describes one file, as far as filesystems must agree on it.
func look(path string) (string, error) {
	var st unix.Stat_t
	if err := unix.Lstat(path, &st); err != nil {
		return "", err
	}
	text := fmt.Sprintf("%o %d:%d", st.Mode, st.Uid, st.Gid)
	if st.Mode&unix.S_IFMT != unix.S_IFDIR {
		target, _ := os.Readlink(path)
		data, err := os.ReadFile(path)
		text += fmt.Sprintf(" links=%d size=%d %q %.6x %v", st.Nlink, st.Size, target, sha256.Sum256(data), err == nil)
	}
	buf := make([]byte, 1000)
	size, err := unix.Llistxattr(path, buf)
	if err != nil {
		return text, err
	}
	for _, name := range slices.Sorted(strings.SplitSeq(string(buf[:size]), "\x00")) {
		// Labels depend on the host. Who may list trusted.* goes by uid in ecfs, and by capability elsewhere.
		if name != "" && !strings.HasPrefix(name, "security.") && !strings.HasPrefix(name, "trusted.") {
			size, err := unix.Lgetxattr(path, name, buf)
			text += fmt.Sprintf(" %s=%x,%v", name, buf[:max(size, 0)], err)
		}
	}
	return text, nil
}

func describe(t *testing.T, root string) string {
	var b strings.Builder
	ok(t, filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		text, err := look(path)
		fmt.Fprintf(&b, "%q %v %s\n", path[len(root):], e.Type(), text)
		return err
	}))
	return b.String()
}
