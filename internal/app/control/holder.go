package control

import (
	"os"
	"slices"
	"strings"
	"time"

	"ecfs/internal/base/mounts"
	"ecfs/internal/pool/report"
)

// holderTimeout is just above what Pool.Status takes with members that hang.
const holderTimeout = 3 * time.Second

// Holding is a process that has a pool open.
type Holding struct {
	// Client has no mount point if the process's mount is not in this namespace's
	// table, as after a lazy unmount.
	*Client
	PID int
}

// Holder finds the process that has one of these members, or gives nil if this
// user can reach none. A pool that hangs delays it only briefly.
func Holder(members []string) *Holding {
	clients := everyPool()
	answers := make(chan *Holding, len(clients))
	for _, client := range clients {
		go func() {
			reply, _ := client.call(Request{Op: Status}, holderTimeout) // no answer names no members
			has := func(m report.MemberStatus) bool { return slices.Contains(members, m.Path) }
			if reply.Status.PID != nil && slices.ContainsFunc(reply.Status.Members, has) {
				answers <- &Holding{client, *reply.Status.PID}
			} else {
				answers <- nil
			}
		}()
	}
	for range clients {
		if holding := <-answers; holding != nil {
			return holding
		}
	}
	return nil
}

// everyPool gives a client for each control socket.
func everyPool() (clients []*Client) {
	table, _ := mounts.Read()              // without it, none has a mount point
	addresses, _ := listeners(addressRoot) // without them, none can be reached
	for _, address := range addresses {
		device, _, _ := strings.Cut(strings.TrimPrefix(address, addressRoot), "/")
		if !strings.Contains(device, ":") { // a socket of another kind
			continue
		}
		mount := mounts.Entry{Device: mounts.Device(device), Owner: uint32(os.Geteuid())}
		if i := slices.IndexFunc(table, func(e mounts.Entry) bool { return e.Device == mount.Device && e.Type == mounts.PoolType }); i >= 0 {
			mount = table[i]
		}
		clients = append(clients, &Client{Mount: mount, address: address})
	}
	return clients
}
