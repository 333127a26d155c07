package broadcast

import (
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
