package main

import (
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
	"ecfs/internal/base/mounts"
)

// sourcePrefix may stand before the members in fstab. systemd takes a source
// that begins with a slash for one path, and stops the pool when a filesystem
// on that path is stopped: /mnt/d0/pool:/mnt/d1/pool would depend on /mnt/d0.
const sourcePrefix = "ecfs#"

func mountAsHelper(c *cli.Context) error {
	defaults := []string{"rw,exec,symfollow,async"} // fstab's, which mount(8) leaves unsaid, in a remount too
	if os.Geteuid() == 0 {
		defaults = append(defaults, "dev,suid")
	}
	config, err := readMountConfig(c, defaults...)
	if err != nil || c.Bool("f") {
		return err
	}
	source := c.Args().First()
	members := strings.TrimPrefix(source, sourcePrefix)
	config.Members, config.MountPoint = strings.Split(members, ":"), c.Args().Get(1)
	if !config.Remounts() && len(config.Members) > 1 {
		// This only wakes their disks together, so that the next look wakes none alone.
		_, _ = mounts.ResolveAll(append(slices.Clone(config.Members), members))
		if mounts.Exists(members) { // one member, with a colon in its path
			config.Members = []string{members}
		}
	}
	if !config.Remounts() && slices.Contains(config.Members, "") {
		return usagef("%q has an empty member; write the members as DIR:DIR:DIR", source)
	}
	if err := config.SetSource(source); err != nil {
		return err
	}
	return serve(c, config)
}

// unmountAsHelper makes umount(8) wait for the pool to close, as it does for a
// filesystem in the kernel. At shutdown systemd unmounts the members as soon as
// umount returns.
func unmountAsHelper(c *cli.Context) error {
	point := c.Args().First()
	args := []string{"--internal-only"}
	if os.Geteuid() == 0 { // no other user may ask for it
		args = append(args, "--no-canonicalize") // which would touch a mount that may hang
	}
	for _, flag := range c.Command.Flags {
		if name := flag.Names()[0]; c.IsSet(name) {
			args = append(args, "-"+name)
			if flag.(cli.DocGenerationFlag).TakesValue() {
				args = append(args, c.String(name))
			}
		}
	}
	umount := func() error {
		cmd := exec.Command("/bin/umount", append(args, "--", point)...) // a helper is given no PATH
		cmd.Stdout, cmd.Stderr = c.App.Writer, c.App.ErrWriter
		err := cmd.Run()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
			return exitStatus(exit.ExitCode())
		}
		return err
	}
	client, err := control.Find(point)
	if err != nil || c.Bool("l") || c.IsSet("N") {
		return umount()
	}
	return client.Outlast(umount)
}
