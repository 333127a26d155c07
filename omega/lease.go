package omega

import (
	"log/slog"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

// leaseSlack is how long a leader goes on past the last instant at which it knows that a
// quorum backed it, and so the longest that two terms overlap. It is as long as the bound
// of two Timeouts allows, so that lost votes rarely end a term, less an eighth for clocks
// that differ in rate and timers that fire late.
func leaseSlack(timeout time.Duration) time.Duration { return timeout * 7 / 4 }

// lease decides whether a node that has chosen itself may lead, when there is a Quorum.
//
// Each node votes for one candidate at a time, and echoes that candidate's newest
// timestamp. So the candidate knows of a stretch of its own time in which the voter
// backed it and nobody else: from when the vote first arrived until the echoed
// timestamp. A term goes on only while such stretches, from a quorum, cover every
// instant from its start until slack ago.
//
// Suppose that two terms overlapped for longer than slack. Then both would be covered at
// the instant at which the later began. Two majorities share a voter, and it backed only
// one of them then. The argument uses no node's timeouts, so what they have learnt cannot
// stretch the overlap. Asking only for recent votes would not do: voters that switch
// back and forth could keep two leaders supplied for ever.
//
// Where votes take longer than slack to come back, the leader learns a longer lease. It
// asks its voters to hold their votes for the difference, which extends each stretch by
// as much. On a sound network the hold is zero, and a successor has nothing to wait for.
//
// Invariant: with a quorum of two or more, held implies that now < coveredUntil + slack.
type lease struct {
	port   *engine.Port
	roster *roster
	quorum *quorum
	slack  time.Duration
	policy estimate.TimeoutPolicy
	length estimate.Timeout // slack plus the hold

	wanted       bool // this node has chosen itself
	held         bool
	coveredUntil mono.Time
	echoedAt     mono.Time // the timestamp that a quorum had echoed when coveredUntil last moved
	retryAt      mono.Time // a lease that has run out is not taken again before this
	releasedAt   mono.Time // when this node last stopped choosing itself, which frees its voters
	missedAt     mono.Time // while wanted and not held, when the votes fell due
	ranOut       bool      // and a term ended then

	// The voters' holds ran on while this node's clock stood still, so an offer from
	// before stalledAt is covered for up to stalledFor less than its hold.
	stalledAt  mono.Time
	stalledFor time.Duration
}

// backing is the latest unbroken stretch in which a member is known to have backed this node.
type backing struct {
	active       bool   // its newest heartbeat still does
	number       uint16 // of its vote
	since, until mono.Time
	echoedAt     mono.Time // the newest timestamp that it has echoed
	renewedAt    mono.Time // when that echo arrived
}

func newLease(port *engine.Port, r *roster, t *timing, q *quorum) *lease {
	slack := leaseSlack(t.timeout)
	policy := t.policy
	policy.Cap = slack + min(policy.Cap, maxHold)
	return &lease{port: port, roster: r, quorum: q, slack: slack, policy: policy, length: estimate.NewTimeout(slack)}
}

func (l *lease) hold() time.Duration { return l.length.Current() - l.slack }

// offer returns what a heartbeat that is sent now asks of voters. Every candidate makes
// an offer, so that the first heartbeats that name a successor already carry votes for it.
func (l *lease) offer(now mono.Time) offer {
	o := offer{timestamp: uint32(now.Sub(mono.Start).Milliseconds())}
	if l.wanted {
		o.hold = l.hold()
	}
	return o
}

// sentAt returns when an offer with the given timestamp was made, rounded down.
// It reports false for one in the future, which is from before a rewind.
func sentAt(now mono.Time, timestamp uint32) (mono.Time, bool) {
	millis := now.Sub(mono.Start).Milliseconds()
	age := int32(uint32(millis) - timestamp) // timestamps wrap after 49 days
	return mono.Start.Add(time.Duration(millis-int64(age)) * time.Millisecond), age >= 0
}

// noteVote takes in the vote, if any, in the heartbeat just recorded for m.
func (l *lease) noteVote(now mono.Time, m *member, h *heartbeat) {
	b := &m.backing
	echoedAt, hold, votes := l.readVote(now, m, h)
	if !votes {
		b.active = false
		return
	}
	if !b.active || b.number != h.vote.number {
		*b = backing{active: true, number: h.vote.number, since: now, echoedAt: mono.BeforeStart}
	}
	if echoedAt > b.echoedAt {
		b.echoedAt, b.renewedAt = echoedAt, now
	}
	b.until = max(b.until, echoedAt.Add(hold))
}

func (l *lease) readVote(now mono.Time, m *member, h *heartbeat) (echoedAt mono.Time, hold time.Duration, votes bool) {
	if !h.flags.has(flagExtended) {
		// A node of the first release casts no votes. So that a mixed cluster has a
		// leader, it counts as a voter while it hears this node and names no other.
		namesNoOther := h.leader == 0 || h.leader == l.roster.selfHash
		return now, l.hold(), namesNoOther && m.hearsThisNode()
	}
	if !h.fields.has(fieldVote) || h.vote.instance != tagOf(l.port.Epoch) {
		return 0, 0, false
	}
	echoedAt, votes = sentAt(now, h.vote.echo.timestamp)
	if echoedAt >= l.releasedAt {
		hold = min(h.vote.echo.hold, l.hold())
	}
	if echoedAt <= l.stalledAt {
		hold = max(hold-l.stalledFor, 0)
	}
	return echoedAt, hold, votes
}

// noteStall takes the length of a stall off every hold that has yet to end.
func (l *lease) noteStall(now mono.Time, by time.Duration) {
	earlierStallsMatter := now.Sub(l.stalledAt) <= l.length.Current()
	if !earlierStallsMatter {
		l.stalledFor = 0
	}
	l.stalledAt, l.stalledFor = now, min(l.stalledFor+by, maxHold)
	shortened := func(until mono.Time) mono.Time { return max(until.Add(-by), min(until, now)) }
	l.coveredUntil = shortened(l.coveredUntil)
	for _, m := range l.roster.members {
		m.backing.until = shortened(m.backing.until)
	}
}

// update takes, extends or ends the lease. chosen says whether this node has chosen
// itself, and free whether it may give itself its own vote.
func (l *lease) update(now mono.Time, chosen, free bool) {
	if chosen != l.wanted {
		l.setWanted(now, chosen)
	}
	switch {
	case !chosen || l.quorum.size < 2:
		l.held = chosen
	case l.held:
		l.extend(now)
	default:
		l.learnFromLateVotes(now)
		backed := now < l.backedUntil(isActive).Add(l.slack)
		if backed && free && now >= l.retryAt {
			l.held, l.coveredUntil, l.echoedAt = true, now, now
		}
	}
}

func isActive(b *backing) bool { return b.active }

func (l *lease) setWanted(now mono.Time, wanted bool) {
	l.wanted = wanted
	if wanted {
		l.missedAt, l.ranOut = now.Add(l.length.Current()), false
		return
	}
	l.releasedAt = now
	for _, m := range l.roster.members {
		m.backing.until = min(m.backing.until, now)
	}
}

// extend moves coveredUntil on, by the stretches that join on to it with no gap.
func (l *lease) extend(now mono.Time) {
	until := l.backedUntil(func(b *backing) bool { return b.since <= l.coveredUntil })
	if until > l.coveredUntil {
		l.length.Heard(&l.policy, now, now.Sub(l.echoedAt))
		l.coveredUntil, l.echoedAt = until, l.echoedByQuorum()
	}
	if now >= l.coveredUntil.Add(l.slack) {
		l.held, l.missedAt, l.ranOut = false, now, true
		l.retryAt = now.Add(l.port.Interval) // a real break, so that one overlap cannot run into the next
	}
}

// backedUntil returns the latest instant that a quorum's stretches reach, among those that count.
func (l *lease) backedUntil(counts func(*backing) bool) mono.Time {
	return l.reachedByQuorum(counts, func(b *backing) mono.Time { return b.until })
}

// echoedByQuorum returns the latest of this node's timestamps that a quorum has echoed.
func (l *lease) echoedByQuorum() mono.Time {
	return l.reachedByQuorum(func(*backing) bool { return true }, func(b *backing) mono.Time { return b.echoedAt })
}

// reachedByQuorum returns the latest instant that a quorum's backings reach. This node's own vote is one of the quorum.
func (l *lease) reachedByQuorum(counts func(*backing) bool, reach func(*backing) mono.Time) mono.Time {
	var buffer [MaxMembers]mono.Time
	ends := buffer[:0]
	for _, m := range l.roster.members {
		if m.backing.until > mono.Start && counts(&m.backing) {
			ends = append(ends, reach(&m.backing))
		}
	}
	needed := l.quorum.size - 1
	if len(ends) < needed {
		return mono.Start.Add(-l.slack)
	}
	slices.Sort(ends)
	return ends[len(ends)-needed]
}

// learnFromLateVotes lengthens the lease if a quorum went on voting for this node, and
// only the votes were late. Voters that had turned away teach it nothing, so being cut
// off does not slow the next failover.
func (l *lease) learnFromLateVotes(now mono.Time) {
	renewed, unbroken := 1, 1
	for _, m := range l.roster.members {
		if b := &m.backing; b.active && b.renewedAt > l.missedAt {
			renewed++
			if b.since <= l.missedAt {
				unbroken++
			}
		}
	}
	if renewed < l.quorum.size {
		return
	}
	stillShort := l.backedUntil(isActive).Add(l.slack) <= now
	if unbroken >= l.quorum.size && (stillShort || l.ranOut) {
		l.length.FalseTimeout(&l.policy, now, now.Sub(l.missedAt)+l.length.Current())
		l.port.Debug("the lease grew, because votes came late", engine.Subject{}, slog.Duration("lease", l.length.Current()))
	}
	l.missedAt, l.ranOut = now.Add(l.length.Current()), false
}

// startCounting gives a leader that needed no votes so far one Timeout in which to get them.
func (l *lease) startCounting(now mono.Time) {
	l.coveredUntil, l.echoedAt = now.Add(l.port.Timeout), now
}

// deadline returns when update must next be called, even if nothing arrives.
func (l *lease) deadline(now mono.Time) mono.Time {
	switch {
	case !l.wanted || l.quorum.size < 2:
		return mono.Never
	case l.held:
		return l.coveredUntil.Add(l.slack)
	case now < l.retryAt:
		return l.retryAt
	}
	return mono.Never
}
