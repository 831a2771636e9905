package daemon

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ecfs/internal/control"
	"ecfs/internal/disk"
	"ecfs/internal/mounts"
)

// resolve makes every path of c absolute, so that the process can leave its
// working directory, and fills in the defaults that follow from them.
func (c *Config) resolve() (err error) {
	if c.Members, err = mounts.ResolveAll(c.Members); err != nil {
		return err
	}
	if c.MountPoint, err = mounts.Resolve(c.MountPoint); err != nil {
		return err
	}
	if c.source == "" {
		if c.source = strings.Join(c.Members, ":"); len(c.source) > unix.PathMax/2 {
			c.source = c.Members[0] // the kernel takes the source and the options in one page
		}
	}
	for name, path := range map[string]string{"index": c.index, "log": c.log} {
		if path == "" {
			continue
		}
		if path, err = mounts.Resolve(path); err != nil {
			return err
		}
		if err = c.Set(name, path); err != nil {
			return err
		}
	}
	return nil
}

// userDir returns the directory that an XDG variable names, or else its
// default under the home directory. mount(8) and systemd may set no HOME.
func userDir(variable, underHome string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return mounts.Resolve(filepath.Join(dir, "ecfs"))
	}
	home := os.Getenv("HOME")
	if !filepath.IsAbs(home) {
		account, err := user.Current()
		if err != nil || account.HomeDir == "" {
			return "", fmt.Errorf("this user has no home directory; set HOME or %s", variable)
		}
		home = account.HomeDir
	}
	return mounts.Resolve(filepath.Join(home, underHome, "ecfs"))
}

// mountName is a file name that stands for the mount point, and for no other.
func (c *Config) mountName() string {
	sum := sha256.Sum256([]byte(c.MountPoint))
	return fmt.Sprintf("%.40s-%x", filepath.Base(strings.TrimPrefix(c.MountPoint, "/")), sum[:6])
}

func (c *Config) indexDir() (func(pool string) string, error) {
	if c.index != "" {
		return func(string) string { return c.index }, nil
	}
	cache, err := userDir("XDG_CACHE_HOME", ".cache")
	if err != nil {
		return nil, fmt.Errorf("%w, or give --index", err)
	}
	return func(pool string) string { return filepath.Join(cache, pool+"-"+c.mountName()) }, nil
}

// logPath returns where the log goes in the background.
func (c *Config) logPath() (string, error) {
	path := c.log
	if path == "" {
		dir := "/var/log/ecfs"
		if os.Geteuid() != 0 || os.Getenv("XDG_STATE_HOME") != "" {
			var err error
			if dir, err = userDir("XDG_STATE_HOME", ".local/state"); err != nil {
				return "", err
			}
		}
		path = filepath.Join(dir, c.mountName()+".log")
	}
	for _, dir := range append(slices.Clone(c.Members), c.MountPoint) {
		if mounts.Within(path, dir) {
			return "", fmt.Errorf("the log %s cannot be inside %s, which belongs to the pool", path, dir)
		}
	}
	return path, nil
}

// checkMountPoint refuses a place where a mount would fail, stack, or hide files.
func (c *Config) checkMountPoint() error {
	point := c.MountPoint
	table, err := mounts.Read()
	if err != nil {
		return err
	}
	under, mounted := table.At(point)
	switch under.Type {
	case "autofs": // it waits for this very mount, and reading it would wait too
		return nil
	case mounts.PoolType:
		if _, err := (&control.Client{Mount: under}).Status(); errors.Is(err, control.ErrDead) {
			return err
		}
		return fmt.Errorf(`a pool is already mounted at %s; use "ecfs unmount" first, or another mount point`, point)
	}
	dir, err := os.OpenFile(point, os.O_RDONLY|unix.O_DIRECTORY, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the mount point %s does not exist; make it with mkdir", point)
	case errors.Is(err, unix.ENOTDIR):
		return fmt.Errorf("the mount point %s is not a directory; name an empty one", point)
	case err != nil:
		return fmt.Errorf("cannot use the mount point: %w", err)
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(1) // an error gives none, and mounting will meet it too
	switch {
	case IsMember(point):
		return fmt.Errorf("%s is a member of a pool; name the mount point last, after the members", point)
	case mounted:
		return fmt.Errorf("a filesystem (%s) is already mounted at %s; unmount it, or use another mount point", under.Type, point)
	case len(names) > 0 && !c.nonEmpty:
		return fmt.Errorf("the mount point %s is not empty, and the mount would hide its files; use an empty directory, or --nonempty", point)
	}
	return nil
}

// IsMember reports whether a directory looks like a member, to choose the words of an error.
func IsMember(dir string) bool {
	return unix.Access(filepath.Join(dir, disk.LabelCopyName), unix.F_OK) == nil
}

// checkFUSE says what to install or enable, where this user cannot mount.
func (c *Config) checkFUSE() error {
	switch err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); {
	case errors.Is(err, unix.ENOENT):
		return errors.New(`/dev/fuse is missing; run "modprobe fuse" as root, or start the container with --device /dev/fuse --cap-add SYS_ADMIN`)
	case err != nil:
		return errors.New(`this user may not open /dev/fuse; mount as root, or have root run "chmod 666 /dev/fuse", which is its usual mode`)
	case os.Geteuid() == 0:
		return nil
	}
	if _, err := mounts.Helper(); err != nil {
		return err
	}
	if unix.Access(c.MountPoint, unix.W_OK) != nil {
		return fmt.Errorf("this user may not write to the mount point %s; use a directory of your own", c.MountPoint)
	}
	if settings, _ := os.ReadFile("/etc/fuse.conf"); c.allowOther && !allowsOthers.Match(settings) {
		return errors.New("--allow-other needs root, or the line user_allow_other in /etc/fuse.conf")
	}
	return nil
}

var allowsOthers = regexp.MustCompile(`(?m)^\s*user_allow_other\b`)
