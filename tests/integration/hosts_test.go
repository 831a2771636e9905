package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"ecfs/internal/pool/report"
)

// node is a machine of a cluster: a cluster directory, and an address on loopback.
type node struct {
	*rig
	name, address, dir string
	exports            []string
	server             *process
}

var addresses atomic.Int32

func newAddress() string { return fmt.Sprint("127.74.20.", addresses.Add(1)) }

func (r *rig) node(name string, exports int) *node {
	own := *r
	n := &node{rig: &own, name: name, address: newAddress(), dir: r.path(name + "/cluster")}
	n.env = with(r.env, "ECFS_CLUSTER_DIR="+n.dir, "XDG_CACHE_HOME="+r.path(name+"/cache"))
	for i := range exports {
		n.exports = append(n.exports, r.mkdir(fmt.Sprint(name, "/d", i)))
	}
	return n
}

func (n *node) serveArgs(flags ...string) []string {
	args := with([]string{"serve", "--listen", n.address}, flags...)
	for i, dir := range n.exports {
		args = append(args, fmt.Sprintf("--export=d%d=%s", i, dir))
	}
	return args
}

func (n *node) serve(flags ...string) {
	n.server = n.daemon(program(), n.serveArgs(flags...)...)
	n.eventually(n.name+" is up", func() bool {
		return slices.ContainsFunc(n.cluster().Hosts, func(m report.Machine) bool { return m.Name == n.name && m.State == report.HostUp })
	})
}

func (n *node) stop() {
	n.must(n.server.Process.Signal(syscall.SIGTERM))
	n.server.exits(0)
}

// cluster is empty unless etcd answers.
func (n *node) cluster() (c report.Cluster) {
	if p := n.start(program(), "hosts", "--json").exits(0, 1, 3, 4); p.ProcessState.ExitCode()%3 == 0 {
		n.must(json.Unmarshal([]byte(p.stdout.String()), &c))
	}
	return c
}

func (n *node) invitation(args ...string) string {
	return n.ecfs(0, with([]string{"invite"}, args...)...).stdout.String()
}

// admit gives a new machine of the cluster, which serves if it has exports.
func (n *node) admit(name string, exports int) *node {
	guest := n.node(name, exports)
	guest.ecfs(0, "join", " "+n.invitation(name))
	if exports > 0 {
		guest.serve()
	}
	return guest
}

// view is a pool as this machine would mount it.
func (n *node) view(members []string, stored manifest) *pool {
	return &pool{rig: n.rig, members: members, point: n.mkdir(n.name + "/pool"), stored: stored}
}

func (n *node) standBy(p *pool) *process {
	waiting := n.daemon(program(), p.mountArgs("--standby", "--wait-members", "1h")...)
	n.eventually("the standby is listed", func() bool {
		return slices.ContainsFunc(n.cluster().Pools, func(use report.PoolUse) bool { return slices.Contains(use.Standbys, n.name) })
	})
	return waiting
}

func writeDurably(path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = f.WriteString("durable")
	return errors.Join(err, f.Sync(), f.Close())
}

// It follows docs/hosts.md.
func TestAClusterFromItsFoundingToARebuiltHost(t *testing.T) {
	r := newRig(t)
	a, metrics := r.node("a", 2), newAddress()+":9420"
	a.serve("--new", "a", "--metrics", metrics)
	b, c := a.admit("b", 2), a.admit("c", 2)
	r.eventually("all three vote", func() bool {
		return len(slices.DeleteFunc(a.cluster().Hosts, func(m report.Machine) bool { return !m.Voter })) == 3
	})
	members := []string{"@a/d0", "@a/d1", "@b/d0", "@b/d1", "@c/d0", "@c/d1"}
	a.ecfs(2, "create", "@a/d0", r.path("local"))
	a.ecfs(1, "create", "@a/d0", "@b/d7").says("d7")
	a.ecfs(1, "create", "@a/d0", "@nobody/d0").says("nobody")
	a.ecfs(0, with([]string{"create"}, members...)...)
	first := a.view(members[:1], nil)
	first.mount()
	first.plant("tree", 2*mib)
	if s := first.status(); *s.Writer != "a" || *s.ToleratesHosts != 1 || *s.Members[2].Host != "b" {
		t.Fatalf("status: %+v", s)
	}
	answer, err := http.Get("http://" + metrics + "/metrics")
	r.must(err)
	defer answer.Body.Close()
	if text, _ := io.ReadAll(answer.Body); !strings.Contains(string(text), `ecfs_export_claimed{export="d0"} 1`) {
		t.Errorf("the metrics are:\n%s", text)
	}

	second := b.view(members[2:3], first.stored)
	b.ecfs(1, second.mountArgs()...).says("mounted on a", "--take-over")
	b.ecfs(1, "check", "@b/d0").says("mounted on a")
	b.ecfs(1, "hosts", "--remove", "c").says("has columns on c")
	waiting := b.standBy(second)
	r.must(c.server.Process.Kill())
	first.signal(syscall.SIGKILL)
	waiting.exits(0)
	second.holds(second.point, second.stored)

	r.eventually("c is down", func() bool { return a.start(program(), "hosts").exits(0, 3, 4).ProcessState.ExitCode() == 3 })
	second.expect(report.Degraded, 0)
	heir := a.node("c2", 2)
	heir.exports[0] = c.exports[0]
	heir.ecfs(0, "join", a.invitation("c2"))
	heir.serve()
	b.ecfs(0, "online", second.point, "@c2/d0")
	b.ecfs(0, "replace", second.point, "@c/d1", "@c2/d1")
	second.wait()
	second.expect(report.Healthy, 2)
	a.ecfs(0, "hosts", "--remove", "c")
	second.unmount()

	gathered := &pool{rig: r, members: slices.Concat(a.exports, b.exports, heir.exports), point: r.mkdir("gathered")}
	for _, n := range []*node{heir, b, a} {
		n.stop()
	}
	gathered.mount()
	r.holds(gathered.point, first.stored)
	gathered.unmount()
	r.ecfs(0, with([]string{"check"}, gathered.members...)...)
}

func TestACopyOnHostsMountsBesideTheOriginal(t *testing.T) {
	r := newRig(t)
	a := r.node("a", 4)
	a.serve("--new", "a")
	b := a.admit("b", 0)
	original, copied := a.view([]string{"@a/d0", "@a/d1"}, nil), b.view([]string{"@a/d2", "@a/d3"}, nil)
	a.ecfs(0, with([]string{"create"}, original.members...)...)
	for i := range 2 {
		r.run("cp", "-a", a.exports[i]+"/.", a.exports[i+2])
	}
	original.mount()
	copied.mount()
	for _, p := range []*pool{original, copied} {
		r.must(writeDurably(filepath.Join(p.point, "file")))
	}
	if pools := a.cluster().Pools; len(pools) != 2 || *pools[0].Writer != "a" || *pools[1].Writer != "b" {
		t.Errorf("the cluster has %+v", pools)
	}
	original.unmount()
	copied.unmount()
	a.stop()
}

func TestTheFirstReleaseRefusesAPoolThatWasServed(t *testing.T) {
	r := newRig(t)
	released, a := r.released(), r.node("a", 4)
	local := &pool{rig: r, members: a.exports[:3], point: r.mkdir("local")}
	r.run(released, with([]string{"create", "--spare", a.exports[3]}, local.members...)...)
	a.serve("--new", "a")
	served := a.view([]string{"@a/d0", "@a/d1", "@a/d2", "@a/d3"}, nil)
	served.mount()
	served.unmount()
	a.stop()
	for _, dir := range a.exports {
		before := r.manifest(dir)
		r.start(released, "mount", dir, local.point).exits(1).says(`feature "hosts"`)
		r.holds(dir, before)
	}
}

func TestAnInvitationAdmitsOneMachine(t *testing.T) {
	r := newRig(t)
	a := r.node("a", 2)
	a.ecfs(1, a.serveArgs()...).says("no cluster")
	r.must(os.Symlink(a.exports[0], r.path("again")))
	a.ecfs(1, a.serveArgs("--new", "a", "--export", "d9="+r.path("again"))...).says("export each once")
	a.serve("--new", "a")
	a.ecfs(1, "invite", "A").says("taken")
	late, text := a.invitation("--expires", "1ms", "late"), a.invitation("b")
	var racers []*node
	var joins []*process
	for i := range 3 {
		racers = append(racers, r.node(fmt.Sprint("racer", i), 0))
		joins = append(joins, racers[i].start(program(), "join", text))
	}
	var in []*node
	for i, join := range joins {
		if join.exits(0, 1).ProcessState.Success() {
			in = append(in, racers[i])
		} else {
			racers[i].ecfs(1, "hosts").says("no cluster")
		}
	}
	if len(in) != 1 {
		t.Fatalf("%d machines got in", len(in))
	}
	r.node("late", 0).ecfs(1, "join", late).says("expired")

	twin := r.node("twin", 1)
	r.must(os.Mkdir(twin.dir, 0o700))
	r.run("cp", "-a", a.dir+"/.", twin.dir)
	twin.ecfs(1, twin.serveArgs()...).says("is a copy")

	a.ecfs(0, "hosts", "--remove", "b")
	in[0].ecfs(1, "create", "@a/d0", "@a/d1")
	r.holds(a.exports[0], manifest{})
	a.stop()
}

func TestOneWriterWhateverAnExternalEtcdDoes(t *testing.T) {
	r := newRig(t)
	needProgram(t, "etcd")
	address := newAddress()
	url, peers := "http://"+address+":2379", "http://"+address+":2380"
	etcd := r.daemon("etcd", "--data-dir", r.path("etcd"), "--listen-client-urls", url, "--advertise-client-urls", url,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	r.eventually("etcd answers", func() bool {
		answer, err := http.Get(url + "/health")
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	})
	a := r.node("a", 3)
	a.serve("--new", "a", "--etcd", url)
	members := []string{"@a/d0", "@a/d1", "@a/d2"}
	a.ecfs(0, with([]string{"create"}, members...)...).says("cannot do without any one host")
	b, blind := a.admit("b", 0), a.admit("blind", 0)

	// A writer with no lease goes on, and a standby leaves it alone while the members hear it.
	charter := filepath.Join(blind.dir, "cluster.json")
	r.must(os.WriteFile(charter, []byte(strings.Replace(r.read(charter), ":2379", ":2378", 1)), 0o600))
	old := blind.view(members, nil)
	old.mount("--take-over")
	next := b.view(members, nil)
	waiting := b.standBy(next)
	old.plant("tree", mib)
	old.unmount()
	waiting.exits(0)
	r.holds(next.point, old.stored)

	// One that cannot reach the members gives its lease up.
	hasWriter := func() bool {
		return slices.ContainsFunc(b.cluster().Pools, func(use report.PoolUse) bool { return use.Writer != nil })
	}
	r.eventually("the writer is listed", hasWriter)
	a.stop()
	r.eventually("it has given the lease up", func() bool { return len(b.cluster().Hosts) > 0 && !hasWriter() })
	a.serve()
	r.eventually("it has resumed", func() bool { return next.status().State == report.Healthy && hasWriter() })

	r.must(etcd.Process.Kill())
	r.must(writeDurably(filepath.Join(next.point, "without etcd")))
	b.ecfs(4, "hosts").says("as last seen", "blind")
	old.mount("--take-over")
	if err := writeDurably(filepath.Join(next.point, "too late")); !errors.Is(err, syscall.EIO) || !next.status().Fenced {
		t.Errorf("the writer that was taken over gives %v", err)
	}
	if got := r.read(filepath.Join(old.point, "without etcd")); got != "durable" {
		t.Errorf("the new writer has %q", got)
	}
	next.start(program(), "unmount", next.point).exits(0, 1)
	old.unmount()
	a.stop()
}
