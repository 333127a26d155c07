package broadcast

import (
	"cmp"
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
)

// Clock relates this node's clock to a neighbour's. A *link.Link is one.
type Clock interface {
	// Reading returns this node's clock, in a form that the neighbour's TimeOf takes.
	Reading(now mono.Time) uint64
	// TimeOf returns when the neighbour took a Reading, or some time after that.
	TimeOf(now mono.Time, reading uint64) mono.Time
}

// Peer is the state for one session of one link.
//
// Invariant: a log is in queue exactly if its cursor says so, and it is whenever the
// neighbour is owed something about it.
type Peer struct {
	clock Clock

	// Each end starts by saying what it has. Nothing else is sent before the other end has.
	introduced, peerIntroduced bool
	// horizon is when the messages begin that the neighbour wants, of logs that are new to it.
	horizon mono.Time

	cursors map[*senderLog]*cursor
	queue   []*senderLog // served in turn, so that no sender holds up another

	sending   []byte // the rest of a message that did not fit in the last batch
	receiving *partial
}

// cursor is where a neighbour stands in one log.
type cursor struct {
	next       uint64 // the first message that it is not known to have
	offered    uint64 // the first message of an offer that it was sent, and has yet to reach; otherwise 0
	theirOffer offer  // it has sent one, and waits to hear that this node has reached it
	queued     bool
}

// partial is a message whose payload is still arriving.
type partial struct {
	log    *senderLog // nil if the message is being skipped
	number uint64
	entry  entry
	size   int
}

// AddPeer starts the state for a new session.
func (b *Broadcaster) AddPeer(clock Clock) *Peer {
	p := &Peer{clock: clock}
	b.peers = append(b.peers, p)
	return p
}

// RemovePeer ends a session.
func (b *Broadcaster) RemovePeer(p *Peer) {
	b.peers = slices.DeleteFunc(b.peers, func(other *Peer) bool { return other == p })
}

// HasUnsent reports whether the neighbour is owed anything.
func (p *Peer) HasUnsent() bool {
	return !p.introduced || (p.peerIntroduced && (len(p.queue) > 0 || len(p.sending) > 0))
}

func (p *Peer) cursor(s *senderLog) *cursor {
	c := p.cursors[s]
	if c == nil {
		if p.cursors == nil {
			p.cursors = make(map[*senderLog]*cursor)
		}
		c = new(cursor)
		p.cursors[s] = c
	}
	return c
}

// review queues a log if the neighbour is owed something about it.
func (p *Peer) review(s *senderLog) {
	c := p.cursor(s)
	if !c.queued && (c.awaitsAnswer(s) || c.lacks(s)) {
		c.queued = true
		p.queue = append(p.queue, s)
	}
}

// awaitsAnswer reports whether this node has reached the neighbour's offer, and has yet to say so.
func (c *cursor) awaitsAnswer(s *senderLog) bool {
	return c.theirOffer.first != 0 && c.theirOffer.first <= s.next()
}

func (c *cursor) lacks(s *senderLog) bool { return c.offered == 0 && c.next < s.next() }

// needs reports whether a message is the next that the neighbour will be sent. After an offer that
// is the offered one, which must not expire while the neighbour tries its other links.
func (p *Peer) needs(s *senderLog, number uint64) bool {
	c := p.cursors[s]
	return p.peerIntroduced && c != nil && cmp.Or(c.offered, c.next) == number
}

func (p *Peer) forget(s *senderLog) {
	delete(p.cursors, s)
	p.queue = slices.DeleteFunc(p.queue, func(other *senderLog) bool { return other == s })
	if p.receiving != nil && p.receiving.log == s {
		p.receiving.log = nil
	}
}
