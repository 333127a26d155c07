package cluster

import (
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/broadcast"
	"github.com/vigil-fd/vigil/internal/mono"
)

// MaxPayload is the longest payload that can be broadcast: 64 KiB.
const MaxPayload = broadcast.MaxPayload

// Message is a broadcast, or the notice that some were lost.
type Message struct {
	From    vigil.ID
	Payload []byte // the subscriber's own copy
	// Missed says that some of From's messages were lost to this node, which was cut off or fell
	// too far behind. There is then no payload. What comes after it is in order again.
	Missed bool
}

// Broadcast sends a copy of payload to every member, this node included. It never blocks, and no
// receiver can make it fail. Each node keeps a message for MaxPause + 8 × Timeout, for those that
// must catch up, and Broadcast fails while this node's own messages there take 8 MiB.
func (n *Node) Broadcast(payload []byte) error {
	if len(payload) > MaxPayload {
		return named(fmt.Errorf("the payload is %d bytes long: send at most %d (64 KiB)", len(payload), MaxPayload))
	}
	return n.core.Step(func(now mono.Time) error { return n.machine.broadcaster.Send(now, payload) })
}

// OnMessage calls f with each message that arrives from now on: once, in its sender's order, one
// at a time, and never under a lock. If f falls 32 MiB behind, what waits for it is replaced by one
// Missed for each sender. Calls end with cancel or Close.
func (n *Node) OnMessage(f func(Message)) (cancel func()) {
	if f == nil {
		return func() {}
	}
	return n.machine.subscribers.Subscribe(func(m broadcast.Message) {
		m.Payload = slices.Clone(m.Payload)
		f(Message(m))
	})
}

func (m *machine) Receipt() []byte { return m.broadcaster.Receipt() }

func (m *machine) Confirms(now mono.Time, receipt []byte) bool {
	return m.broadcaster.Confirms(now, receipt)
}
