package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ecfs/internal/base/format"
)

func claimed(number uint64) []byte {
	return (&format.Label{Version: format.Version, Pool: 1, Member: 2, Claim: format.Claim{Number: number, Writer: number}}).Encode()
}

// labelled gives a member that a host has open.
func labelled(t *testing.T, h *OSHost) (string, Disk) {
	dir := t.TempDir()
	for _, name := range labelNames {
		expect(t, os.WriteFile(filepath.Join(dir, name), claimed(5), 0o600), nil)
	}
	d, err := h.Open(dir, mustLook(t, dir).Identity, false)
	expect(t, err, nil)
	t.Cleanup(h.Close)
	t.Cleanup(d.Close)
	return dir, d
}

func TestNoOtherProcessOpensAMemberThatIsInUse(t *testing.T) {
	dir, d := labelled(t, NewHost(0))
	_, err := NewHost(0).Open(dir, mustLook(t, dir).Identity, true)
	expect(t, err, ErrLocked)
	d.Release()
	other, err := NewHost(0).Open(dir, mustLook(t, dir).Identity, true)
	expect(t, err, nil)
	go other.Close()
	expect(t, put(d, "f"), nil)
}

func TestAnIdleOwnerAnswersAKnock(t *testing.T) {
	dir, d := labelled(t, NewHost(0))
	d.Release()
	if !NewHost(0).Knock([]string{dir}) {
		t.Error("the owner gave no answer")
	}
	d.Close()
	h := NewHost(0)
	defer h.Close()
	own, err := h.Open(dir, mustLook(t, dir).Identity, false)
	expect(t, err, nil)
	defer own.Close()
	if h.Knock([]string{dir}) {
		t.Error("there was an answer with no other owner")
	}
}

func TestALaterClaimFencesAnIdleOwner(t *testing.T) {
	for _, c := range []struct {
		name          string
		first, second []byte
		want          error
	}{
		{"half of a later claim", claimed(5), claimed(6), ErrFenced},
		{"an old copy", claimed(4), claimed(4), ErrGone},
		{"rot", claimed(5), []byte("rot"), nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir, d := labelled(t, NewHost(0))
			d.Release()
			expect(t, errors.Join(os.WriteFile(filepath.Join(dir, LabelName), c.first, 0o600), os.WriteFile(filepath.Join(dir, LabelCopyName), c.second, 0o600)), nil)
			expect(t, put(d, "f"), c.want)
		})
	}
}

// The limit is the process's, so this runs in one of its own.
func TestAShortageOfDescriptorsIsWaitedOut(t *testing.T) {
	withMounts(t, func(string) {
		h := NewHost(300 * time.Millisecond)
		_, d := labelled(t, h)
		expect(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 64}), nil)
		expect(t, errors.Join(h.Afford(1)), nil)
		expect(t, h.Afford(6), ErrShortage)
		for i := range 200 {
			expect(t, put(d, fmt.Sprint("f", i)), nil)
		}
		d.Release()
		var hogs []int
		for fd, err := unix.Dup(0); err == nil; fd, err = unix.Dup(0) {
			hogs = append(hogs, fd)
		}
		expect(t, put(d, "more"), ErrShortage)
		time.AfterFunc(shortagePause, func() {
			for _, fd := range hogs {
				closeFD(fd)
			}
		})
		expect(t, put(d, "more"), nil)
	})
}
