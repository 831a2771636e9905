package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// machine is a network namespace with one link, eth0, to a switch that leads nowhere else.
type machine struct {
	name, home, address string
	// net names its namespace. The writer's is this program's own.
	net    string
	server *exec.Cmd
}

// network is a writer and some hosts, each with one export.
type network struct {
	bridge, writer *machine
	hosts          []*machine
	// congestion names TCP's way of finding its rate, which decides how much is lost in the switch and sent again.
	congestion string
}

func newMachine(home, name string, number int) *machine {
	m := &machine{name: name, home: mkdir(home, name), address: fmt.Sprint("192.0.2.", number)}
	m.net = filepath.Join(m.home, "net")
	must(os.WriteFile(m.net, nil, 0o600))
	run("unshare", "--net="+m.net, "ip", "link", "set", "lo", "up")
	return m
}

func (m *machine) inside(args ...string) []string {
	return append([]string{"--net=" + m.net, "env", "ECFS_CLUSTER_DIR=" + filepath.Join(m.home, "cluster")}, args...)
}

func (m *machine) run(args ...string) []byte { return run("nsenter", m.inside(args...)...) }

// sh runs a line whose words need no quotes.
func (m *machine) sh(format string, args ...any) []byte {
	return m.run("sh", "-ec", fmt.Sprintf(format, args...))
}

func (m *machine) export() string { return filepath.Join(m.home, "d0") }

func (m *machine) serve(flags ...string) {
	m.server = exec.Command("nsenter", append(m.inside(programName, "serve", "--listen", m.address, "--export", "d0="+mkdir(m.export())), flags...)...)
	must(m.server.Start())
}

func (n *network) machines() []*machine { return append(slices.Clone(n.hosts), n.writer) }

// plug gives a machine's link its address, and its other end to the bridge. Frames are jumbo.
func (n *network) plug(m *machine) {
	n.bridge.sh("ip link set to-%s mtu 9000 master lan up", m.name)
	m.sh("ip address add %s/24 dev eth0; ip link set eth0 mtu 9000 up; ip route replace 192.0.2.0/24 dev eth0 congctl %s", m.address, n.congestion)
}

// newNetwork makes a cluster, which this program joins as its writer.
func newNetwork(home string, hosts int, congestion string) *network {
	n := &network{bridge: newMachine(home, "switch", 0), writer: &machine{name: "writer", home: mkdir(home, "writer"), address: "192.0.2.100", net: "/proc/1/ns/net"}}
	n.congestion = congestion
	must(os.Setenv("ECFS_CLUSTER_DIR", filepath.Join(n.writer.home, "cluster")))
	n.bridge.sh("ip link add lan type bridge; ip link set lan up")
	for i := range hosts {
		n.hosts = append(n.hosts, newMachine(home, fmt.Sprint("h", i), i+1))
	}
	for _, m := range n.machines() {
		n.bridge.run("ip", "link", "add", "to-"+m.name, "type", "veth", "peer", "name", "eth0", "netns", m.net)
		n.plug(m)
	}
	first := n.hosts[0]
	first.serve("--new", first.name)
	n.await(`"up"`, 1)
	for _, m := range n.machines()[1:] {
		m.run(programName, "join", string(first.run(programName, "invite", m.name)))
	}
	for _, m := range n.hosts[1:] {
		m.serve()
	}
	n.await(`"up"`, hosts)
	n.await(`"voter":true`, min(5, (hosts-1)|1))
	return n
}

// await waits until the list of machines has some words so often.
func (n *network) await(words string, times int) {
	eventually(fmt.Sprint("the cluster has ", times, " ", words), func() bool {
		time.Sleep(200 * time.Millisecond)
		out := runAllowing([]int{1, 3, 4}, "nsenter", n.hosts[0].inside(programName, "hosts", "--json")...)
		return bytes.Count(bytes.ReplaceAll(out, []byte(" "), nil), []byte(words)) == times
	})
}

func (n *network) close() {
	for _, m := range n.hosts {
		must(m.server.Process.Signal(syscall.SIGTERM))
	}
	for _, m := range n.hosts {
		must(m.server.Wait())
		must(unix.Unmount(m.net, 0))
	}
	n.writer.sh("ip link delete eth0")
	must(unix.Unmount(n.bridge.net, 0))
}

// shape limits every link, in both directions.
func (n *network) shape(megabits int) {
	const queue = "tc qdisc replace dev %s root tbf rate %dmbit burst 128kb latency 100ms"
	for _, m := range n.machines() {
		m.sh(queue, "eth0", megabits)
		n.bridge.sh(queue, "to-"+m.name, megabits)
	}
}

// wire is the bytes that each machine has received and sent, as its interface counts them.
func (n *network) wire() (received, sent []int64) {
	for _, m := range n.machines() {
		_, counts, _ := strings.Cut(string(m.run("cat", "/proc/net/dev")), "eth0:")
		numbers := leadingNumbers(counts, 9)
		received, sent = append(received, numbers[0]), append(sent, numbers[8])
	}
	return received, sent
}

// lengthen replaces the writer's link by one that holds each frame for a while, as not every kernel has netem.
func (n *network) lengthen(delay time.Duration) {
	n.writer.sh("ip link delete eth0")
	near, far := openTap("eth0"), openTap("to-writer")
	n.writer.run("ip", "link", "set", "to-writer", "netns", n.bridge.net)
	n.plug(n.writer)
	for _, m := range n.hosts {
		m.sh("ip neighbour flush all")
	}
	go relay(near, far, delay)
	go relay(far, near, delay)
}

func openTap(name string) *os.File {
	fd, request := get(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)), get(unix.NewIfreq(name))
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	must(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	return os.NewFile(uintptr(fd), name)
}

// relay ends when its link is deleted.
func relay(from, to *os.File, delay time.Duration) {
	type frame struct {
		bytes []byte
		due   time.Time
	}
	held := make(chan frame, 1<<14)
	defer close(held)
	go func() {
		for f := range held {
			time.Sleep(time.Until(f.due))
			_, _ = to.Write(f.bytes) // a link may lose a frame
		}
	}()
	for buffer := make([]byte, 1<<16); ; {
		size, err := from.Read(buffer)
		if err != nil {
			return
		}
		held <- frame{bytes.Clone(buffer[:size]), time.Now().Add(delay)}
	}
}

// peakMemory is the most that a host's server has had resident, added to that of its etcd. Both count the program's own pages.
func (m *machine) peakMemory() (total byteCount) {
	pids := []string{fmt.Sprint(m.server.Process.Pid)}
	for _, path := range get(filepath.Glob("/proc/" + pids[0] + "/task/*/children")) {
		pids = append(pids, strings.Fields(string(get(os.ReadFile(path))))...)
	}
	for _, pid := range pids {
		_, field, _ := strings.Cut(string(get(os.ReadFile("/proc/"+pid+"/status"))), "\nVmHWM:")
		total += byteCount(leadingNumbers(field, 1)[0]) * kib
	}
	return total
}
