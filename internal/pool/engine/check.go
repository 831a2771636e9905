package engine

import (
	"errors"
	"fmt"

	"ecfs/internal/base/members"
	"ecfs/internal/pool/report"
)

// Check verifies the pool's structure. The pool must not be open for writing.
func (p *Pool) Check() (report.Check, error) {
	r := report.Check{Missing: []string{}, Notes: []string{}, Problems: []string{}, DamagedFiles: []string{}}
	if p.writable() {
		return r, errors.New("a pool is checked while it is not mounted")
	}
	audit := p.store.Audit()
	var err error
	r.Files, r.Directories, err = p.files.Check(audit.Use, func(problem string) { r.Problems = append(r.Problems, problem) })
	if err != nil {
		return r, err
	}
	findings, err := audit.Finish()
	if err != nil {
		return r, err
	}
	r.Problems = append(r.Problems, findings.Problems...)
	p.checkMembers(&r, findings.BadPages)
	if err := p.files.AssumeDamaged(findings.Lost); err != nil {
		return r, err
	}
	damaged, err := p.files.DamagedFiles()
	r.DamagedFiles, r.Lost = append(r.DamagedFiles, damaged...), len(damaged)+len(findings.Lost) > 0
	return r, err
}

func (p *Pool) checkMembers(r *report.Check, badPages int) {
	for _, m := range p.set.With(func(v members.View) bool { return v.Role.Serves() }) {
		if !m.In() {
			r.Missing = append(r.Missing, m.View().Path)
		} else if m.LabelsDamaged() {
			r.Notes = append(r.Notes, m.View().Path+" has a damaged label")
		}
	}
	for _, m := range p.store.Health().Behind {
		if m.In() {
			r.Notes = append(r.Notes, m.View().Path+" is not up to date")
		}
	}
	if badPages > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("%d pages of checksums are damaged", badPages))
	}
	bad, err := p.journal.Verify()
	for _, m := range bad {
		r.Notes = append(r.Notes, m.View().Path+" has a damaged or old copy of the metadata")
	}
	if err != nil {
		r.Problems = append(r.Problems, "no member has a good copy of some metadata: "+err.Error())
	}
}
