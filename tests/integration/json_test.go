package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
)

// fields lists each path in a JSON value with its type, as in "bytes.free:number".
func fields(path string, value any, found map[string]bool) {
	kind := "null"
	switch v := value.(type) {
	case map[string]any:
		kind = "object"
		for key, inner := range v {
			fields(strings.TrimPrefix(path+"."+key, "."), inner, found)
		}
	case []any:
		kind = "list"
		for _, inner := range v {
			fields(path+"[]", inner, found)
		}
	case float64:
		kind = "number"
	case string, bool:
		kind = fmt.Sprintf("%T", v)
	}
	found[path+":"+kind] = true
}

// reports checks that the output is one JSON value, with at least these fields.
func (p *process) reports(want string) {
	p.rig.Helper()
	var value any
	p.rig.must(json.Unmarshal([]byte(p.stdout.String()), &value))
	found := map[string]bool{}
	fields("", value, found)
	for field := range strings.FieldsSeq(want) {
		if !found[field] {
			p.rig.Errorf("%q has no %s:\n%s", p.Args, field, &p.stdout)
		}
	}
}

// Scripts rely on these names, types and exit codes. Add to them; change none.
func TestJSONFieldsAndExitCodes(t *testing.T) {
	const (
		status = `pool:string state:string code:string data:number parity:number tolerates:number read_only:bool busy:bool
			bytes.total:number bytes.used:number bytes.free:number damaged_files:list advice:list index.missing_bytes:number
			members[].id:string members[].path:string members[].free:number members[].state:string
			members[].read_errors:number members[].write_errors:number members[].checksum_errors:number `
		mounted = status + "pid:number log:string mount_point:string "
		plan    = "summary:string move_bytes:number"
	)
	r := newRig(t)
	r.ecfs(0, "create", "--json", "a", "b").reports("pool:string code:string data:number parity:number usable_bytes:number warnings:list")
	r.ecfs(0, "codes", "--json").reports(`data:number parity:number cut_set_columns:number reed_solomon.l:number codes[].code:string
		codes[].l:number codes[].update.min:number codes[].update.max:number codes[].repair[].column:number codes[].repair[].helpers:number
		codes[].repair[].read:number codes[].repair[].transferred:number unavailable[].code:string unavailable[].reason:string`)

	p := r.filled(r.dirs("d", 4), nil, never...)
	r.ecfs(0, "status", "--json", p.point).reports(mounted + "last_rebuild:null work:null scrub:null")
	r.ecfs(0, "scrub", "--json", p.point).reports(mounted + `scrub.kind:string scrub.state:string scrub.done_bytes:number
		scrub.total_bytes:number scrub.seconds:number scrub.repaired_bytes:number scrub.lost_bytes:number`)
	r.must(os.Rename(p.members[0], r.path("away")))
	r.ecfs(3, "status", "--json", p.point).reports(mounted + "advice[].text:string advice[].command:list")
	r.ecfs(1, "wait", "--json", "--timeout", "0", p.point).reports(mounted)
	r.ecfs(0, "replace", "--json", p.point, "d0", r.mkdir("new")).reports(plan)
	p.members[0] = r.path("new")
	r.ecfs(0, "wait", "--json", p.point).reports(mounted + `last_rebuild.rebuilt_bytes:number last_rebuild.read_bytes:number
		last_rebuild.transferred_bytes:number last_rebuild.seconds:number`)
	r.ecfs(0, "add", "--json", "--spare", p.point, r.mkdir("spare")).reports(plan)
	p.unmount()

	r.ecfs(0, "status", "--json", "d1").reports(status + "pid:null mount_point:null")
	r.ecfs(0, "check", "--json", "d1").reports("files:number directories:number missing_members:list notes:list problems:list lost:bool damaged_files:list")
	r.ecfs(0, "extract", "--json", "--to", "out", "d1").reports("files:number bytes:number lost:list skipped:list warnings:list")
	r.ecfs(1, "status", "--json", p.point).says("no pool is mounted")
	r.ecfs(2, "stauts")
}
