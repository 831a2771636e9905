package mounts

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// searchTime bounds the search for users: reading the mappings of a process that hangs may hang too.
	searchTime = 3 * time.Second
	// mostUsers is as many as a message names.
	mostUsers = 5
)

// Processes names processes, each as "name (id)".
type Processes []string

func (p Processes) String() string {
	if len(p) > mostUsers {
		return strings.Join(p[:mostUsers], ", ") + " and others"
	}
	return strings.Join(p, ", ")
}

// Users lists processes that have a file, a mapping or a directory of a
// filesystem, through any mount in any namespace, as far as this user may see them.
func Users(device Device) Processes {
	found, stop := make(chan string, mostUsers+1), time.After(searchTime)
	go func() {
		defer close(found)
		count := 0
		for _, pid := range namesIn("/proc") {
			if _, err := strconv.Atoi(pid); err == nil && count < cap(found) && uses("/proc/"+pid, device) {
				name, _ := os.ReadFile("/proc/" + pid + "/comm") // the id alone will do
				found <- fmt.Sprintf("%s (%s)", strings.TrimSpace(string(name)), pid)
				count++
			}
		}
	}()
	var users Processes
	for {
		select {
		case user, more := <-found:
			if !more {
				return users
			}
			users = append(users, user)
		case <-stop:
			return users
		}
	}
}

func uses(process string, device Device) bool {
	links := []string{"cwd", "root"}
	for _, fd := range namesIn(process + "/fd") {
		links = append(links, "fd/"+fd)
	}
	if slices.ContainsFunc(links, func(link string) bool {
		on, err := deviceOf(filepath.Join(process, link))
		return err == nil && on == device
	}) {
		return true
	}
	mappings, _ := os.ReadFile(process + "/maps") // it has ended, or is another user's
	for line := range strings.Lines(string(mappings)) {
		var major, minor uint32
		if fields := strings.SplitN(line, " ", 5); len(fields) == 5 && fields[3] != "00:00" {
			if _, err := fmt.Sscanf(fields[3], "%x:%x", &major, &minor); err == nil && deviceNumber(major, minor) == device {
				return true
			}
		}
	}
	return false
}

func namesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // as many as could be read
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

// deviceOf asks for nothing that the kernel would have to ask a filesystem for.
func deviceOf(path string) (Device, error) {
	var info unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC|unix.AT_NO_AUTOMOUNT, 0, &info)
	return deviceNumber(info.Dev_major, info.Dev_minor), err
}
