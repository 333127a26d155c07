package impact

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// monitor is the state machine of a Monitor, and an engine.Machine. It runs the
// rounds, which both algorithms share. A round goes through its parts in this order:
//
//	roster     lists the addresses to query (targets) and the nodes to judge (members)
//	scheduler  sends the queries, and repeats those that get no answer
//	Receive    decides which answers count (receive.go)
//	rule       decides when an answer makes its sender Trusted, and when the round ends
//	exits      ends a member's answers early, on evidence from its kernel (exits.go)
//	verdict    weighs the Trusted members by the policy, and publishes the result
//
// Invariants, which the tests check after every step:
//   - Each member has the status that the View shows for it.
//   - The verdict weighs exactly the nodes of the policy that are Trusted and healthy.
//   - Once the round has ended, no query is waiting to be sent.
//   - Every member in the batch has answered this round.
type monitor struct {
	port      *engine.Port
	roster    roster
	scheduler scheduler
	rule      rule
	verdict   *verdict
	responder *responder // a monitor answers other monitors' queries too

	round        round
	batch        batch
	exits        exits
	resumedAt    mono.Time // when this node's last stall ended
	diagnosisDue mono.Time // when to look for peers that have never been heard (diagnosis.go)
}

func newMonitor(port *engine.Port, v *verdict, algorithm Algorithm) *monitor {
	m := &monitor{port: port, verdict: v, scheduler: scheduler{port: port, silenceLimit: problemAfter}, responder: newResponder(port), diagnosisDue: mono.Never}
	switch algorithm {
	case TimerBased:
		m.rule = timerBased{monitor: m}
	case MessagePattern:
		m.rule = &messagePattern{monitor: m}
	}
	return m
}

// configure sets the policy and the peers. The round in progress carries on. If it
// started again, an application that set the policy often would put off every verdict.
func (m *monitor) configure(now mono.Time, policy *compiledPolicy, peers []vigil.Peer) {
	m.flushBatch(now)
	old := m.roster
	m.roster.update(m.port, policy, peers, addition{at: now, round: m.round.number})
	for _, member := range old.members {
		if m.roster.byID[member.id] == nil {
			m.stopWatching(member)
		}
	}
	m.clearProblems(&old)
	m.scheduleDiagnosis(now.Add(problemAfter))
	m.verdict.setPolicy(policy)
	if m.round.number == 0 {
		m.startRound(now)
		return
	}
	if !m.round.ended {
		m.scheduler.setTargets(now, m.roster.targets)
	}
	m.rule.reconfigured(now)
}

func (m *monitor) startRound(now mono.Time) {
	m.round = round{number: m.round.number + 1, startedAt: now, pacedFrom: now}
	for _, member := range m.roster.members {
		member.answered = false
	}
	m.scheduler.startRound(now, m.roster.targets)
	m.rule.roundStarted(now)
}

// endRound stops the queries, and suspects the members that are still silent.
func (m *monitor) endRound() {
	m.round.ended = true
	m.scheduler.stop()
	for _, member := range m.roster.members {
		// A member that was added in the middle of the round has had only part of it.
		hadWholeRound := member.addedIn != m.round.number
		if !hadWholeRound || member.answered || member.status == vigil.Left {
			continue
		}
		m.setStatus(member, vigil.Suspected)
		if member.exit.state == watching { // or the transport would dial a lost host for ever
			m.stopWatching(member)
		}
	}
}

// withdraw takes a member's weight away in the middle of a round, because its process has
// stopped. It is queried again, since it may be restarting.
func (m *monitor) withdraw(now mono.Time, member *member, status vigil.Status) {
	m.flushBatch(now) // or an answer that is waiting there would make it Trusted again
	member.answered = false
	member.instances = instances{}
	m.setStatus(member, status)
	m.rule.withdrawn(member)
	if m.round.ended {
		return
	}
	for _, t := range member.targets {
		m.scheduler.queryAgain(now, t)
	}
}

func (m *monitor) setStatus(member *member, status vigil.Status) {
	member.status = status
	m.verdict.set(member.record())
}

// hasAnswered reports whether a node has answered this round. This node always has.
func (m *monitor) hasAnswered(id vigil.ID) bool {
	if id == m.port.ID {
		return true
	}
	member := m.roster.byID[id]
	return member != nil && member.answered
}

// Deadline implements engine.Machine.
func (m *monitor) Deadline() mono.Time {
	return min(m.scheduler.deadline(), m.ruleDeadline(), m.batch.deadline(), m.exits.alarms.Next(), m.diagnosisDue)
}

// ruleDeadline returns when the rule next acts. Queries to a large system leave
// over some time, so the rule waits until the last target has had as long as the first.
func (m *monitor) ruleDeadline() mono.Time {
	if m.scheduler.unqueried > 0 {
		return mono.Never
	}
	return max(m.round.ruleDue, m.scheduler.answersDue)
}

// Tick implements engine.Machine.
func (m *monitor) Tick(now mono.Time) {
	m.flushBatch(now)
	m.dropExited(now)
	for m.ruleDeadline() <= now {
		m.rule.timerFired(now)
	}
	m.scheduler.tick(now)
	if m.diagnosisDue <= now {
		m.diagnose(now)
	}
}

// Stalled adds a pause of this node to the round. Otherwise the node would wake
// to a deadline that has passed, and suspect everybody whose answer it has yet to read.
func (m *monitor) Stalled(now mono.Time, by time.Duration) {
	m.resumedAt = now
	m.round.postpone(by)
	m.scheduler.answersDue = m.scheduler.answersDue.Add(by)
	m.restartConfirmations(now)
	if m.diagnosisDue != mono.Never {
		m.diagnosisDue = m.diagnosisDue.Add(by)
	}

	// The answers that queued up meanwhile take a moment to read. A round gets that
	// moment only once, so that a node that stalls again and again still decides.
	if !m.round.extended {
		m.round.extended = true
		m.scheduler.answersDue = max(m.scheduler.answersDue, now.Add(m.scheduler.retryInterval()))
	}
}

// Leave implements engine.Machine.
func (m *monitor) Leave(now mono.Time) {
	m.responder.Leave(now)
	m.verdict.close()
}

// Report implements engine.Machine.
func (m *monitor) Report(now mono.Time, stats *vigil.Stats) {
	m.responder.Report(now, stats)
	stats.Unready = m.verdict.unready()
	stats.Links = linkStats(m.roster.targets, m.port.Timeout, m.verdict.stale)
	stats.Lag = max(stats.Lag, commonLag(now, m.roster.targets, m.port.Timeout))
}
