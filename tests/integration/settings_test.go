package integration

import (
	"os"
	"testing"
)

func TestSettings(t *testing.T) {
	r := newRig(t)
	p := r.create(r.dirs("d", 3))
	r.ecfs(0, "set", "d0", "d1", "d2", "name=attic = top", "Rebuild_Delay=60 min")
	r.ecfs(0, "get", "--json", "d1").says(`"name": "attic = top"`, `"rebuild-delay": "1h"`, `"narrow": "on"`)

	p.mount("--no-narrow", "-o", "name=cellar")
	r.ecfs(2, "set", p.point, "io-timeout=1m", "rebuild-dealy=2h").says(`did you mean "rebuild-delay"`)
	r.ecfs(0, "get", "--json", p.point).says(`"name": "cellar"`, `"io-timeout": "30s"`, `"narrow": "off"`)
	r.ecfs(0, "set", "d0", "name=shed").says("cellar", `the pool stores "shed"`)
	r.ecfs(0, "status", p.point).says("cellar")
	p.unmount()

	r.must(os.Rename(p.members[0], r.path("away")))
	before := r.manifest(p.members[1])
	r.ecfs(1, "set", "d1", "d2", "name=loft").says(p.members[0])
	r.holds(p.members[1], before)
	r.must(os.Rename(r.path("away"), p.members[0]))
	p.mount()
	r.ecfs(0, "get", p.point, "name").says("shed")
}
