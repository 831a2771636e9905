package link_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
	"ecfs/internal/hosts/link"
	"ecfs/internal/hosts/link/linktest"
	"ecfs/internal/hosts/wire"
)

const member = "@host/d0"

func serve(t *testing.T) *linktest.Host {
	t.Parallel()
	return linktest.Serve(t, map[string]string{"d0": t.TempDir()})
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func refused(t *testing.T, err error, code codes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(err.Error(), words) {
		t.Fatalf("got error %v, want %v with %q", err, code, words)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatal("it never happened that", what)
		}
	}
}

func connect(t *testing.T, h *linktest.Host, own tls.Certificate) *grpc.ClientConn {
	conn, err := link.Connect(own, h.Host)
	is(t, err, nil)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func look(t *testing.T, c disk.Cluster) (at disk.Probe) {
	eventually(t, "the host answers", func() bool {
		var err error
		at, err = c.Look(member)
		return err == nil
	})
	return at
}

func claim(t *testing.T, c disk.Cluster) disk.Disk {
	d, err := c.Open(member, look(t, c).Identity, false)
	is(t, err, nil)
	is(t, d.(disk.Served).Claim(1, format.Claim{Number: 1, Writer: 1}), nil)
	return d
}

func TestAStrangerCanOnlyPresentAnInvitation(t *testing.T) {
	conn := connect(t, serve(t), linktest.Certificate(t))
	_, err := wire.NewMembersClient(conn).Authority(t.Context(), &wire.Nothing{})
	refused(t, err, codes.Unauthenticated, "does not have this machine on its list")
	door := wire.NewDoorClient(conn)
	_, err = door.Join(t.Context(), &wire.JoinRequest{Protocol: wire.Protocol})
	refused(t, err, codes.PermissionDenied, "nobody is invited")
	_, err = door.Join(t.Context(), &wire.JoinRequest{Protocol: wire.Protocol, Secret: make([]byte, 1<<20)})
	refused(t, err, codes.ResourceExhausted, "larger than max")
}

func TestAMachineIsKnownByItsKeyWhateverTheDate(t *testing.T) {
	h := serve(t)
	_, err := wire.NewMembersClient(connect(t, h, h.Member)).Authority(t.Context(), &wire.Nothing{})
	is(t, err, nil)
	h.Key = link.KeyOf(linktest.Certificate(t).Leaf)
	_, err = wire.NewMembersClient(connect(t, h, h.Member)).Authority(t.Context(), &wire.Nothing{})
	refused(t, err, codes.Unavailable, "not on this cluster's list")
}

func TestAnotherVersionIsRefusedByName(t *testing.T) {
	h := serve(t)
	beats, err := wire.NewMembersClient(connect(t, h, h.Member)).Attend(t.Context())
	is(t, errors.Join(err, beats.Send(&wire.Beat{Protocol: 99})), nil)
	_, err = beats.Recv()
	refused(t, err, codes.FailedPrecondition, "host speaks version 2 of the protocol, and this machine version 99")
	_, err = wire.NewDoorClient(connect(t, h, linktest.Certificate(t))).Join(t.Context(), &wire.JoinRequest{Protocol: 99})
	refused(t, err, codes.FailedPrecondition, "version 99")
}

func TestAMessagePastTheLimitIsRefused(t *testing.T) {
	h := serve(t)
	stream, err := wire.NewMembersClient(connect(t, h, h.Member)).Do(t.Context())
	is(t, err, nil)
	_ = stream.Send(&wire.Call{Export: strings.Repeat("x", wire.MaxCall)}) // Recv has the cause
	_, err = stream.Recv()
	refused(t, err, codes.ResourceExhausted, "larger than max")
}

func TestCallsPastTheLimitAreRefusedAndHoldUpNoSignOfLife(t *testing.T) {
	h := serve(t)
	c := h.Cluster()
	d := claim(t, c)
	ctx, hangUp := context.WithCancel(t.Context())
	ends := make(chan error, 3*60)
	for range 3 {
		members := wire.NewMembersClient(connect(t, h, h.Member))
		for range 60 {
			stream, err := members.Do(ctx)
			is(t, err, nil)
			go func() {
				_, err := stream.Recv()
				ends <- err
			}()
		}
	}
	refused(t, <-ends, codes.Aborted, "too many calls at once")

	// No call gets through now, for longer than a silent host is given.
	written := make(chan error)
	go func() { written <- d.Write("meta/a", 0, [][]byte{{1}}, disk.Durable) }()
	if !testing.Short() {
		time.Sleep(6 * time.Second)
	}
	hangUp()
	is(t, <-written, nil)
}

func TestIdleStrangersKeepNobodyOut(t *testing.T) {
	h := serve(t)
	var first net.Conn
	for i := range 200 {
		conn, err := net.Dial("tcp", h.Address)
		is(t, err, nil)
		defer conn.Close()
		if i == 0 {
			first = conn
		}
	}
	look(t, h.Cluster())
	is(t, first.SetReadDeadline(time.Now().Add(5*time.Second)), nil)
	if _, err := first.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the oldest was not hung up on")
	}
}

func TestASyncFailsWithTheServerThatTookTheWrite(t *testing.T) {
	h := serve(t)
	c := h.Cluster()
	d := claim(t, c)
	is(t, d.Write("meta/a", 0, [][]byte{{1}}, disk.Cached), nil)
	h.Stop()
	h.Start()
	eventually(t, "the link is back", func() bool {
		_, err := c.LookAbove(member, "")
		return err == nil
	})
	is(t, d.Sync("meta/a"), disk.ErrUnreachable)
	d.Close()
	is(t, claim(t, c).Sync("meta/a"), nil)
}

func TestAMachineThatIsRemovedLosesItsConnections(t *testing.T) {
	h := serve(t)
	d := claim(t, h.Cluster())
	h.Gate.Evict(func(link.Key) bool { return false })
	is(t, d.Write("meta/a", 0, [][]byte{{1}}, disk.Cached), disk.ErrUnreachable)
}

func TestAHostThatSaysNothingIsGivenUpWithoutTheDisksDeadline(t *testing.T) {
	h := serve(t)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	is(t, err, nil)
	defer silent.Close()
	h.Address = silent.Addr().String()
	c := h.Cluster()
	c.SetDeadline(time.Hour)
	eventually(t, "it counts as gone", func() bool {
		_, err := c.Look(member)
		return errors.Is(err, disk.ErrUnreachable)
	})
}
