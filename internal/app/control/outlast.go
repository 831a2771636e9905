package control

import (
	"slices"
	"time"

	"ecfs/internal/base/mounts"
)

// noticeTime is how long a process may take to notice that its mount has ended.
const noticeTime = 3 * time.Second

// Outlast calls unmount, which takes one mount out of the table. If that ends
// the pool's last mount, it then waits for the process to close the pool and
// exit. It asks the process nothing, so one that hangs can still be unmounted.
func (c *Client) Outlast(unmount func() error) error {
	conn, err := c.connect()
	if err != nil { // it is gone, or out of reach
		return unmount()
	}
	server := processOf(conn)
	conn.Close()
	defer server.close()
	err = unmount()
	if err != nil || server.status == nil {
		return err
	}
	table, err := mounts.Read()
	if err != nil {
		return err
	}
	// A bind mount keeps the pool open, and so does a mount in another
	// namespace, which shows only in that the process goes on listening.
	bound := slices.ContainsFunc(table, func(e mounts.Entry) bool { return e.Device == c.Mount.Device && e.Type == mounts.PoolType })
	for start := time.Now(); c.listens() && !server.ended(); time.Sleep(pollInterval) {
		if bound || time.Since(start) > noticeTime {
			return nil
		}
	}
	for !server.ended() {
		time.Sleep(pollInterval)
	}
	return nil
}

func (c *Client) listens() bool {
	conn := c.dial(c.address)
	if conn != nil {
		conn.Close()
	}
	return conn != nil
}
