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

func (m *monitor) Receive(now node.Time, from vigil.Addr, body []byte) {
	msg, ok := receive(m.port, from, body)
	if !ok {
		return
	}
	if msg.kind == query {
		m.responder.answer(now, from, msg)
		return
	}
	t := m.byTag[msg.tag]
	if t == nil || msg.sent > t.lastAsked { // it answers nothing that this life has asked
		m.port.Stale()
		return
	}
	member := m.identify(t, msg.name)
	switch {
	case member == nil:
		m.onStranger(from, t, msg.name)
	case msg.kind == goodbye:
		m.onGoodbye(now, t, member, msg)
	default:
		m.onAnswer(now, from, t, member, msg)
	}
}

// onStranger handles an answer in a name for which t does not stand.
func (m *monitor) onStranger(from vigil.Addr, t *target, name uint64) {
	if t.ID == "" {
		t.answered = true // asking again in this round would bring the same
		if name == m.responder.name || m.byName[name] != nil {
			return // this node, or one that another entry reaches
		}
	}
	m.port.Refused(from)
}

func (m *monitor) onAnswer(now node.Time, from vigil.Addr, t *target, member *member, a message) {
	if a.sent >= m.woke { // or the stall would be put down to the link
		t.measure(now, a.sent)
	}
	if m.over || a.sent < m.fresh || member.hasLeft(a.epoch, a.sent) {
		m.port.Stale()
		return
	}
	t.heard(member, a.sent)
	if member.lives.hear(a.epoch, m.round) {
		m.port.Duplicate(member.id, member.source, from)
	}
	if member.lives.epoch == a.epoch {
		member.locate(t, a.epoch, from)
	}
	if member.answered {
		m.port.Stale()
		return
	}
	member.answered = true
	m.rule.answered(now, member)
}

func (m *monitor) onGoodbye(now node.Time, t *target, member *member, g message) {
	if g.epoch != member.lives.epoch || g.epoch == member.gone.epoch {
		m.port.Stale()
		return
	}
	member.leave(now)
	m.setStatus(member, vigil.Left)
	m.rule.left(member)
	if !m.over {
		m.asker.askAgain(now, t) // it may be restarting
	}
}

func (m *monitor) Deadline() node.Time { return min(m.asker.deadline(), m.ruleDeadline()) }

// ruleDeadline waits until the last node to be asked has had as long as the first.
func (m *monitor) ruleDeadline() node.Time {
	if m.asker.unasked > 0 {
		return node.Never
	}
	return max(m.due, m.asker.patience)
}

func (m *monitor) Tick(now node.Time) {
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
