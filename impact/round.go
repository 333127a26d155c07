package impact

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// round is the state of one query cycle.
//
// Invariant: startedAt <= pacedFrom.
type round struct {
	number uint64 // counts from 1; 0 before the first round

	// startedAt tells this round's answers from late ones: an answer counts only if
	// the timestamp that it echoes is no earlier.
	startedAt mono.Time
	// pacedFrom is startedAt plus this node's stalls since then. The next round
	// starts no sooner than Interval after it.
	pacedFrom mono.Time
	// ruleDue is when the rule next wants to act, or Never if it waits for answers.
	ruleDue mono.Time

	ended    bool // the silent members have been suspected, and answers no longer count
	extended bool // the round has had its extra time after a stall
}

// postpone moves the round's deadlines by the length of a stall.
func (r *round) postpone(by time.Duration) {
	r.pacedFrom = r.pacedFrom.Add(by)
	if r.ruleDue != mono.Never {
		r.ruleDue = r.ruleDue.Add(by)
	}
}

// rule is what the two algorithms do differently: it decides when an answer makes
// its sender Trusted, and when a round ends and the next one starts.
type rule interface {
	// roundStarted must set round.ruleDue.
	roundStarted(now mono.Time)
	// timerFired is called when round.ruleDue has come, and must move it or start a round.
	timerFired(now mono.Time)
	// answered is called for a member's first answer to the round.
	answered(now mono.Time, m *member)
	// withdrawn is called when a member has stopped, so that its answer no longer counts.
	withdrawn(m *member)
	// fellUnhealthy is called when a member's answer, if it has given one, has lost its weight.
	fellUnhealthy(m *member)
	// reconfigured is called after the policy, the members or this node's health have changed.
	reconfigured(now mono.Time)
}
