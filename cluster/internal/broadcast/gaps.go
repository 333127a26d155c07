package broadcast

import (
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
)

// A gap is given up after this many Timeouts in which no link has filled any of it.
const gapTimeouts = 2

// offer is a neighbour's word that it can supply a log only from some number on.
type offer struct {
	first       uint64 // 0 if there is no offer
	lastDropped mono.Time
}

// takeOffer handles an offer. The neighbour keeps the offered message, and sends nothing more of that
// log until it is told that this node has reached the offer.
func (b *Broadcaster) takeOffer(now mono.Time, p *Peer, s *senderLog, o offer) {
	c := p.cursor(s)
	c.theirOffer, c.next = o, max(c.next, o.first)
	switch {
	case o.first <= s.next():
		p.review(s)
	case s == b.own || b.maySkipSilently(now, s, o.lastDropped):
		// A released neighbour lets the message that it has offered expire, and then offers a later
		// one. If this node waited again each time, it would never catch up with a steady sender.
		b.skip(now, s, o)
	default:
		b.openGap(now, s)
	}
	b.dirty = true
}

// openGap gives the links time to supply what a log lacks.
func (b *Broadcaster) openGap(now mono.Time, s *senderLog) {
	if s.gapEnds == mono.Never {
		s.gapEnds = now.Add(gapTimeouts * b.port.Timeout)
		b.gaps = append(b.gaps, s)
	}
}

// closeGaps gives up on the gaps that no link has filled in time.
func (b *Broadcaster) closeGaps(now mono.Time) {
	b.gaps = slices.DeleteFunc(b.gaps, func(s *senderLog) bool {
		if now >= s.gapEnds {
			s.gapEnds = now.Add(gapTimeouts * b.port.Timeout) // for any later offer that is waiting too
			if best, found := b.lowestOffer(s); found {
				b.deliverMissed(now, s, best.first-s.next())
				b.skip(now, s, best)
			}
		}
		if _, offered := b.lowestOffer(s); offered || s.announced.first > s.next() {
			return false
		}
		s.gapEnds = mono.Never
		return true
	})
}

// lowestOffer returns the offer that skips the fewest messages, of those that skip any.
func (b *Broadcaster) lowestOffer(s *senderLog) (best offer, found bool) {
	if s.announced.first > s.next() && !b.senderIsTrusted(s) { // until it has gone, the rest may yet come
		best, found = s.announced, true
	}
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
