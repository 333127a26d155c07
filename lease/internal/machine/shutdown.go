package machine

import (
	"cmp"
	"context"
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// shutdown follows Close through its stages: the work drains, the store is told, and it is done.
type shutdown struct {
	begun   bool
	session record.Session // the last that was open
	telling bool           // no term is left
	until   mono.Time      // when telling gives up
	cause   error          // of the last call that failed while telling

	done bool
}

// Close withdraws every ask. None may be made afterwards.
func (m *Machine) Close() {
	m.shutdown.begun, m.changed = true, true
	for _, n := range m.names {
		m.Withdraw(n.text)
	}
}

// Closed reports whether Close has run its course. The error says why the
// session could not be deleted, so that the others must wait for it to expire.
func (m *Machine) Closed() (done bool, err error) {
	s := &m.shutdown
	if s.done && (m.ledger.Session() != "" || slices.Contains(m.ledger.Litter(), s.session)) {
		err = cmp.Or(s.cause, context.DeadlineExceeded)
	}
	return s.done, err
}

func (s *shutdown) noteFailure(err error) {
	if s.telling {
		s.cause = err
	}
}

func (m *Machine) checkShutdown() {
	s := &m.shutdown
	s.session = cmp.Or(m.ledger.Session(), s.session)
	if !s.begun || s.done || m.needsSession() {
		return
	}
	if !s.telling {
		s.telling, s.until = true, m.now.Mono.Add(m.closeWithin)
	}
	told := !m.schedule.calling && m.schedule.next == mono.Never
	s.done = told || s.until <= m.now.Mono
	if s.done {
		m.out.Call = nil
	}
}

func (m *Machine) shutdownDeadline() mono.Time {
	if m.shutdown.telling {
		return m.shutdown.until
	}
	return mono.Never
}
