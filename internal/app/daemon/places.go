package daemon

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/mounts"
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
