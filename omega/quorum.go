package omega

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxLagTimeouts bounds, in timeouts, the lag for which an accusation is put off, so
// that a wrong measurement cannot keep a dead leader in place.
const maxLagTimeouts = 16

// nextHeartbeatDue is how long it takes for a running member to be heard again: an
// Interval, and a quarter of one for jitter.
func nextHeartbeatDue(interval time.Duration) time.Duration { return interval * 5 / 4 }

// quorum keeps a node that is deaf, cut off or overloaded from blaming the others.
//
// Invariant: mutual implies met, and both are true if size is below two.
type quorum struct {
	roster *roster
	timing *timing
	sent   *sendLog
	size   int

	met      bool      // this node hears size nodes, itself included
	metSince mono.Time // when that last became true
	// mutual says that size nodes are heard, and hear this one. Only then can it collect
	// enough votes, so only then is it a candidate.
	mutual bool
}

func newQuorum(r *roster, t *timing, sent *sendLog, size int) *quorum {
	return &quorum{roster: r, timing: t, sent: sent, size: size, met: size < 2, mutual: size < 2}
}

// recount brings the quorum up to date, and reports whether it has just stopped being mutual.
func (q *quorum) recount(now mono.Time) (lost bool) {
	wasMet, wasMutual := q.met, q.mutual
	q.met, q.mutual = true, true
	if q.size >= 2 {
		heard, mutual := q.count()
		q.met, q.mutual = heard >= q.size, mutual >= q.size
		q.noteWitnesses(now)
	}
	if q.met && !wasMet {
		q.metSince = now
	}
	return wasMutual && !q.mutual
}

// count returns how many nodes this one hears, and how many of those hear it. Both include itself.
func (q *quorum) count() (heard, mutual int) {
	heard, mutual = 1, 1
	for _, m := range q.roster.members {
		if m.status != vigil.Trusted {
			continue
		}
		heard++
		if m.hearsThisNode() {
			mutual++
		}
	}
	return heard, mutual
}

func (q *quorum) noteWitnesses(now mono.Time) {
	// A member's silence is its own fault only if a quorum was heard after it fell overdue.
	for _, m := range q.roster.members {
		overdueAt := m.overdueAt()
		needsWitnesses := now > overdueAt && m.accusation.witnessedAt <= overdueAt
		if needsWitnesses && q.roster.heardSince(overdueAt) >= q.size {
			m.accusation.witnessedAt = now
		}
	}
}

// settled reports whether the quorum has lasted for long enough for every live member to be heard.
func (q *quorum) settled(now mono.Time) bool { return q.met && now >= q.metSince.Add(q.timing.base) }

// mayAccuse reports whether the silence of m, which is suspected, is its own fault.
func (q *quorum) mayAccuse(now mono.Time, m *member) bool {
	if q.size < 2 {
		return true
	}
	if m.reason == vigil.ReasonExited {
		return q.met // the evidence does not depend on how well this node hears
	}
	// A node that handles all packets late gets them in clumps, with gaps as long as its lag.
	common := q.sent.lag(q.roster.members)
	lag := common.Lag()
	if lag > q.timing.timeout {
		longestGap := 2 * min(lag, maxLagTimeouts*q.timing.timeout)
		if now < m.timer.deadline().Add(longestGap) {
			return false
		}
	}
	// If this node's own links have only just come back, m's next heartbeat is yet to come.
	witnessed := m.accusation.witnessedAt > m.overdueAt()
	missedNextHeartbeat := now >= m.accusation.witnessedAt.Add(nextHeartbeatDue(m.interval))
	return q.settled(now) && witnessed && missedNextHeartbeat
}
