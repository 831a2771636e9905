// Package host is "ecfs serve": it wires the exports, the ports and the cluster
// together. The exports are served whether or not etcd answers.
package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"ecfs/internal/app/daemon"
	"ecfs/internal/base/disk"
	"ecfs/internal/base/mem"
	"ecfs/internal/hosts/cluster"
	"ecfs/internal/hosts/export"
	"ecfs/internal/hosts/link"
)

const (
	// restTick is how often idle exports and buffers are let go of.
	restTick = 500 * time.Millisecond
	// memoryLimit is where the collector starts to work harder. The calls' data takes up to wire.MaxWork of it.
	memoryLimit = 64 << 20
	// stopTime is how long the calls that are under way may take to end.
	stopTime = 5 * time.Second
)

// ports has a host's listeners, by how far each is from its address.
type ports map[int]net.Listener

func listen(address string, embedded bool) (ports, error) {
	all, wanted := ports{}, []int{0}
	if embedded {
		wanted = append(wanted, cluster.ClientPort, cluster.PeerPort)
	}
	for _, port := range wanted {
		l, err := cluster.Listen(address, port)
		if err != nil {
			all.close()
			return nil, fmt.Errorf("cannot serve: %w; give --listen an address of this machine, with a port that is free, as are the next two", err)
		}
		all[port] = l
	}
	return all, nil
}

func (p ports) close() {
	for _, l := range p {
		l.Close()
	}
}

// directory gives nil for a machine that is about to found a cluster.
func (c *Config) directory() (*cluster.Directory, error) {
	d, err := cluster.Open(c.Dir)
	switch {
	case errors.Is(err, cluster.ErrNoCluster) && c.New != "":
		return nil, nil
	case err == nil && c.New != "" && c.New != d.Name:
		return nil, fmt.Errorf("this machine is in a cluster already, as %s; leave out --new, or give another --cluster-dir", d.Name)
	}
	return d, err
}

// enter opens the ports and the cluster directory. What can be refused is, before anything is written.
func (c *Config) enter(ctx context.Context) (_ *cluster.Directory, _ ports, _ io.Closer, err error) {
	if _, err := c.directory(); err != nil {
		return nil, nil, nil, err
	}
	lock, err := cluster.Lock(c.Dir)
	if err != nil {
		return nil, nil, nil, err
	}
	var open ports
	d, err := c.directory() // it may have changed before the lock was had
	if err == nil {
		open, err = listen(c.Address, d == nil && c.Etcd == nil || d != nil && d.Etcd == nil)
	}
	switch {
	case err != nil:
	case d == nil:
		d, err = cluster.Found(ctx, c.Dir, c.New, c.Address, c.Etcd)
	case c.Etcd != nil:
		err = d.UseEtcd(c.Etcd)
	}
	if err != nil {
		open.close()
		return nil, nil, nil, errors.Join(err, lock.Close())
	}
	return d, open, lock, nil
}

// Serve returns when the context ends, or this machine must stop serving.
func Serve(ctx context.Context, c Config, logTo io.Writer) error {
	machine := disk.NewHost(0)
	defer machine.Close()
	if err := cmp.Or(c.resolve(machine), machine.Afford(len(c.Exports))); err != nil {
		return err
	}
	dir, open, lock, err := c.enter(ctx)
	if err != nil {
		return err
	}
	defer lock.Close()
	defer open.close()
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit)
	}

	log, flush := daemon.NewLog(logTo)
	defer flush()
	exports := export.New(export.Config{
		Host: machine, Clock: disk.SystemClock(), Exports: c.Exports,
		Open: func(path string, id disk.Identity, deadline func() time.Duration) (disk.Disk, error) {
			return machine.OpenWithin(path, id, false, deadline)
		},
	})
	member, err := cluster.NewHost(ctx, dir, c.Address, exports.Names(), log)
	if err != nil {
		return err
	}
	defer member.Close()
	server := link.NewServer(dir.Name, exports, member, log)
	if c.Metrics != "" {
		stop, err := daemon.ServeMetrics(c.Metrics, collector{member, server, exports}, log, logTo)
		if err != nil {
			return err
		}
		defer stop()
	}
	log.Info("serving", "cluster", dir.Cluster, "name", dir.Name, "address", c.Address, "exports", exports.Names())
	return run(ctx, member, server, exports, open, log)
}

func run(ctx context.Context, member *cluster.Host, server *link.Server, exports *export.Server, open ports, log *slog.Logger) error {
	served := make(chan struct{})
	go func() {
		defer close(served)
		server.Serve(member.Gate, open[0])
	}()
	for port, l := range open {
		if port != 0 {
			go member.ServeEtcd(l, port)
		}
	}
	go func() {
		ticker := time.NewTicker(restTick)
		defer ticker.Stop()
		for {
			select {
			case <-served:
				return
			case <-ticker.C:
				exports.Rest()
				mem.Trim()
			}
		}
	}()
	// It does not wait for etcd, which may be waiting for hosts that start after this one.
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady) // systemd reports it if this fails
	defer context.AfterFunc(ctx, func() { open[0].Close() })()
	err := member.Run(ctx, sync.OnceFunc(func() { log.Info("this host is up") }))

	_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping) // likewise
	open.close()
	select {
	case <-served:
	case <-time.After(stopTime):
		log.Warn("a call on a disk has not ended")
	}
	log.Info("stopped")
	return err
}
