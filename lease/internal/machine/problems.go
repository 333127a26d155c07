package machine

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

const (
	// maxDetail bounds a problem's detail, in bytes, since a store's error may be of any length.
	maxDetail = 600

	// maxProblems has room for every kind that one name can have, for each name.
	maxProblems = 4 * MaxNames
)

// Problem is something that is wrong now.
type Problem struct {
	Kind            *problem.Kind
	Subject, Detail string
	Since           time.Time
	expires         mono.Time
}

// Problems returns what is wrong now, oldest first. The caller must not keep the slice.
func (m *Machine) Problems() []Problem { return m.problems }

// report raises or resolves a problem, and reports whether it has just arisen.
func (m *Machine) report(stands bool, kind *problem.Kind, subject, detail string) (isNew bool) {
	if !stands {
		m.resolve(kind, subject)
		return false
	}
	isNew = m.findProblem(kind, subject) < 0
	m.raise(kind, subject, detail)
	return isNew
}

func (m *Machine) raise(kind *problem.Kind, subject, detail string) {
	m.raiseFor(kind.Expiry, kind, subject, detail)
}

// raiseFor raises a problem that ends by itself after expiry, unless that is 0.
func (m *Machine) raiseFor(expiry time.Duration, kind *problem.Kind, subject, detail string) {
	p := Problem{kind, subject, detail[:min(len(detail), maxDetail)], m.now.Clock, mono.Never}
	if expiry > 0 {
		p.expires = m.now.Mono.Add(expiry)
	}
	switch i := m.findProblem(kind, subject); {
	case i >= 0:
		p.Since = m.problems[i].Since
		m.problems[i] = p
	case len(m.problems) < maxProblems:
		m.problems = append(m.problems, p)
		m.out.Raised = append(m.out.Raised, p)
	}
}

func (m *Machine) resolve(kind *problem.Kind, subject string) {
	if i := m.findProblem(kind, subject); i >= 0 {
		m.out.Resolved = append(m.out.Resolved, m.problems[i])
		m.problems = slices.Delete(m.problems, i, i+1)
	}
}

func (m *Machine) findProblem(kind *problem.Kind, subject string) int {
	return slices.IndexFunc(m.problems, func(p Problem) bool { return p.Kind == kind && p.Subject == subject })
}

func (m *Machine) expireProblems() {
	for _, p := range slices.Clone(m.problems) {
		if p.expires <= m.now.Mono {
			m.resolve(p.Kind, p.Subject)
		}
	}
}

func (m *Machine) problemsDeadline() mono.Time {
	deadline := mono.Never
	for _, p := range m.problems {
		deadline = min(deadline, p.expires)
	}
	return deadline
}
