package control

import (
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/report"
)

const (
	// statusTimeout is far above what Pool.Status takes with members that hang.
	statusTimeout = 10 * time.Second
	// holderTimeout is just above it.
	holderTimeout = 3 * time.Second
	// listenDelay is how long a new mount may be in the table without its socket.
	listenDelay = 2 * time.Second
)

// ErrDead means that a mount is in the table, but its process is gone.
var ErrDead = errors.New("its process is gone")

// Client talks to the process that serves one mount.
type Client struct {
	Mount   mounts.Entry
	address string
}

// Find returns a client for the pool that is mounted at or above path.
func Find(path string) (*Client, error) {
	mount, err := mounts.Find(path)
	if err != nil {
		return nil, err
	}
	return &Client{Mount: mount}, nil
}

// Call sends a request and waits for its reply, however long that takes.
func (c *Client) Call(request Request) (Reply, error) { return c.call(request, time.Time{}) }

// Status asks for the pool's status, and gives up on a process that hangs.
func (c *Client) Status() (report.Status, error) {
	reply, err := c.call(Request{Op: Status}, time.Now().Add(statusTimeout))
	return reply.Status, err
}

// Unmount returns once the pool is closed, or clears away a mount whose
// process is gone, and says which it was.
func (c *Client) Unmount() (wasDead bool, err error) {
	_, err = c.Call(Request{Op: Unmount})
	if errors.Is(err, ErrDead) {
		return true, mounts.Detach(c.Mount.Device)
	}
	if err != nil {
		return false, err
	}
	// The process unmounted it in its own namespace, which may not be ours. A
	// live mount with this device number is a new one.
	if left, err := mounts.Find(c.Mount.Point); err == nil && left == c.Mount && left.Dead() {
		return false, mounts.Detach(left.Device)
	}
	return false, nil
}

func (c *Client) call(request Request, deadline time.Time) (Reply, error) {
	conn, err := c.connect()
	if err != nil {
		return Reply{}, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(deadline)
	_ = gob.NewEncoder(conn).Encode(request) // a server that refuses us has hung up, and left its reason
	var a answer
	switch err := gob.NewDecoder(conn).Decode(&a); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Reply{}, fmt.Errorf("the process that serves %s gave no answer within %s; it is stopped or hangs", c.Mount.Point, statusTimeout)
	case err != nil:
		return Reply{}, fmt.Errorf("the process that serves %s ended before it answered; its log may say why", c.Mount.Point)
	case a.Error != "":
		return Reply{}, remoteError{a.Error, a.Usage}
	}
	return a.Reply, nil
}

func (c *Client) connect() (*net.UnixConn, error) {
	if c.address != "" {
		// Stay with one process: its device number may pass to another pool.
		if conn := c.dial(c.address); conn != nil {
			return conn, nil
		}
		return nil, fmt.Errorf("%s was unmounted meanwhile, or its process has ended", c.Mount.Point)
	}
	for start := time.Now(); time.Since(start) < listenDelay; time.Sleep(20 * time.Millisecond) {
		addresses, err := listeners(c.Mount.Device)
		if err != nil {
			return nil, err
		}
		for _, address := range addresses {
			if conn := c.dial(address); conn != nil {
				c.address = address
				return conn, nil
			}
		}
		if c.Mount.Dead() {
			return nil, fmt.Errorf(`%s is mounted, but %w; clear it with "ecfs unmount", then mount it again`, c.Mount.Point, ErrDead)
		}
	}
	return nil, fmt.Errorf("cannot reach the process that serves %s; run ecfs in the network namespace where it was mounted", c.Mount.Point)
}

// dial gives nil unless the mount's owner listens at this address.
func (c *Client) dial(address string) *net.UnixConn {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: address})
	if err != nil {
		return nil
	}
	if peer, err := peerOf(conn); err != nil || peer.Uid != c.Mount.Owner {
		conn.Close()
		return nil
	}
	return conn
}

// listeners lists the sockets that claim to serve a device, the newest first.
func listeners(device mounts.Device) ([]string, error) {
	table, err := os.ReadFile("/proc/net/unix")
	if err != nil {
		return nil, fmt.Errorf("cannot list the control sockets: %w", err)
	}
	var addresses []string
	for word := range strings.FieldsSeq(string(table)) {
		if strings.HasPrefix(word, addressPrefix(device)) {
			addresses = append(addresses, word)
		}
	}
	slices.Sort(addresses)
	slices.Reverse(addresses)
	return slices.Compact(addresses), nil
}

// Holder returns a client for the mounted pool that has one of these members,
// or nil if this user can reach none. A pool that hangs delays it only briefly.
func Holder(members []string) *Client {
	table, _ := mounts.Read() // with no table, none can be reached
	table = slices.DeleteFunc(table, func(e mounts.Entry) bool { return e.Type != mounts.PoolType })
	answers := make(chan *Client, len(table))
	for _, mount := range table {
		go func() {
			client := &Client{Mount: mount}
			reply, _ := client.call(Request{Op: Status}, time.Now().Add(holderTimeout)) // no answer names no members
			if !slices.ContainsFunc(reply.Status.Members, func(m report.MemberStatus) bool { return slices.Contains(members, m.Path) }) {
				client = nil
			}
			answers <- client
		}()
	}
	for range table {
		if client := <-answers; client != nil {
			return client
		}
	}
	return nil
}
