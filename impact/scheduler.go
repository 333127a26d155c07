package impact

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// queriesPerTimeout is how often a silent target is queried. With 10% loss each way,
	// ten queries in a row all fail about once in 16 million rounds.
	queriesPerTimeout = 10

	// Queries leave in bursts of at most maxBurst, so that their answers fit a socket's
	// receive buffer, which on Linux holds about 250 small packets by default.
	maxBurst = 64

	// The time between bursts. The shortest is about the resolution of a timer, and the
	// longest is ample for reading one burst's answers: more would only delay verdicts.
	minBurstGap = time.Millisecond
	maxBurstGap = 5 * time.Millisecond

	// maxEndpoints bounds the addresses at which one name is queried.
	maxEndpoints = 8
)

// scheduler sends a round's queries. The paper assumes a reliable broadcast. In its
// place, the scheduler queries every target at a bounded rate, and queries the silent ones again.
//
// Invariant: while a round runs, unqueried is the number of targets whose first query
// is still to be sent, and each of them is in the queue.
type scheduler struct {
	port    *engine.Port
	scratch [messageSize]byte

	// A target stays in the queue after it has answered, and is dropped when its turn comes.
	queue     queue
	burstGap  time.Duration
	nextBurst mono.Time

	unqueried  int
	answersDue mono.Time // Timeout after the latest first query, plus any stalls

	// silenceLimit is how long a target may go without an answer that counts before its queries say so.
	silenceLimit time.Duration
}

func (s *scheduler) retryInterval() time.Duration { return s.port.Timeout / queriesPerTimeout }

func (s *scheduler) startRound(now mono.Time, targets []*target) {
	s.stop()
	for _, t := range targets {
		t.startRound()
		s.queue.push(t, now)
	}
	s.unqueried = len(targets)

	// The last target gets a whole Timeout to answer. So the round fits in Interval only
	// if all the bursts fit in what is left over. If they cannot, the round stretches.
	slack := s.port.Interval - s.port.Timeout
	bursts := len(targets)/maxBurst + 1
	s.burstGap = min(max(slack/time.Duration(bursts), minBurstGap), maxBurstGap)
}

// setTargets changes the targets in the middle of a round. Those that stay keep their turns.
func (s *scheduler) setTargets(now mono.Time, targets []*target) {
	var staying []*target
	for !s.queue.empty() {
		t := s.queue.pop()
		switch {
		case !t.removed:
			staying = append(staying, t)
		case t.unqueried:
			s.unqueried--
		}
	}
	for _, t := range staying {
		s.queue.push(t, t.entry.due)
	}
	for _, t := range targets {
		if !t.answered {
			s.queue.push(t, now)
		}
	}
}

// queryAgain treats t as silent once more, although it may have answered this round.
func (s *scheduler) queryAgain(now mono.Time, t *target) {
	t.answered = false
	s.queue.push(t, now.Add(s.retryInterval()))
}

func (s *scheduler) stop() {
	for !s.queue.empty() {
		s.queue.pop()
	}
}

func (s *scheduler) deadline() mono.Time { return max(s.queue.due(), s.nextBurst) }

// tick sends one burst, if one is due.
func (s *scheduler) tick(now mono.Time) {
	if s.deadline() > now {
		return
	}
	room := s.burstSize()
	for room > 0 && s.queue.due() <= now {
		t := s.queue.pop()
		if t.answered && !t.unqueried {
			continue
		}
		room -= s.query(now, t)
		s.queue.push(t, now.Add(s.retryInterval()))
	}
	s.nextBurst = now.Add(s.burstGap)
}

// burstSize shares a round's first queries evenly among its bursts. After a small last
// burst the engine would shrink its outbox, and have to allocate it again in the next round.
func (s *scheduler) burstSize() int {
	if s.unqueried == 0 {
		return maxBurst
	}
	bursts := ceilDiv(s.unqueried, maxBurst)
	return ceilDiv(s.unqueried, bursts)
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// query sends a query to each of t's endpoints, and returns the number of packets.
func (s *scheduler) query(now mono.Time, t *target) (packets int) {
	endpoints := s.resolve(t)
	if t.unqueried {
		t.unqueried = false
		t.firstQueryAt = now
		s.unqueried--
		s.answersDue = now.Add(s.port.Timeout)
	}
	t.lastQueryAt = now
	t.silentSince = min(t.silentSince, now)

	q := message{kind: query, tag: t.tag, timestamp: now, unheard: now.Sub(t.silentSince) >= s.silenceLimit, readsHealth: true}
	if t.rtt.Smoothed() > s.port.Timeout {
		q.lag = t.rtt.Smoothed()
	}
	if len(endpoints) == 0 {
		send(s.port, t.peer.Addr, q, &s.scratch)
		return 1
	}
	for _, endpoint := range endpoints {
		send(s.port, endpoint.Addr, q, &s.scratch)
	}
	return len(endpoints)
}

// resolve returns the endpoints for which t's address now stands, or none if the
// transport's Send can be left to find that out. Resolving allocates, and a round that goes
// well should not. So a name with one endpoint is resolved only when a query must be repeated.
func (s *scheduler) resolve(t *target) []vigil.Peer {
	single := len(t.endpoints.Endpoints()) == 1
	if t.endpoints.Literal() || (single && t.unqueried) {
		return nil
	}
	t.endpoints.Refresh(s.port, maxEndpoints)
	return t.endpoints.Endpoints()
}
