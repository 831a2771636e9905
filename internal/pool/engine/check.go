package engine

import (
	"errors"
	"fmt"

	"ecfs/internal/base/state"
	"ecfs/internal/pool/commit"
	"ecfs/internal/pool/report"
	"ecfs/stripe/mend"
)

// Check verifies the pool's structure. The pool must not be open for writing.
func (p *Pool) Check() (r report.Check, err error) {
	r = report.Check{Missing: []string{}, Notes: []string{}, Problems: []string{}, DamagedFiles: []string{}}
	if p.writable() {
		return r, errors.New("a pool is checked while it is not mounted")
	}
	var findings mend.Findings
	err = p.lock.Do(func(w *commit.Writer) (err error) {
		audit := mend.NewAudit(w.Groups.Editor)
		r.Files, r.Directories, err = p.files.Check(audit.Use, func(problem string) { r.Problems = append(r.Problems, problem) })
		if err == nil {
			findings, err = audit.Finish()
		}
		return err
	})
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
	for _, m := range p.set.With(func(v state.Member) bool { return v.Role.Serves() }) {
		if !m.In() {
			r.Missing = append(r.Missing, m.Path())
		} else if m.LabelsDamaged() {
			r.Notes = append(r.Notes, m.Path()+" has a damaged label")
		}
	}
	for _, id := range p.store.Verdict().Behind {
		if m := p.set.View().Get(id); m.In() {
			r.Notes = append(r.Notes, m.Path+" is not up to date")
		}
	}
	if badPages > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("%d pages of checksums are damaged", badPages))
	}
	bad, err := p.journal.Verify()
	for _, m := range bad {
		r.Notes = append(r.Notes, m.Path()+" has a damaged or old copy of the metadata")
	}
	if err != nil {
		r.Problems = append(r.Problems, "no member has a good copy of some metadata: "+err.Error())
	}
}
