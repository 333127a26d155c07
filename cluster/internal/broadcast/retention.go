package broadcast

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides how long messages are kept, and how long a node remembers its place in a log.

const (
	// A message is kept for MaxPause and this many Timeouts: enough for a member that was
	// paused for as long as it may be to find new links and catch up.
	keepTimeouts = 8
	// While a slow neighbour still needs a message, it is kept for up to this many times as long.
	slowLives = 10

	// A log is retired once its sender has been out of the View for this many times the usual life
	// of a message. By then no node holds a message of it that could be delivered a second time.
	//
	// A retired log is offered to nobody, and is forgotten only after as long again. Nodes retire a log
	// at different times, and one that had already forgotten it would take an offer for a new log
	// with a gap: it would report a miss, and offer the log to others in turn, for ever.
	retirementLives = slowLives + 2
)

// expire drops the messages whose time is over. Memory can wait an Interval, so that one Tick drops many.
func (b *Broadcaster) expire(now mono.Time) {
	b.recent.release(now)
	b.expireAt = mono.Never
	for _, s := range b.logs {
		for len(s.backlog) > 0 && b.hasExpired(now, s) {
			b.dropFirst(s)
		}
		if len(s.backlog) > 0 {
			b.expireAt = min(b.expireAt, max(now, s.backlog[0].expires).Add(b.port.Interval))
		}
	}
}

// hasExpired reports whether the first message of a backlog has been kept for long enough.
func (b *Broadcaster) hasExpired(now mono.Time, s *senderLog) bool {
	first := s.backlog[0]
	if now < first.expires {
		return false
	}
	return !b.isFirstNeeded(s) || now >= first.sentAt.Add(slowLives*b.keep)
}

func (b *Broadcaster) isFirstNeeded(s *senderLog) bool {
	return slices.ContainsFunc(b.peers, func(p *Peer) bool { return p.needs(s, s.first) })
}

// makeRoom drops messages early, because the backlogs are full. Those that every neighbour has go
// first, since only a member that is away could miss them. This node's own never go: it may hold
// the only copy, and its quota bounds them. Dropping a little more than it must makes the search rare.
func (b *Broadcaster) makeRoom(now mono.Time) {
	const steps = 8 // the oldest go first, to within this share of a life
	isFull := func() bool { return b.bytes > b.capacity-MaxPayload }
	for _, sparesNeeded := range []bool{true, false} {
		for step := range time.Duration(steps + 1) {
			cutoff := now.Add(b.keep * step / steps)
			mayGo := func(s *senderLog) bool {
				return s != b.own && len(s.backlog) > 0 && s.backlog[0].expires <= cutoff && (!sparesNeeded || !b.isFirstNeeded(s))
			}
			for _, s := range b.logs {
				for isFull() && mayGo(s) {
					b.dropFirst(s)
				}
			}
			if !isFull() {
				return
			}
		}
	}
}

func (b *Broadcaster) dropBacklog(s *senderLog) {
	for len(s.backlog) > 0 {
		b.dropFirst(s)
	}
}

func (b *Broadcaster) dropFirst(s *senderLog) {
	message := s.backlog[0]
	s.backlog[0], s.backlog = entry{}, s.backlog[1:]
	if len(s.backlog) == 0 {
		s.backlog = nil
	}
	s.first, s.lastDropped = s.first+1, message.sentAt
	b.bytes -= message.cost()
}

func (b *Broadcaster) retireAfter() time.Duration { return retirementLives * b.keep }

// senderIsMember reports whether a log's instance is in the View.
func (b *Broadcaster) senderIsMember(s *senderLog) bool {
	return s == b.own || b.port.Member(s.sender).Epoch == s.epoch
}

func (b *Broadcaster) isRetired(now mono.Time, s *senderLog) bool {
	return now >= s.activeAt.Add(b.retireAfter()) && !b.senderIsMember(s)
}

// sweep forgets the logs of instances that are long gone.
func (b *Broadcaster) sweep(now mono.Time) {
	b.logs = slices.DeleteFunc(b.logs, func(s *senderLog) bool {
		if b.senderIsMember(s) || s.gapEnds != mono.Never {
			s.activeAt = now
		}
		if now < s.activeAt.Add(2*b.retireAfter()) {
			return false
		}
		delete(b.byEpoch, s.epoch)
		for _, p := range b.peers {
			p.forget(s)
		}
		return true
	})
	b.sweepAt = mono.Never
	if len(b.logs) > 1 {
		b.sweepAt = now.Add(b.keep)
	}
}
