package show

import (
	"ecfs/internal/pool/report"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestShellReadsCommandsBack(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	args := []string{"/plain,path", "a b", "it's", "$(false) `false` *", "", "~", "new\nline's \\n", "\x1b[31m\xffab", "é\u202e"}
	command := Command(args...)
	out, err := exec.Command("bash", "-c", `ecfs() { printf '%s\0' "$@"; }; `+command).Output()
	if err != nil || string(out) != strings.Join(args, "\x00")+"\x00" || Text(command) != command {
		t.Errorf("%s gave %q, %v", command, out, err)
	}
}

func degraded() Status {
	return NewStatus(report.Status{
		Pool: "5f1c", Log: "/var/log/ecfs/pool.log", State: report.Rebuilding, Code: "diagonal", Data: 1, Parity: 2, Tolerates: 1,
		Bytes: report.Bytes{Total: 4 << 30, Used: 1 << 30, Free: 3 << 30},
		Members: []report.MemberStatus{
			{Path: "/mnt/日本", State: "online", Free: 3 << 30, ChecksumErrors: 2},
			{Path: "/mnt/\x1b[2J", State: "missing", Reason: "its disk is not mounted", Absences: 1,
				Device: report.Device{Name: new("/dev/sdb1"), Serial: new("WSD0"), UUID: new("AB-CD")}},
		},
		Work:        &report.Progress{Kind: "rebuild", DoneBytes: 256 << 20, TotalBytes: 1 << 30, Seconds: 32},
		LastRebuild: &report.Rebuild{RebuiltBytes: 128 << 20, ReadBytes: 640 << 20, TransferredBytes: 320 << 20, Seconds: 2},
		Advice:      []report.Advice{{Text: "A member is missing.", Command: []string{"replace", "POOL", "/mnt/\x1b[2J", "NEW"}}},
	}, "/srv/my pool")
}

func TestStatus(t *testing.T) {
	var out strings.Builder
	NewScreen(&out).Status(degraded())
	const want = `/srv/my pool is rebuilding
All data is intact. 1 more member can fail with nothing lost.

  member        state       free  read errors  write  checksum  absences
  /mnt/日本     online   3.0 GiB            0      0         2         0
  /mnt/\x1b[2J  missing        -            0      0         0         1
  /mnt/\x1b[2J: its disk is not mounted
  /mnt/\x1b[2J was last seen on /dev/sdb1, serial WSD0

  space         1.0 GiB used, 3.0 GiB free, of 4.0 GiB
  code          diagonal, 1 data + 2 parity
  rebuild       25% of 1.0 GiB, 8.0 MiB/s, 1m36s left
  last rebuild  128 MiB in 2s
                read 640 MiB (5x), transferred 320 MiB (2.5x)
  pool id       5f1c
  log           /var/log/ecfs/pool.log

What to do
  A member is missing.
    ecfs replace '/srv/my pool' $'/mnt/\x1b[2J' NEW
  NEW is an empty directory on another disk.
`
	if out.String() != want {
		t.Errorf("got:\n%s\nwant:\n%s", &out, want)
	}
}

func TestColourOnlyOnATerminalThatWantsIt(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no pseudo-terminal:", err)
	}
	defer terminal.Close()
	t.Setenv("TERM", "xterm")
	for noColour, want := range map[string]bool{"": true, "1": false} {
		t.Setenv("NO_COLOR", noColour)
		var out strings.Builder
		screen := NewScreen(terminal)
		screen.w = &out
		screen.Status(degraded())
		if got := out.String(); strings.Contains(got, "\x1b") != want || !strings.Contains(got, "[####------------] 25%") {
			t.Errorf("with NO_COLOR=%s:\n%q", noColour, got)
		}
	}
}

func TestExitCodes(t *testing.T) {
	for state, want := range map[report.State]int{"healthy": 0, "degraded": 3, "rebuilding": 3, "suspended": 4, "damaged": 4} {
		if got := StatusExit(report.Status{State: state}); got != want {
			t.Errorf("status exits %d when %s", got, state)
		}
	}
	if got := WaitExit(report.Status{State: report.Healthy, Stopped: "the new disk is full"}); got != 3 {
		t.Errorf("wait exits %d after a change that stopped", got)
	}
	if got := CheckExit(report.Check{Problems: []string{"a loop"}}); got != 1 {
		t.Errorf("check exits %d on a contradiction", got)
	}
}
