package disk

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unsafe"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"ecfs/internal/base/format"
)

// registry is where the kernel and udev say what they know of block devices. Asking wakes no disk.
type registry struct{ sys, udev string }

var thisMachine = registry{sys: "/sys", udev: "/run/udev/data"}

// hardwareUnder names the device of a mount, in which dir lies.
func hardwareUnder(mount *mountinfo.Info, dir string, kind uint32) format.Device {
	major, minor := deviceOf(mount)
	d := thisMachine.describe(major, minor)
	if d.Name == "" {
		return d
	}
	if uuid, _ := readUUID(dir, kind); uuid != [16]byte{} { // it is only shown, so it may be unknown
		d.UUID = fmt.Sprintf("%x-%x-%x-%x-%x", uuid[:4], uuid[4:6], uuid[6:8], uuid[8:10], uuid[10:])
	}
	d.Label = cmp.Or(readFilesystemLabel(dir), d.Label)
	return d
}

// describe gives the model and the serial of the drives below a device, however many layers down they are.
func (r registry) describe(major, minor uint32) (d format.Device) {
	number := fmt.Sprintf("%d:%d", major, minor)
	device, err := filepath.EvalSymlinks(filepath.Join(r.sys, "dev/block", number))
	if err != nil {
		return d
	}
	d.Name = "/dev/" + filepath.Base(device)
	if mapped := attribute(device, "dm/name"); mapped != "" {
		d.Name = "/dev/mapper/" + mapped
	}
	d.UUID, d.Label = r.property(number, "ID_FS_UUID"), r.property(number, "ID_FS_LABEL")
	var models, serials []string
	for _, name := range wholeDevices(device) {
		drive := filepath.Join(r.sys, "block", name)
		number := attribute(drive, "dev")
		// The kernel cuts the model of a SATA disk at 16 letters, and udev does not.
		models = append(models, cmp.Or(strings.ReplaceAll(r.property(number, "ID_MODEL"), "_", " "), attribute(drive, "device/model")))
		serials = append(serials, cmp.Or(r.property(number, "ID_SERIAL_SHORT"), attribute(drive, "device/serial"), attribute(drive, "serial"), unitSerial(drive)))
	}
	d.Model, d.Serial = joinKnown(models), joinKnown(serials)
	return d
}

func joinKnown(words []string) string {
	return strings.Join(slices.Compact(slices.DeleteFunc(words, func(word string) bool { return word == "" })), ", ")
}

// longestWord bounds what a device can make a pool store.
const longestWord = 128

func tidy(b []byte) string { return string(bytes.Trim(b[:min(len(b), longestWord)], " \t\n\x00")) }

func attribute(dir, name string) string {
	b, _ := os.ReadFile(filepath.Join(dir, name)) // most devices lack most of them
	return tidy(b)
}

// unitSerial reads the SCSI page that the kernel keeps, which has four bytes of header.
func unitSerial(drive string) string {
	page, _ := os.ReadFile(filepath.Join(drive, "device/vpd_pg80")) // as above
	return tidy(page[min(4, len(page)):])
}

func (r registry) property(number, name string) string {
	data, _ := os.ReadFile(filepath.Join(r.udev, "b"+number)) // a container has no udev
	for line := range bytes.Lines(data) {
		if value, ok := bytes.CutPrefix(line, []byte("E:"+name+"=")); ok {
			return tidy(value)
		}
	}
	return ""
}

func readFilesystemLabel(dir string) string {
	fd, err := openAt(unix.AT_FDCWD, dir, dirFlags)
	if err != nil {
		return ""
	}
	defer closeFD(fd)
	const getLabel = 0x81009431 // FS_IOC_GETFSLABEL
	var answer [256]byte
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(fd), getLabel, uintptr(unsafe.Pointer(&answer))) // it stays zeros
	return tidy([]byte(unix.ByteSliceToString(answer[:])))
}
