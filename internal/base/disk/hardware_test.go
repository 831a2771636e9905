package disk

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ecfs/internal/base/format"
)

func TestDevicesAreFollowedDownToTheirDrives(t *testing.T) {
	top := t.TempDir()
	for name, contents := range map[string]string{
		"sys/block/sda/dev": "8:0\n", "sys/block/sda/device/model": "WDC WD80EFAX-68K\n", "sys/block/sda/device/vpd_pg80": "\x00\x80\x00\x0a  VAG12345",
		"sys/block/sda/sda1/partition": "1\n", "sys/dev/block/8:1": "->../../block/sda/sda1",
		"sys/block/sdb/dev": "8:16\n", "sys/block/sdb/device/model": "ST8000VN004-2M21\n", "sys/dev/block/8:16": "->../../block/sdb",
		"udev/b8:16":                     "S:disk/by-id/x\nE:ID_MODEL=ST8000VN004-2M2101\nE:ID_SERIAL_SHORT=WSD0\nE:ID_FS_UUID=AB-CD\nE:ID_FS_LABEL=two\n",
		"sys/block/nvme0n1/device/model": "Fast   \n", "sys/block/nvme0n1/device/serial": "S4EV\n",
		"sys/block/dm-0/dm/name": "secret\n", "sys/dev/block/254:0": "->../../block/dm-0",
		"sys/block/dm-0/slaves/nvme0n1": "->../../nvme0n1", "sys/block/dm-0/slaves/sda1": "->../../sda/sda1",
	} {
		path := filepath.Join(top, name)
		expect(t, os.MkdirAll(filepath.Dir(path), 0o700), nil)
		if target, isLink := strings.CutPrefix(contents, "->"); isLink {
			expect(t, os.Symlink(target, path), nil)
		} else {
			expect(t, os.WriteFile(path, []byte(contents), 0o600), nil)
		}
	}
	r := registry{sys: top + "/sys", udev: top + "/udev"}
	for number, want := range map[[2]uint32]format.Device{
		{8, 1}:   {Name: "/dev/sda1", Model: "WDC WD80EFAX-68K", Serial: "VAG12345"},
		{8, 16}:  {Name: "/dev/sdb", Model: "ST8000VN004-2M2101", Serial: "WSD0", UUID: "AB-CD", Label: "two"},
		{254, 0}: {Name: "/dev/mapper/secret", Model: "Fast, WDC WD80EFAX-68K", Serial: "S4EV, VAG12345"},
		{0, 33}:  {},
	} {
		if got := r.describe(number[0], number[1]); got != want {
			t.Errorf("%v: got %+v, want %+v", number, got, want)
		}
	}
}
