package omega

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// After a long stall, the packets that queued up are handled within Interval/backlogShare.
const backlogShare = 4

func (m *machine) noteStall(now mono.Time, by time.Duration) {
	m.lease.noteStall(now, by)
	m.deadline = min(m.deadline, m.lease.deadline(now))
	if by > m.timing.timeout {
		m.backlogUntil = now.Add(m.timing.interval / backlogShare)
	}
}

func (m *machine) tick(now mono.Time) {
	if m.election.listening && now >= m.election.graceEnds {
		m.election.endGrace()
		m.roster.ownStore()
	}
	m.roster.expire(now, m.election.leader.id)
	m.finishStep(now)
}

// finishStep elects, votes, publishes the outcome, takes this node's turn if that is due, and sets the deadline.
func (m *machine) finishStep(now mono.Time) {
	e := m.election
	m.exits.confirm(now)
	was := e.leader.id
	e.leader = m.rule.elect(now)
	if e.leader.id != was {
		m.noteNewChoice(now)
	}
	m.rememberLeader()
	var preferred *member
	if !m.givesWay(now) { // or one ID would have two votes
		preferred = m.rule.preferred()
	}
	newVote := m.voter.update(now, preferred)
	m.lease.update(now, e.choseSelf(), m.voter.free())
	m.publish(now)

	if newVote || m.candidacyIsNews() {
		e.urgent = true
	}
	if now >= m.turnAt() {
		m.takeTurn(now)
	}

	m.deadline = min(m.turnAt(), m.roster.nextExpiry(), m.lease.deadline(now), m.voter.deadline(), m.exits.answersDue)
	switch m.role {
	case roleListening:
		m.deadline = min(m.deadline, e.graceEnds)
	case roleElected:
		m.deadline = min(m.deadline, m.mayLeadAt)
	}
}

func (m *machine) noteNewChoice(now mono.Time) {
	e := m.election
	e.urgent, m.choseAt = true, now
	if e.choseSelf() {
		m.mayLeadAt = m.rule.uncontestedAt(now)
	}
}

// rememberLeader has the Store keep this node's choice, once that node says itself that it leads.
func (m *machine) rememberLeader() {
	e := m.election
	if e.leader.id == "" || e.leader.id == m.lastLeader {
		return
	}
	chosen := m.roster.byHash(e.leader.hash)
	if e.choseSelf() || (chosen != nil && chosen.last.leader == chosen.hash) {
		m.lastLeader = e.leader.id
		e.unsaved = true
	}
}
