package link

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// The transport proves that the process at the other end of a connection has ended. Addresses are
// reused, so this file finds out whether that process ran the link's instance. The instance answered
// at the address before the Watch began, since the link was up. If it answers there again after the
// connection was opened, it has held the address all along, and the connection is its own.

// challengeRoundTrips is the least time that a challenge is given before another replaces it.
const challengeRoundTrips = 2

// challenge is a probe whose answer ties the Watch's present connection to the link's instance.
//
// Only an echo of exactly the probe's timestamp answers it. A probe is answered at once, so no ack
// delay is added. A later echo would not do: it may be an old timestamp plus a delay, which a fast
// clock has stretched, or come from a packet that was sent to another address.
type challenge struct {
	state challengeState
	sent  timestamp // of the latest probe, or 0
	dueAt mono.Time // of the next
	wait  time.Duration
}

type challengeState uint8

const (
	notConnected challengeState = iota // the Watch has no connection that could give a proof
	unanswered
	answered
)

func (c *challenge) onEcho(echo timestamp) {
	if c.state == unanswered && c.sent != 0 && echo == c.sent {
		c.state = answered
	}
}

// challengeAt returns when the next challenge is due.
func (l *Link) challengeAt() mono.Time {
	c := &l.kernel.challenge
	if c.state != unanswered || l.liveness.phase != answering || !l.kernel.Follows(l.Addr) {
		return mono.Never
	}
	return c.dueAt
}

func (l *Link) sendChallenge(now mono.Time) {
	l.probe(now)
	c := &l.kernel.challenge
	backedOff := min(max(2*c.wait, l.local.probeSpacing), l.local.Interval)
	c.wait = max(backedOff, challengeRoundTrips*l.liveness.answerTime())
	c.sent, c.dueAt = l.local.clock.last, now.Add(c.wait)
}

// onProof takes a proof that is about the link's instance.
func (l *Link) onProof(now mono.Time) {
	l.kernel.challenge = challenge{}
	l.local.owner.Proven(now, l)
	if !l.closed && l.liveness.alive() {
		l.liveness.exited(now)
		l.changed(now)
	}
}

// lingering is a closed link whose Watch goes on for a while.
type lingering struct {
	link  *Link
	until mono.Time
}

// closeForRestart closes a link whose neighbour seems to have restarted. The new instance can be
// heard before the transport has proven the exit of the old one, so the Watch lasts for another Timeout.
func (s *Set) closeForRestart(now mono.Time, l *Link) {
	if l.kernel.challenge.state != answered {
		s.close(now, l)
		return
	}
	s.lingering = append(s.lingering, lingering{l, now.Add(s.port.Timeout)})
	s.remove(now, l)
}

func (s *Set) endLingering(now mono.Time) {
	s.lingering = slices.DeleteFunc(s.lingering, func(closed lingering) bool {
		over := now >= closed.until
		if over {
			closed.link.kernel.Stop()
		}
		return over
	})
}
