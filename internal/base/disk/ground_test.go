package disk

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestABindMountShowsWhereItsDirectoryLies(t *testing.T) {
	withMounts(t, func(dir string) {
		mount(t, "tmpfs", dir+"/disk", "size=1m")
		expect(t, errors.Join(os.MkdirAll(dir+"/disk/bare/below", 0o700), os.Mkdir(dir+"/volume", 0o700)), nil)
		expect(t, unix.Mount(dir+"/disk/bare", dir+"/volume", "", unix.MS_BIND, ""), nil)
		disk, volume := mustLook(t, dir+"/disk"), mustLook(t, dir+"/volume")
		if !disk.Whole || !disk.MountRoot || disk.System || volume.Whole || !volume.MountRoot || !volume.Shares(disk) {
			t.Errorf("the disk is %+v, and the bind mount %+v", disk, volume)
		}
		for _, name := range []string{"below", "missing"} {
			if at := mustLook(t, dir+"/volume/"+name); at.Origin != "/bare/"+name || at.MountPoint != dir+"/volume" {
				t.Errorf("%s is %+v", name, at)
			}
		}
	})
}

func TestAFilesystemIsNotNamedByItsDeviceNumber(t *testing.T) {
	withMounts(t, func(dir string) {
		run := func(command ...string) string {
			output, err := exec.Command(command[0], command[1:]...).CombinedOutput()
			if err != nil {
				cannotRun(t, "needs XFS on a loop device: "+err.Error()+": "+string(output))
			}
			return strings.TrimSpace(string(output))
		}
		run("truncate", "--size", "320M", dir+"/image")
		device := run("losetup", "--find", "--show", dir+"/image")
		defer run("losetup", "--detach", device)
		name := func() string {
			run("mount", "--mkdir", "-t", "xfs", device, dir+"/disk")
			defer run("umount", dir+"/disk")
			return mustLook(t, dir+"/disk").Filesystem
		}
		run("mkfs.xfs", "-qf", device)
		first, again := name(), name()
		run("mkfs.xfs", "-qf", device)
		if other := name(); first != again || first == other {
			t.Errorf("a filesystem is named %q and then %q, and another on its device %q", first, again, other)
		}
	})
}

func TestAFilesystemWithoutAnIDIsKnownOnlyWhileItIsMounted(t *testing.T) {
	stats := unix.Statfs_t{Type: unix.FUSE_SUPER_MAGIC}
	first, _ := nameFilesystem("/", Identity{Device: 1, Mount: 1}, &stats)
	if second, _ := nameFilesystem("/", Identity{Device: 1, Mount: 2}, &stats); first == second {
		t.Errorf("two mounts are both named %q", first)
	}
}

func TestPartitionsAndVolumesLeadToTheirDrives(t *testing.T) {
	sys := t.TempDir()
	for _, dir := range []string{"sda/sda1", "sda/sda2", "sdb", "md0/slaves", "dm-0/slaves"} {
		expect(t, os.MkdirAll(filepath.Join(sys, dir), 0o700), nil)
	}
	expect(t, errors.Join(
		os.WriteFile(sys+"/sda/sda1/partition", nil, 0o600), os.WriteFile(sys+"/sda/sda2/partition", nil, 0o600),
		os.Symlink("../../sda/sda2", sys+"/md0/slaves/sda2"), os.Symlink("../../sdb", sys+"/md0/slaves/sdb"),
		os.Symlink("../../md0", sys+"/dm-0/slaves/md0")), nil)
	for device, want := range map[string][]string{"sda/sda1": {"sda"}, "sdb": {"sdb"}, "dm-0": {"sda", "sdb"}, "none": nil} {
		if got := wholeDevices(filepath.Join(sys, device)); !slices.Equal(got, want) {
			t.Errorf("%s lies on %q, want %q", device, got, want)
		}
	}
}
