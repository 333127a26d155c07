package broadcast

import (
	"log/slog"
	"slices"

	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// A gap is given up after this many Timeouts in which no link has filled any of it.
const gapTimeouts = 2

// offer is a neighbour's word that it can supply a log only from some number on.
type offer struct {
	first       uint64 // 0 if there is no offer
	lastDropped mono.Time
}

// takeOffer handles an offer. The neighbour sends nothing more of that log until it is told
// that this node has reached the offer.
func (b *Broadcaster) takeOffer(now mono.Time, p *Peer, s *senderLog, o offer) {
	c := p.cursor(s)
	c.theirOffer, c.next = o, max(c.next, o.first)
	switch {
	case o.first <= s.next():
		p.review(s)
	case s == b.own || o.lastDropped < b.horizon(now):
		b.skip(now, s, o) // nothing in the gap was meant for this node
	case s.gapEnds == mono.Never:
		s.gapEnds = now.Add(gapTimeouts * b.port.Timeout)
		b.gaps = append(b.gaps, s)
	}
	b.dirty = true
}

// closeGaps gives up on the gaps that no link has filled in time.
func (b *Broadcaster) closeGaps(now mono.Time) {
	b.gaps = slices.DeleteFunc(b.gaps, func(s *senderLog) bool {
		best, open := b.lowestOffer(s)
		if open && now < s.gapEnds {
			return false
		}
		if open {
			b.port.Info("messages were missed", engine.About(s.sender), slog.Uint64("count", best.first-s.next()),
				slog.String("reason", "no neighbour still had them"))
			b.deliver(Message{From: s.sender, Missed: true})
			b.skip(now, s, best)
		}
		// Another neighbour may have offered a later number still, and be waiting.
		if _, open = b.lowestOffer(s); open {
			s.gapEnds = now.Add(gapTimeouts * b.port.Timeout)
			return false
		}
		s.gapEnds = mono.Never
		return true
	})
}

// lowestOffer returns the offer that skips the fewest messages, of those that skip any.
func (b *Broadcaster) lowestOffer(s *senderLog) (best offer, found bool) {
	for _, p := range b.peers {
		c := p.cursors[s]
		if c == nil || c.theirOffer.first <= s.next() {
			continue
		}
		if !found || c.theirOffer.first < best.first {
			best, found = c.theirOffer, true
		}
	}
	return best, found
}

// skip moves a log on to an offer. A backlog has no holes, so what it held goes too.
func (b *Broadcaster) skip(now mono.Time, s *senderLog, o offer) {
	if s.next() == 0 {
		// This node has only just heard of the log, but dates it by its last message. If it counted from
		// now, each newcomer would put off the log's retirement, and a dead sender would never be forgotten.
		s.activeAt = max(o.lastDropped, now.Add(-b.retireAfter()))
	}
	b.dropBacklog(s)
	s.first, s.lastDropped = o.first, o.lastDropped
	b.advanced(s)
}
