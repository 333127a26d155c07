// Package redial says when to dial a peer again, and whether the failures so far
// amount to a refusal. It serves the connections that watch for a peer's exit, in
// the transports and in compat/memberlist. It has no goroutine, clock or socket.
package redial

import (
	"errors"
	"time"
)

const (
	// MinBackOff is the wait after a first failure. It doubles with each further one.
	MinBackOff = 25 * time.Millisecond

	// MaxBackOff is long, because the peer may have no TCP port at all.
	MaxBackOff = time.Minute

	// hangUpsPerRefusal is how many connections in a row must end before any answer
	// to count as a refusal. They are tried with no wait, because one is often
	// completed in the moment between a process's exit and the close of its port.
	hangUpsPerRefusal = 3

	// stableAfter is how long a connection must last to clear the back-off. Without
	// it, a proxy that drops each connection at once would be dialled without pause.
	stableAfter = time.Second
)

// ErrHungUp is a connection that was completed, and then ended before any byte came.
// A process that is exiting does that, and so does a sidecar with nobody behind it.
var ErrHungUp = errors.New("the connection was closed before any answer")

// Schedule is the history of the dials to one peer. The zero Schedule dials at once.
type Schedule struct {
	backOff time.Duration
	since   time.Time // when the back-off began
	hangUps int       // dials in a row that ended in ErrHungUp
	brief   bool      // the last connection ended before stableAfter
}

// Wait returns the time until the next dial, with the back-off cut to limit.
func (s *Schedule) Wait(now time.Time, limit time.Duration) time.Duration {
	return max(min(s.backOff, limit)-now.Sub(s.since), 0)
}

// A Failure says what a failed dial shows.
type Failure uint8

// The kinds of Failure.
const (
	Inconclusive Failure = iota // a hang-up, which the next dial follows at once
	Unreachable                 // a timeout, a failed handshake, or a fault of this host
	Deserted                    // hang-ups only: something accepts connections, with nobody behind it
	Refused                     // nothing listens, or a firewall says so
)

// Failed records a dial that ended in err.
func (s *Schedule) Failed(now time.Time, err error) Failure {
	if errors.Is(err, ErrHungUp) {
		s.hangUps++
	} else {
		s.hangUps = 0
	}
	if 0 < s.hangUps && s.hangUps < hangUpsPerRefusal {
		s.since = time.Time{}
		return Inconclusive
	}
	s.since = now
	s.grow()
	switch {
	case errors.Is(err, ErrRefused):
		return Refused
	case s.hangUps > 0:
		return Deserted
	}
	return Unreachable
}

// Lost records the end of a connection on which the peer had answered. The next dial
// goes at once, for that is what tells an exit from a dropped connection. Only the
// second brief connection in a row makes it wait.
func (s *Schedule) Lost(opened, now time.Time) {
	wasBrief := s.brief
	s.since, s.hangUps, s.brief = now, 0, now.Sub(opened) < stableAfter
	if wasBrief && s.brief {
		s.grow()
	} else {
		s.backOff = 0
	}
}

// Hurry cuts the back-off short, when there is reason to think that a dial will now tell something new.
func (s *Schedule) Hurry() { s.backOff = min(s.backOff, MinBackOff) }

func (s *Schedule) grow() { s.backOff = min(max(2*s.backOff, MinBackOff), MaxBackOff) }
