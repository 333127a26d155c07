// Package broadcast floods messages over the links of the membership.
//
// Each instance numbers its messages from 0, which makes a stream. A node takes a stream's
// messages only in order, so it delivers each once, and keeps them in a backlog for a while.
//
// For each neighbour and stream it has a cursor: the first message that the neighbour is not
// known to have. A link delivers reliably, so sending moves the cursor on. When a link is new,
// both ends first say what they have, and each then sends what the other lacks. That is why
// messages survive a change of neighbours.
//
// If a cursor is before the start of the backlog, the node sends an offer instead: the first
// number that it can supply. The neighbour gives its other links time to fill the gap. Failing
// that, it skips to the offer, and tells the application that messages were missed.
package broadcast

import (
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	// MaxPayload is the longest message.
	MaxPayload = 64 << 10

	// MaxOwnBacklog bounds the messages that a node has sent within the time for which they are kept.
	// So it limits a sender's rate, and does not depend on how fast any receiver is.
	MaxOwnBacklog = 8 << 20
	// maxBacklog bounds those of all senders together. Beyond it, the oldest are dropped early.
	maxBacklog = 64 << 20
	// messageOverhead is what a message counts for beside its payload.
	messageOverhead = 64

	// A message is kept for MaxPause and this many Timeouts: enough for a member that was
	// paused for as long as it may be to find new links and catch up.
	keepTimeouts = 8
	// A gap is given up after this many Timeouts in which no link has filled any of it.
	gapTimeouts = 2
	// While a slow neighbour still needs a message, it is kept for up to this many times as long.
	slowLives = 10
	// A stream is retired once its sender has been out of the View for this many times the usual
	// life of a message. By then no backlog has one that could be delivered a second time. It is no
	// longer offered, and its record is kept as long again, so that no node is offered a stream
	// that it has forgotten: it would report a miss, and pass the record on for ever.
	recordLives = slowLives + 2
)

// Message is a delivery to the application.
type Message struct {
	From    vigil.ID
	Payload []byte
	Missed  bool
}

// entry is a message in a backlog. Its payload is never modified.
type entry struct {
	payload []byte
	sentAt  mono.Time // at its sender, as near as this node can tell; it may be before mono.Start
}

func (e entry) cost() int { return len(e.payload) + messageOverhead }

// stream is one instance's messages.
//
// Invariant: backlog holds those from first up to next, and all before next were delivered or skipped.
type stream struct {
	sender  vigil.ID
	epoch   uint64
	first   uint64
	backlog []entry
	// lastDropped is when the message before first was sent. A node that joined after that has missed nothing.
	lastDropped mono.Time

	gapEnds  mono.Time // when an offer is taken, unless the gap closes; Never if there is none
	activeAt mono.Time // when it last had a message, or its sender was last seen in the View
}

func (s *stream) next() uint64 { return s.first + uint64(len(s.backlog)) }

// held names one message of the backlogs.
type held struct {
	stream *stream
	number uint64
	until  mono.Time
}

// Broadcaster is one node's part. It is a state machine: its methods run under the node's lock.
type Broadcaster struct {
	port    *engine.Port
	deliver func(Message)
	keep    time.Duration

	own      *stream
	recent   quota
	streams  []*stream // in the order in which they were first heard of
	byEpoch  map[uint64]*stream
	held     []held    // in the order in which they came
	expireAt mono.Time // when held is next looked at
	bytes    int       // the cost of all the backlogs
	peers    []*Peer

	joinedAt  mono.Time     // when this node first trusted another; Never until then
	unclocked time.Duration // the time since then that this node's clock has missed
	gaps      []*stream     // those whose gapEnds is set
	sweepAt   mono.Time     // when the records of streams are next looked through
	dirty     bool          // a neighbour may be owed something new
}

// New returns a Broadcaster that calls deliver, under the node's lock, with each message in order.
func New(port *engine.Port, maxPause time.Duration, deliver func(Message)) *Broadcaster {
	b := &Broadcaster{
		port: port, deliver: deliver, keep: maxPause + keepTimeouts*port.Timeout,
		byEpoch: make(map[uint64]*stream), joinedAt: mono.Never, sweepAt: mono.Never, expireAt: mono.Never,
	}
	b.own = b.stream(mono.Start, port.ID, port.Epoch)
	return b
}

// stream returns an instance's stream, which it starts if need be. It returns nil past the limit.
func (b *Broadcaster) stream(now mono.Time, sender vigil.ID, epoch uint64) *stream {
	if s := b.byEpoch[epoch]; s != nil {
		return s
	}
	if len(b.streams) == wire.MaxMembers {
		b.port.Refuse(problem.TooManyMembers, "", "its messages are not delivered")
		return nil
	}
	s := &stream{sender: sender, epoch: epoch, gapEnds: mono.Never, activeAt: now}
	b.streams, b.byEpoch[epoch] = append(b.streams, s), s
	if epoch != b.port.Epoch {
		b.sweepAt = min(b.sweepAt, now.Add(b.keep))
	}
	return s
}

// Joined says that this node trusts another.
func (b *Broadcaster) Joined(now mono.Time) { b.joinedAt = min(b.joinedAt, now) }

// horizon returns the time from which messages are meant for this node. The others may trust it
// a little sooner than it trusts them.
func (b *Broadcaster) horizon(now mono.Time) mono.Time {
	return max(mono.Start, min(b.joinedAt, now).Add(-b.port.Timeout)).Add(-b.unclocked)
}

// Suspended says that this node's clock has missed some time, so that its past is longer ago than it seems.
func (b *Broadcaster) Suspended(by time.Duration) {
	if b.joinedAt != mono.Never {
		// Otherwise what was sent meanwhile would seem to date from before this node joined.
		b.unclocked = min(b.unclocked+min(by, maxAge), maxAge)
	}
	if by < b.recordLife() {
		return
	}
	// The others may have forgotten these streams, and would deliver the messages again.
	for _, s := range b.streams {
		b.dropBacklog(s)
	}
}

func (b *Broadcaster) recordLife() time.Duration { return recordLives * b.keep }

// senderIsMember reports whether a stream's instance is in the View.
func (b *Broadcaster) senderIsMember(s *stream) bool {
	return s == b.own || b.port.Member(s.sender).Epoch == s.epoch
}

func (b *Broadcaster) isRetired(now mono.Time, s *stream) bool {
	return now >= s.activeAt.Add(b.recordLife()) && !b.senderIsMember(s)
}

// Send broadcasts a copy of payload, which must not be longer than MaxPayload.
func (b *Broadcaster) Send(now mono.Time, payload []byte) error {
	message := entry{payload: slices.Clone(payload), sentAt: now}
	allowed := b.recent.take(now, now.Add(b.keep), message.cost())
	if !allowed {
		return fmt.Errorf("the backlog is full: a node can broadcast %d MiB in %v, counting %d bytes more for each message; try again later, or send less",
			MaxOwnBacklog>>20, b.keep, messageOverhead)
	}
	b.accept(now, b.own, message)
	return nil
}

// accept takes a stream's next message.
func (b *Broadcaster) accept(now mono.Time, s *stream, message entry) {
	b.held = append(b.held, held{s, s.next(), now.Add(b.keep)})
	s.backlog, s.activeAt = append(s.backlog, message), now
	b.bytes += message.cost()
	if s == b.own || message.sentAt >= b.horizon(now) {
		b.deliver(Message{From: s.sender, Payload: message.payload})
	}
	if s.gapEnds != mono.Never {
		s.gapEnds = now.Add(gapTimeouts * b.port.Timeout)
	}
	b.advanced(s)
	b.expire(now)
}

// advanced notes that a stream's next number has risen.
func (b *Broadcaster) advanced(s *stream) {
	for _, p := range b.peers {
		p.review(s)
	}
	b.dirty = true
}

// expire drops the messages that are too old, or too many.
func (b *Broadcaster) expire(now mono.Time) {
	b.recent.release(now)
	for len(b.held) > 0 && (b.bytes > maxBacklog || b.hasExpired(now, b.held[0])) {
		oldest := b.held[0]
		b.held[0], b.held = held{}, b.held[1:]
		if oldest.number == oldest.stream.first { // otherwise a skip has dropped it already
			b.dropFirst(oldest.stream)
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
	s := h.stream
	if now < h.until {
		return false
	}
	if h.number < s.first || now >= s.backlog[0].sentAt.Add(slowLives*b.keep) {
		return true
	}
	return !slices.ContainsFunc(b.peers, func(p *Peer) bool { return p.needs(s, h.number) })
}

func (b *Broadcaster) dropBacklog(s *stream) {
	for len(s.backlog) > 0 {
		b.dropFirst(s)
	}
}

func (b *Broadcaster) dropFirst(s *stream) {
	message := s.backlog[0]
	s.backlog[0], s.backlog = entry{}, s.backlog[1:]
	if len(s.backlog) == 0 {
		s.backlog = nil
	}
	s.first, s.lastDropped = s.first+1, message.sentAt
	b.bytes -= message.cost()
}

// Deadline returns when Tick is next due.
func (b *Broadcaster) Deadline() mono.Time {
	if b.dirty {
		return mono.Start
	}
	at := min(b.sweepAt, b.expireAt)
	for _, s := range b.gaps {
		at = min(at, s.gapEnds)
	}
	return at
}

// Tick does what is due.
func (b *Broadcaster) Tick(now mono.Time) {
	b.expire(now)
	b.closeGaps(now)
	if now >= b.sweepAt {
		b.sweep(now)
	}
	b.dirty = false
}

// sweep forgets the streams of instances that are long gone.
func (b *Broadcaster) sweep(now mono.Time) {
	b.streams = slices.DeleteFunc(b.streams, func(s *stream) bool {
		if b.senderIsMember(s) || s.gapEnds != mono.Never {
			s.activeAt = now
		}
		if now < s.activeAt.Add(2*b.recordLife()) {
			return false
		}
		delete(b.byEpoch, s.epoch)
		for _, p := range b.peers {
			p.forget(s)
		}
		return true
	})
	b.sweepAt = mono.Never
	if len(b.streams) > 1 {
		b.sweepAt = now.Add(b.keep)
	}
}
