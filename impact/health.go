package impact

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

var (
	_ engine.HealthListener = (*responder)(nil)
	_ engine.HealthListener = (*monitor)(nil)
)

// suppliesWeight reports whether a member counts toward its subset's level.
func suppliesWeight(m vigil.Member) bool {
	return m.Status == vigil.Trusted && m.Reason != vigil.ReasonUnhealthy
}

// HealthChanged tells the monitors of a failure at once. They learn of a recovery,
// or of a failure whose message is lost, from the answer to their next query.
func (r *responder) HealthChanged(mono.Time) {
	if !r.port.Unhealthy() {
		return
	}
	for _, c := range r.callers.list {
		if c.readsHealth {
			r.announce(fellUnhealthy, c)
		}
	}
}

// HealthChanged also weighs this node anew, since the policy may name it.
func (m *monitor) HealthChanged(now mono.Time) {
	m.responder.HealthChanged(now)
	m.flushBatch(now)
	m.verdict.set(m.port.Member(m.port.ID))
	m.rule.reconfigured(now)
}

func (m *monitor) onFellUnhealthy(t *target, member *member, msg message) {
	if msg.epoch != member.epoch || msg.timestamp > t.lastQueryAt {
		m.port.Stale()
		return
	}
	m.noteHealth(member, msg)
}

// noteHealth takes in what the member's current instance says of its service. Messages are
// ordered by the query that they echo. Of two that echo the same one, the failure is the later.
//
// A failure takes the weight away at once. A recovery comes with a round's first answer,
// and gives the weight back when the rule counts that answer.
func (m *monitor) noteHealth(member *member, msg message) {
	switch {
	case msg.kind == answer:
		if msg.timestamp > member.healthAsOf && !member.answered {
			member.unhealthy, member.healthAsOf = false, msg.timestamp
		}
	case msg.timestamp >= member.healthAsOf:
		member.unhealthy, member.healthAsOf = true, msg.timestamp
		m.rule.fellUnhealthy(member)
		if member.status == vigil.Trusted {
			m.verdict.set(member.record())
		}
	}
}

// isHealthy reports whether a node, which may be this one, has not said that it is unhealthy.
func (m *monitor) isHealthy(id vigil.ID) bool {
	if id == m.port.ID {
		return !m.port.Unhealthy()
	}
	member := m.roster.byID[id]
	return member != nil && !member.unhealthy
}
