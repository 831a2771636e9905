package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ecfs/internal/pool/report"
)

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestLogIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "log")
	log, err := openLogFile(path, 100)
	if err != nil {
		t.Fatal(err)
	}
	for i := range 95 {
		fmt.Fprintf(log, "line %04d\n", i)
	}
	older, newer := read(t, path+".1"), read(t, path)
	if len(older) != 100 || !strings.HasPrefix(older, "line 0080") || len(newer) != 50 || !strings.HasSuffix(newer, "0094\n") {
		t.Errorf("the files hold %q and %q", older, newer)
	}
}

func TestHooksRunInOrderAndOutliveFailures(t *testing.T) {
	t.Chdir(t.TempDir())
	var log strings.Builder
	h := newHooks(`printf '%s\n' "$ECFS_EVENT $ECFS_STATE $ECFS_MEMBER" >> seen; echo no mail; false`, "/pool", slog.New(slog.NewTextHandler(&log, nil)))
	h.start()
	want := ""
	for i := range 20 {
		member := fmt.Sprintf("$(touch run) '%d", i)
		h.notify(report.Event{Kind: "member-missing", State: report.Degraded, Member: member})
		want += "member-missing degraded " + member + "\n"
	}
	h.finish()
	if got := read(t, "seen"); got != want || strings.Count(log.String(), "no mail") != 20 {
		t.Errorf("the command saw:\n%s\nand the log has:\n%s", got, &log)
	}
}

// starve leaves this process no descriptor until the function that it returns is called.
func starve(t *testing.T) (feed func()) {
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}))
	return func() { must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }
}

func TestLackOfDescriptorsLosesNoLineAndNoEvent(t *testing.T) {
	t.Chdir(t.TempDir())
	log, err := openLogFile("log", 15)
	must(t, err)
	h := newHooks("echo $ECFS_EVENT > seen", "/pool", slog.New(slog.DiscardHandler))
	feed := starve(t)
	fmt.Fprint(log, "first line\n")
	fmt.Fprint(log, "second line\n")
	h.notify(report.Event{Kind: "data-lost"})
	h.start()
	time.Sleep(hookPause / 2) // for the first try to fail
	feed()
	h.finish()
	fmt.Fprint(log, "third line\n")
	if got := read(t, "log.1") + read(t, "log") + read(t, "seen"); got != "first line\nsecond line\nthird line\ndata-lost\n" {
		t.Errorf("got %q", got)
	}
}

func TestFullQueueDropsTheOldestEvent(t *testing.T) {
	h := newHooks("true", "/pool", slog.New(slog.DiscardHandler))
	for i := range maxWaitingEvents + 5 {
		h.notify(report.Event{Member: strconv.Itoa(i)})
	}
	first := <-h.events
	if first.Member != "5" {
		t.Errorf("the queue begins at %s", first.Member)
	}
}

func TestRelayKeepsTracesFromTheCaller(t *testing.T) {
	var shown strings.Builder
	failure := relay(strings.NewReader("ecfs: warning: late\necfs: no\npanic: x\n\ngoroutine 1 [running]:\n"), &shown)
	if failure != "no" || shown.String() != "ecfs: warning: late\n" {
		t.Errorf("got %q, and showed %q", failure, &shown)
	}
}

func TestPanicBecomesAnErrorAndAFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	err := interruptibly(t.Context(), func() error { panic(errors.New("broken")) })
	traces, _ := filepath.Glob(dir + "/*")
	if err == nil || len(traces) != 1 || !strings.Contains(err.Error(), traces[0]) || !strings.Contains(read(t, traces[0]), "goroutine") {
		t.Errorf("got %v, with the files %v", err, traces)
	}
}
