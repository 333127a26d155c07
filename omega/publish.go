package omega

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// publish takes on the role that the step has led to, and tells the application. A term
// ends before another leader is named, and begins only after this node is.
func (m *machine) publish(now mono.Time) {
	was := m.role
	m.role = m.roleAt(now)
	if was == roleLeader && m.role != roleLeader {
		m.port.AfterPublish(m.outcome.EndTerm)
	}
	if leader := m.leaderToName(now); leader != m.named {
		m.logLeader(leader)
		m.named, m.namedAt = leader, now
		m.port.AfterPublish(func() { m.outcome.Name(leader) })
	}
	if was != roleLeader && m.role == roleLeader {
		m.port.AfterPublish(m.outcome.BeginTerm)
	}
}

// roleAt returns the role that the election and the lease now give this node.
func (m *machine) roleAt(now mono.Time) role {
	switch e := m.election; {
	case e.listening:
		return roleListening
	case e.leader.id == "":
		return roleLeaderless
	case !e.choseSelf():
		return roleFollower
	case !m.lease.held:
		return roleUnbacked
	case now < m.mayLeadAt:
		return roleElected
	}
	return roleLeader
}

func (m *machine) leaderToName(now mono.Time) vigil.ID {
	switch m.role {
	case roleElected, roleLeader:
		return m.port.ID
	case roleUnbacked:
		// A successor's votes take a round trip. It goes on naming its predecessor for
		// up to an Interval, so that each failover is one change and not two.
		justChosen := now.Sub(m.choseAt) < m.timing.interval
		if justChosen && m.named != m.port.ID {
			return m.named
		}
		return ""
	}
	return m.rule.named()
}

// logLeader logs that next replaces the leader that has been named so far.
func (m *machine) logLeader(next vigil.ID) {
	if !m.port.Logs(slog.LevelInfo) {
		return
	}
	was := slog.String("was", string(m.named))
	if next == "" {
		m.port.Info("there is no leader", engine.Subject{}, was, slog.String("reason", m.whyNoLeader()))
		return
	}
	m.port.Info("there is a new leader", engine.Subject{}, slog.String("leader", string(next)), was, slog.String("reason", m.whyReplaced()))
}

func (m *machine) whyNoLeader() string {
	switch {
	case m.election.resigning || (m.named == m.port.ID && !m.election.eligible):
		return m.whyReplaced()
	case m.role == roleListening:
		return "this node is listening, and hears no leader"
	case m.role == roleUnbacked:
		return "this node is the best candidate, but lacks the votes of a quorum"
	case !m.quorum.met:
		return "this node hears no quorum"
	case !m.quorum.mutual:
		return "no quorum hears this node, and it hears no candidate"
	}
	return "no node that this one hears is a candidate"
}

// whyReplaced says what has become of the leader that has been named so far.
func (m *machine) whyReplaced() string {
	e := m.election
	last := m.roster.byID[m.named]
	switch {
	case m.named == "" && e.listening && e.leader == e.storedLeader:
		return "it led when this node last ran"
	case m.named == "":
		return "it is the best candidate"
	case m.named == m.port.ID && e.resigning:
		return "this node resigned"
	case m.named == m.port.ID && !e.eligible:
		return "this node is no longer eligible"
	case m.named == m.port.ID && !m.quorum.mutual:
		return "this node lost its quorum"
	case m.named == m.port.ID && e.unhealthy:
		return "this node is unhealthy"
	case m.named == m.port.ID:
		return "this node was accused, or has heard a better candidate"
	case last == nil || last.epoch == 0:
		return "the last leader has not been heard since this node started"
	case last.status == vigil.Left:
		return "the last leader left"
	case last.reason == vigil.ReasonExited:
		return "the last leader's process exited"
	case last.status == vigil.Suspected:
		return "the last leader fell silent"
	case last.last.unhealthy:
		return "the last leader is unhealthy"
	case !last.last.flags.has(flagCandidate):
		return "the last leader is no longer a candidate"
	case last.accusation.penalty > last.last.rank:
		return "another node has accused the last leader"
	}
	return "the last leader resigned, or there is a better candidate"
}
