// Package broadcast floods messages over the links of the membership.
//
// Each instance numbers its messages from 0, which makes that sender's log. A node takes a log's
// messages only in order, so it delivers each once, and keeps them in a backlog for a while.
//
// For each neighbour and log it has a cursor: the first message that the neighbour is not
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
	// maxBacklog bounds those of all senders together. Beyond it, some are dropped early: see makeRoom.
	maxBacklog = 64 << 20
	// messageOverhead is what a message counts for beside its payload.
	messageOverhead = 64
)

// entry is a message in a backlog. Its payload is never modified.
type entry struct {
	payload []byte
	sentAt  mono.Time // at its sender, as near as this node can tell; it may be before mono.Start
	expires mono.Time // here, unless a neighbour still needs it
}

func (e entry) cost() int { return len(e.payload) + messageOverhead }

// senderLog is one instance's messages.
//
// Invariant: backlog holds those from first up to next, and all before next were delivered or skipped.
type senderLog struct {
	sender  vigil.ID
	epoch   uint64
	first   uint64
	backlog []entry
	// lastDropped is when the message before first was sent. A node that joined after that has missed nothing.
	lastDropped mono.Time

	// announced is the end of the log, as its sender has stated it on leaving. It is like an offer of nothing.
	announced offer

	last     delivery  // what the application last got from this log
	missedAt mono.Time // when that was, if it was a Missed

	gapEnds  mono.Time // when an offer is taken, unless the gap closes; Never if there is none
	activeAt mono.Time // when it last had a message, or its sender was last seen in the View
}

func (s *senderLog) next() uint64 { return s.first + uint64(len(s.backlog)) }

// Broadcaster is one node's part. It is a state machine: its methods run under the node's lock.
type Broadcaster struct {
	port    *engine.Port
	deliver func(Message)
	keep    time.Duration

	own      *senderLog
	recent   quota
	logs     []*senderLog // in the order in which they were first heard of
	byEpoch  map[uint64]*senderLog
	expireAt mono.Time // when the backlogs are next searched for messages to drop
	bytes    int       // the cost of all the backlogs
	capacity int       // the most that bytes may be: maxBacklog, unless a test needs less
	peers    []*Peer

	joinedAt  mono.Time     // when this node first trusted another; Never until then
	unclocked time.Duration // the time since then that this node's clock has missed
	gaps      []*senderLog  // those whose gapEnds is set
	sweepAt   mono.Time     // when the logs are next searched for some to forget
	dirty     bool          // a neighbour may be owed something new
}

// New returns a Broadcaster that calls deliver, under the node's lock, with each message in order.
func New(port *engine.Port, maxPause time.Duration, deliver func(Message)) *Broadcaster {
	b := &Broadcaster{
		port: port, deliver: deliver, keep: maxPause + keepTimeouts*port.Timeout, capacity: maxBacklog,
		byEpoch: make(map[uint64]*senderLog), joinedAt: mono.Never, sweepAt: mono.Never, expireAt: mono.Never,
	}
	b.own = b.logOf(mono.Start, port.ID, port.Epoch)
	return b
}

// logOf returns an instance's log, which it starts if need be. It returns nil past the limit.
func (b *Broadcaster) logOf(now mono.Time, sender vigil.ID, epoch uint64) *senderLog {
	if s := b.byEpoch[epoch]; s != nil {
		return s
	}
	if len(b.logs) == wire.MaxMembers {
		b.port.Refuse(problem.TooManyMembers, "", "its messages are not delivered")
		return nil
	}
	s := &senderLog{sender: sender, epoch: epoch, gapEnds: mono.Never, activeAt: now}
	b.logs, b.byEpoch[epoch] = append(b.logs, s), s
	if epoch != b.port.Epoch {
		b.sweepAt = min(b.sweepAt, now.Add(b.keep))
	}
	return s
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

// accept takes a log's next message.
func (b *Broadcaster) accept(now mono.Time, s *senderLog, message entry) {
	message.expires = now.Add(b.keep)
	b.expireAt = min(b.expireAt, message.expires.Add(b.port.Interval))
	s.backlog, s.activeAt = append(s.backlog, message), now
	b.bytes += message.cost()
	b.deliverMessage(now, s, message)
	if s.gapEnds != mono.Never {
		s.gapEnds = now.Add(gapTimeouts * b.port.Timeout)
	}
	b.advanced(s)
	if b.bytes > b.capacity {
		b.makeRoom(now)
	}
}

// advanced notes that a log's next number has risen.
func (b *Broadcaster) advanced(s *senderLog) {
	for _, p := range b.peers {
		p.review(s)
	}
	b.dirty = true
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
	if now >= b.expireAt {
		b.expire(now)
	}
	b.closeGaps(now)
	if now >= b.sweepAt {
		b.sweep(now)
	}
	b.dirty = false
}
