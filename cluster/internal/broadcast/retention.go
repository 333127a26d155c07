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

// held names one message of the backlogs.
type held struct {
	log    *senderLog
	number uint64
	until  mono.Time
}

// expire drops the messages that are too old, or too many.
func (b *Broadcaster) expire(now mono.Time) {
	b.recent.release(now)
	for len(b.held) > 0 && (b.bytes > maxBacklog || b.hasExpired(now, b.held[0])) {
		oldest := b.held[0]
		b.held[0], b.held = held{}, b.held[1:]
		if oldest.number == oldest.log.first { // otherwise a skip has dropped it already
			b.dropFirst(oldest.log)
		}
	}
	if len(b.held) == 0 {
		b.held, b.expireAt = nil, mono.Never
		return
	}
	// Memory can wait a little, so that one Tick drops many.
	b.expireAt = max(now, b.held[0].until).Add(b.port.Interval)
}

func (b *Broadcaster) hasExpired(now mono.Time, h held) bool {
	s := h.log
	if now < h.until {
		return false
	}
	if h.number < s.first || now >= s.backlog[0].sentAt.Add(slowLives*b.keep) {
		return true
	}
	return !slices.ContainsFunc(b.peers, func(p *Peer) bool { return p.needs(s, h.number) })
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
