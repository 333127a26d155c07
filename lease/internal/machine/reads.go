package machine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// reads keeps the records of the names fresh. Several are read with one List. But one damaged
// record, of any name, may fail every List, so after a failure they take turns to be read alone.
type reads struct {
	listAgain    mono.Time // no List is made before this
	listFailures int       // in a row
	turns        uint64    // counts the reads of a single record
}

func (m *Machine) markAllStale() {
	for _, n := range m.names {
		n.stale = true
	}
}

// readDue and readCall are the chore that reads the records that are stale.
func (m *Machine) readDue() mono.Time {
	return m.nowIf(slices.ContainsFunc(m.names, func(n *name) bool { return n.stale }))
}

func (m *Machine) readCall() errand {
	stale := slices.DeleteFunc(slices.Clone(m.names), func(n *name) bool { return !n.stale })
	call := m.ledger.ListNames()
	if len(stale) == 1 || (len(stale) > 1 && m.now.Mono < m.reads.listAgain) {
		n := slices.MinFunc(stale, func(a, b *name) int { return cmp.Compare(a.turn, b.turn) })
		m.reads.turns++
		n.turn = m.reads.turns
		stale, call = []*name{n}, m.ledger.ReadName(n.state)
	}
	// News that comes while the call is under way makes a record stale again.
	for _, n := range stale {
		n.stale = false
	}
	return errand{call, func(reply safety.Reply) {
		for _, n := range stale {
			n.stale = n.stale || reply.Outcome != safety.Done
		}
		if call.Op == safety.List {
			m.listed(reply.Outcome)
		}
	}}
}

// listed notes how a List of the names ended. One that keeps failing is
// a problem of its own, since the reads that succeed in between would hide it.
func (m *Machine) listed(outcome safety.Outcome) {
	const purpose = "list the leases"
	if outcome == safety.Done {
		m.reads.listFailures = 0
		m.resolve(problem.LeaseStoreFails, purpose)
		return
	}
	m.reads.listAgain = m.now.Mono.Add(m.listAgainAfter)
	if m.reads.listFailures++; m.reads.listFailures > routineFailures {
		m.raiseFor(m.TTL, problem.LeaseStoreFails, purpose, fmt.Sprint(m.schedule.err))
	}
}
