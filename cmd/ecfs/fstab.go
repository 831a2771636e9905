package main

import (
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
)

// sourcePrefix may stand before the members in fstab. systemd takes a source
// that begins with a slash for one path, and stops the pool when a filesystem
// on that path is stopped: /mnt/d0/pool:/mnt/d1/pool would depend on /mnt/d0.
const sourcePrefix = "ecfs#"

func mountAsHelper(c *cli.Context) error {
	var defaults []string
	if os.Geteuid() == 0 {
		defaults = []string{"dev,suid"} // fstab's defaults, which mount(8) leaves unsaid
	}
	config, err := readMountConfig(c, defaults...)
	if err != nil || c.Bool("f") {
		return err
	}
	source := c.Args().First()
	members := strings.TrimPrefix(source, sourcePrefix)
	config.Members, config.MountPoint = strings.Split(members, ":"), c.Args().Get(1)
	if _, err := os.Lstat(members); err == nil { // one member, even with a colon in its path
		config.Members = []string{members}
	}
	if slices.Contains(config.Members, "") {
		return usagef("%q has an empty member; write the members as DIR:DIR:DIR", source)
	}
	// mount -a knows a line as mounted only by the very source that it passed.
	if err := config.Set("fsname", source); err != nil {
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
