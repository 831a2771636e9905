package control

import (
	"bytes"
	"crypto/rand"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"reflect"
	"testing"

	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// newMount has a device that no real mount has.
func newMount(t *testing.T) mounts.Entry {
	return mounts.Entry{Point: t.TempDir(), Device: mounts.Device("test" + rand.Text()[:8]), Owner: uint32(os.Geteuid())}
}

func listen(t *testing.T, mount mounts.Entry, handle Handler) *Server {
	server, err := Listen(mount, handle)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		server.Close()
		server.Wait()
	})
	return server
}

func named(pool string) Handler {
	return func(Request) (Reply, error) { return Reply{Status: report.Status{Pool: pool}}, nil }
}

func TestPathsAndErrorsArriveAsTheyAre(t *testing.T) {
	mount, sent := newMount(t), Request{Op: Replace, Member: "/a\xff\n\x00", New: []string{"/b, \xc3"}}
	listen(t, mount, func(got Request) (Reply, error) {
		if !reflect.DeepEqual(got, sent) {
			t.Errorf("got %#v", got)
		}
		return Reply{}, fmt.Errorf("%s: %w", got.Member, engine.ErrUsage)
	})
	_, err := (&Client{Mount: mount}).Call(sent)
	if !errors.Is(err, engine.ErrUsage) || err.Error() != sent.Member+": "+engine.ErrUsage.Error() {
		t.Errorf("got %q", err)
	}
}

func TestClientTellsNothingToAnotherUsersServer(t *testing.T) {
	mount := newMount(t)
	listen(t, mount, func(r Request) (Reply, error) {
		t.Errorf("the server got %v", r)
		return Reply{}, nil
	})
	mount.Owner++
	if _, err := (&Client{Mount: mount}).Status(); err == nil {
		t.Error("the client took an answer")
	}
}

func TestReusedDeviceNumber(t *testing.T) {
	mount := newMount(t)
	older, early := listen(t, mount, named("older")), &Client{Mount: mount}
	if _, err := early.Status(); err != nil {
		t.Fatal(err)
	}
	listen(t, mount, named("newer"))
	if status, err := (&Client{Mount: mount}).Status(); status.Pool != "newer" {
		t.Errorf("a new client reached %q, %v", status.Pool, err)
	}
	older.Close()
	if status, err := early.Status(); err == nil {
		t.Errorf("a client of the older pool went over to %q", status.Pool)
	}
}

func FuzzReadRequest(f *testing.F) {
	for _, r := range []Request{
		{Op: Status}, {Op: "later"}, {Op: Replace, Member: "/a"}, {Op: Replace, Member: "/a", New: []string{"/b"}},
		{Op: Add}, {Op: Add, New: []string{"/\xff", "/c"}, Spare: true}, {Op: Reshape, Shape: engine.Shape{Data: -1, Code: "x"}},
	} {
		var seed bytes.Buffer
		if err := gob.NewEncoder(&seed).Encode(r); err != nil {
			f.Fatal(err)
		}
		f.Add(seed.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := readRequest(bytes.NewReader(data))
		if err == nil && (r.Op == Replace && len(r.New) != 1 || r.Op == Add && len(r.New) == 0 || r.Op == "later") {
			t.Errorf("accepted %#v", r)
		}
	})
}
