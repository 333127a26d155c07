package impact

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// timerBased is the rule of the paper's Algorithm 2. A round ends Timeout after its
// queries, and the next one starts Interval after this one did.
//
// An answer counts as soon as it comes, and a member drops out only when a round
// ends without its answer. So the levels do not dip at the start of each round.
type timerBased struct{ monitor *monitor }

func (t timerBased) roundStarted(now mono.Time) {
	t.monitor.round.ruleDue = now.Add(t.monitor.port.Timeout)
	// Lateness makes this rule's verdicts wrong. The message pattern is meant for slow
	// networks, so there it gives the node no reason to doubt itself.
	t.monitor.port.NoteLag(t.monitor.presentLag(now))
}

func (t timerBased) timerFired(now mono.Time) {
	m := t.monitor
	if m.round.ended {
		m.startRound(now)
		return
	}
	m.endRound()
	m.round.ruleDue = m.round.pacedFrom.Add(m.port.Interval)
}

func (t timerBased) answered(_ mono.Time, m *member) { t.monitor.setStatus(m, vigil.Trusted) }

// This rule keeps no state of its own, so it has nothing to bring up to date.

func (timerBased) withdrawn(*member)      {}
func (timerBased) fellUnhealthy(*member)  {}
func (timerBased) reconfigured(mono.Time) {}
