package impact

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/node"
)

// rule is what the two algorithms do differently.
type rule interface {
	begin(now node.Time)               // a round starts: set monitor.due
	expire(now node.Time)              // monitor.due has come
	answered(now node.Time, m *member) // for the first time in this round
	left(m *member)                    // its answer, if any, is withdrawn
	review(now node.Time)              // the policy or the members have changed
}

// monitor is the node.Machine of a Monitor: the rounds that both algorithms share.
type monitor struct {
	roster
	port      *node.Port
	rule      rule
	verdict   *verdict
	asker     *asker
	responder *responder

	round   uint64
	fresh   node.Time // queries sent since then are of this round
	began   node.Time // like fresh, but moved on by stalls
	due     node.Time // when the rule next acts
	over    bool      // answers no longer count
	woke    node.Time // when the last stall ended
	excused bool      // this round has had its extra time after a stall

	arrivals []*member // answered, and still to be shown to the rule
	admitAt  node.Time
}

func newMonitor(port *node.Port, a Algorithm) *monitor {
	m := &monitor{port: port, verdict: newVerdict(port), asker: &asker{port: port}, responder: newResponder(port)}
	m.rule = timerBased{m}
	if a == MessagePattern {
		m.rule = &messagePattern{monitor: m}
	}
	return m
}

// configure sets the policy and the peers. A round that runs carries on, or a
// host that did this often would put off every verdict.
func (m *monitor) configure(now node.Time, s *scale, peers []vigil.Peer) {
	m.admit(now)
	m.update(m.port, s, peers, m.round)
	m.verdict.rescale(s)
	if m.round == 0 {
		m.nextRound(now)
		return
	}
	if !m.over {
		m.asker.replace(now, m.targets)
	}
	m.rule.review(now)
}

func (m *monitor) nextRound(now node.Time) {
	m.round++
	m.fresh, m.began, m.over, m.excused = now, now, false, false
	for _, member := range m.members {
		member.answered = false
	}
	m.asker.begin(now, m.targets)
	m.rule.begin(now)
}

// endRound drops the members that are still silent.
func (m *monitor) endRound() {
	m.over = true
	m.asker.stop()
	for _, member := range m.members {
		if !member.answered && member.status != vigil.Left && member.added != m.round {
			m.setStatus(member, vigil.Suspected)
		}
	}
}

func (m *monitor) trust(member *member) { m.setStatus(member, vigil.Trusted) }

func (m *monitor) setStatus(member *member, status vigil.Status) {
	member.status = status
	m.verdict.set(member.record())
}

func (m *monitor) hasAnswered(id vigil.ID) bool {
	member := m.byID[id]
	return id == m.port.ID || member != nil && member.answered
}

func (m *monitor) Deadline() node.Time {
	due := min(m.asker.deadline(), m.ruleDeadline())
	if len(m.arrivals) > 0 {
		return min(due, m.admitAt)
	}
	return due
}

// ruleDeadline waits until the last node to be asked has had as long as the first.
func (m *monitor) ruleDeadline() node.Time {
	if m.asker.unasked > 0 {
		return node.Never
	}
	return max(m.due, m.asker.patience)
}

func (m *monitor) Tick(now node.Time) {
	m.admit(now)
	for m.ruleDeadline() <= now {
		m.rule.expire(now)
	}
	m.asker.tick(now)
}

// Stalled adds the stall to the round. The answers that queued up meanwhile get
// a moment more, but only once, so that a node that is always late still decides.
func (m *monitor) Stalled(now node.Time, by time.Duration) {
	m.woke = now
	m.began += by
	m.asker.patience += by
	if m.due != node.Never {
		m.due += by
	}
	if !m.excused {
		m.excused = true
		m.asker.patience = max(m.asker.patience, now+m.asker.retry())
	}
}

func (m *monitor) Leave(now node.Time) {
	m.responder.Leave(now)
	m.verdict.close()
}

func (m *monitor) Report(now node.Time, stats *vigil.Stats) {
	m.responder.Report(now, stats)
	stats.Links = linkStats(m.targets, m.port.Timeout, m.verdict.stale)
	stats.Lag = max(stats.Lag, commonLag(now, m.targets, m.port.Timeout))
}
