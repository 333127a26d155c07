package impact

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// phase is how far a message-pattern round has come.
//
//	from      on                                      to        effect
//	open      enough answers                          closed    those who answered are Trusted; the verdict is fresh
//	open      the round is overdue                    blocked   the verdict is Stale
//	blocked   enough answers                          closed    those who answered are Trusted; the verdict stays Stale
//	closed    Interval and the straggler wait pass    open      the silent are Suspected; the next round starts
type phase uint8

const (
	open phase = iota
	blocked
	closed
)

const (
	// A round is overdue once it has taken overdueFactor times as long as rounds usually do.
	overdueFactor = 2

	// A closed round lasts for a further 1/stragglerWaitShare of Timeout, or of the
	// round trip if that is longer. Nodes that come back together answer moments apart, and so
	// do those on a slow network. The first of them may be enough to close the round.
	// Without the wait, the rest would be suspected just before they answer.
	stragglerWaitShare = 4
)

// messagePattern is the rule of the paper's Algorithm 1. No timer closes a round:
// only answers do. Answers that come after the close still raise the levels, and a
// member drops out only if it is still silent when the next round starts.
//
// Invariant: answers holds this node and the members whose answer to this round the
// rule has been given. working holds the healthy ones among them. Unless the round is
// closed, they are not enough.
type messagePattern struct {
	monitor *monitor
	phase   phase
	answers *tally // for Await, which an unhealthy node's answer helps to meet
	working *tally // for the thresholds: the paper's tmp_trusted
	lengths roundLengths
}

func (p *messagePattern) roundStarted(now mono.Time) {
	m := p.monitor
	p.phase = open
	m.round.ruleDue = now.Add(p.overdueAfter())
	m.scheduler.silenceLimit = max(problemAfter, overdueFactor*p.lengths.usual())
	p.recount(now)
}

// overdueAfter returns how long a round may stay open before the verdict is Stale. It follows
// the measured rounds, because a fixed time would leave a slow network Stale for good.
func (p *messagePattern) overdueAfter() time.Duration {
	port := p.monitor.port
	return max(port.Interval+port.Timeout, overdueFactor*p.lengths.usual())
}

func (p *messagePattern) timerFired(now mono.Time) {
	if p.phase == open {
		p.block()
		return
	}
	p.monitor.endRound()
	p.monitor.startRound(now)
}

func (p *messagePattern) answered(now mono.Time, m *member) {
	// Until the round closes, the Trusted members are those of the round before, and
	// some may have died since. To add this answer to their weight could show a system
	// that never existed, so it waits. The first round has no round before it.
	if p.phase == closed || p.monitor.round.number == 1 {
		p.monitor.setStatus(m, vigil.Trusted)
	}
	p.answers.set(m.id, true)
	p.working.set(m.id, !m.unhealthy)
	p.closeIfEnough(now)
}

func (p *messagePattern) withdrawn(m *member) {
	p.answers.set(m.id, false)
	p.working.set(m.id, false)
}

func (p *messagePattern) fellUnhealthy(m *member) { p.working.set(m.id, false) }

func (p *messagePattern) reconfigured(now mono.Time) { p.recount(now) }

// recount weighs this round's answers afresh, by the policy in force.
func (p *messagePattern) recount(now mono.Time) {
	policy := p.monitor.verdict.policy()
	if p.answers == nil || p.answers.policy != policy {
		p.answers, p.working = newTally(policy), newTally(policy)
	}
	p.answers.fill(p.monitor.hasAnswered)
	p.working.fill(func(id vigil.ID) bool { return p.answers.has(id) && p.monitor.isHealthy(id) })
	p.closeIfEnough(now)
}

func (p *messagePattern) closeIfEnough(now mono.Time) {
	enough := p.working.meetsThresholds() || p.answers.meetsAwaits()
	if p.phase == closed || !enough {
		return
	}
	m := p.monitor
	for _, member := range m.roster.members {
		if member.answered {
			m.setStatus(member, vigil.Trusted)
		}
	}
	// The first answers to a blocked round may be hours old, so only the round after
	// it can make the verdict fresh again.
	m.verdict.setStale(p.phase == blocked)
	if p.phase == blocked {
		m.port.Clear(problem.RoundBlocked, "")
	}
	p.phase = closed

	// A length that the round trips explain counts in full. A greater one may come of heavy loss,
	// which should be learnt too, or of nodes that take turns at being down, which should not.
	// It counts only up to the present allowance, which therefore at most doubles with each round.
	roundTrip := p.slowestRoundTrip()
	p.lengths.add(now.Sub(m.round.pacedFrom), max(roundTrip, p.overdueAfter()))

	// Only a delay that both the rounds and the round trips show lengthens the wait. If outages
	// did, the wait would come to outlast the time between them, and every round would be long.
	delay := min(roundTrip, p.lengths.usual())
	stragglerWait := max(m.port.Timeout, delay) / stragglerWaitShare
	m.round.ruleDue = max(m.round.pacedFrom.Add(m.port.Interval), now.Add(stragglerWait))
}

// slowestRoundTrip returns the longest of the latest round trips of the targets that have answered.
func (p *messagePattern) slowestRoundTrip() (slowest time.Duration) {
	for _, t := range p.monitor.roster.targets {
		if t.answered {
			slowest = max(slowest, t.rtt.Latest())
		}
	}
	return slowest
}

// block marks the verdict as Stale, and leaves the round to wait for answers.
func (p *messagePattern) block() {
	m := p.monitor
	p.phase = blocked
	m.round.ruleDue = mono.Never
	m.verdict.setStale(true)

	var silent []vigil.ID
	for _, member := range m.roster.members {
		if member.answered {
			continue
		}
		if p.answers.policy.members[member.id] != nil {
			silent = append(silent, member.id)
		}
		// A member that has never answered weighs nothing either way, so to suspect it changes no level.
		if member.status == vigil.Unknown {
			m.setStatus(member, vigil.Suspected)
		}
	}
	slices.Sort(silent)
	m.port.Raise(problem.RoundBlocked, "", "when it became overdue, it was waiting for "+listIDs(silent))
}
