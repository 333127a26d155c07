package broadcast

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides which messages the application gets, and hands them over.

// maxLag bounds the messages that wait for one subscriber, by their cost.
const maxLag = 32 << 20

// Message is a delivery to the application.
type Message struct {
	From    vigil.ID
	Payload []byte
	Missed  bool
}

// Joined says that this node trusts another.
func (b *Broadcaster) Joined(now mono.Time) { b.joinedAt = min(b.joinedAt, now) }

// horizon returns the time from which messages are meant for this node. The others may trust it
// a little sooner than it trusts them.
func (b *Broadcaster) horizon(now mono.Time) mono.Time {
	return max(mono.Start, min(b.joinedAt, now).Add(-b.port.Timeout)).Add(-b.unclocked)
}

// delivery is a kind of thing that the application gets from a log.
type delivery uint8

const (
	deliveredNothing delivery = iota
	deliveredMessage
	deliveredMissed
)

// deliverMessage hands over a log's next message, unless it dates from before this node joined. Ages are
// only estimates, so they decide where the application starts in a log, and nothing after that.
func (b *Broadcaster) deliverMessage(now mono.Time, s *senderLog, message entry) {
	predatesJoin := s != b.own && s.last == deliveredNothing && message.sentAt < b.horizon(now)
	if !predatesJoin {
		s.last = deliveredMessage
		b.deliver(Message{From: s.sender, Payload: message.payload})
	}
}

func (b *Broadcaster) deliverMissed(now mono.Time, s *senderLog, count uint64) {
	b.port.Info("messages were missed", engine.About(s.sender), slog.Uint64("count", count),
		slog.String("reason", "no neighbour still had them"))
	s.last, s.missedAt = deliveredMissed, now
	b.deliver(Message{From: s.sender, Missed: true})
}

// maySkipSilently reports whether the application need not be told of a gap whose last message was
// sent at the given time. That is so if the gap lies before this node joined, or if it only lengthens
// the one for which the application has just been given a Missed.
func (b *Broadcaster) maySkipSilently(now mono.Time, s *senderLog, lastSentAt mono.Time) bool {
	switch s.last {
	case deliveredNothing:
		return lastSentAt < b.horizon(now)
	case deliveredMissed:
		return lastSentAt < s.missedAt
	default:
		return false
	}
}

// NewFeed returns a Feed for the application's subscribers. If one falls maxLag behind, the
// messages that wait for it are replaced by one Missed for each of their senders.
func NewFeed(clock vigil.Clock) *engine.Feed[Message] {
	cost := func(m Message) int { return entry{payload: m.Payload}.cost() }
	// A Feed compacts before it adds a message, so it must leave room for the longest.
	return engine.NewWeightedFeed(clock, oneMissedForEachSender, cost, maxLag-MaxPayload-messageOverhead)
}

func oneMissedForEachSender(waiting []Message) []Message {
	var missed []Message
	told := make(map[vigil.ID]bool)
	for _, m := range waiting {
		if !told[m.From] {
			told[m.From] = true
			missed = append(missed, Message{From: m.From, Missed: true})
		}
	}
	return missed
}
