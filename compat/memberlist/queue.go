package memberlist

import (
	"cmp"
	"math"
	"slices"
	"sync"
)

// Broadcast is a message in a [TransmitLimitedQueue].
type Broadcast interface {
	// Invalidates reports whether this broadcast makes b, which is queued, needless.
	Invalidates(b Broadcast) bool

	// Message returns the bytes to send. It is called again for each transmission.
	Message() []byte

	// Finished is called once, when the broadcast leaves the queue for any reason.
	Finished()
}

// NamedBroadcast replaces the queued broadcast that has the same name. Its Invalidates is not called.
type NamedBroadcast interface {
	Broadcast
	Name() string
}

// UniqueBroadcast replaces nothing and is never replaced. Its Invalidates is not called.
type UniqueBroadcast interface {
	Broadcast
	UniqueBroadcast()
}

// TransmitLimitedQueue holds broadcasts until each has been sent often enough to reach the
// whole cluster, with high probability. A [Delegate] answers GetBroadcasts from it. Its methods
// are safe for concurrent use. It has no bound of its own: call Prune.
type TransmitLimitedQueue struct {
	// Each broadcast is sent RetransmitMult × ⌈log10(NumNodes() + 1)⌉ times, and at least once.
	NumNodes       func() int
	RetransmitMult int

	mu       sync.Mutex
	queue    []*queued          // sorted by sendOrder
	named    map[string]*queued // those in queue that have a name
	arrivals uint64
}

type queued struct {
	broadcast Broadcast
	size      int // of its message when it was queued, which fixes its place
	name      string
	unique    bool
	arrival   uint64
	transmits int
}

// sendOrder puts the least sent first. Among those, long messages go before the short ones
// that can fill the rest of a packet, and then new ones before old.
func sendOrder(a, b *queued) int {
	return cmp.Or(
		cmp.Compare(a.transmits, b.transmits),
		cmp.Compare(b.size, a.size),
		cmp.Compare(b.arrival, a.arrival),
	)
}

func transmitLimit(mult, nodes int) int {
	return mult * int(math.Ceil(math.Log10(float64(max(nodes, 0)+1))))
}

// QueueBroadcast adds b, and removes the broadcasts that it replaces.
func (q *TransmitLimitedQueue) QueueBroadcast(b Broadcast) {
	added := &queued{broadcast: b, size: len(b.Message())}
	if named, ok := b.(NamedBroadcast); ok {
		added.name = named.Name()
	}
	_, added.unique = b.(UniqueBroadcast)

	q.change(func() []*queued {
		replaced := q.takeReplacedBy(added)
		q.arrivals++
		added.arrival = q.arrivals
		q.insert(added)
		return replaced
	})
}

func (q *TransmitLimitedQueue) takeReplacedBy(added *queued) []*queued {
	if old := q.named[added.name]; old != nil {
		return q.take(func(other *queued) bool { return other == old })
	}
	if added.name != "" || added.unique {
		return nil
	}
	return q.take(func(other *queued) bool {
		return other.name == "" && !other.unique && added.broadcast.Invalidates(other.broadcast)
	})
}

// GetBroadcasts returns the most urgent messages that fit into limit bytes, with overhead added
// for each, and counts them as sent.
func (q *TransmitLimitedQueue) GetBroadcasts(overhead, limit int) [][]byte {
	if q.NumQueued() == 0 {
		return nil // NumNodes may not work before the application has finished starting
	}
	nodes := 1
	if q.NumNodes != nil {
		nodes = q.NumNodes()
	}
	enough := transmitLimit(q.RetransmitMult, nodes)

	var messages [][]byte
	q.change(func() (finished []*queued) {
		chosen := q.take(func(b *queued) bool {
			if overhead+b.size > limit {
				return false
			}
			message := b.broadcast.Message()
			if overhead+len(message) > limit {
				return false // it has grown in the queue
			}
			limit -= overhead + len(message)
			messages = append(messages, message)
			return true
		})
		for _, b := range chosen {
			b.transmits++
			if b.transmits >= enough {
				finished = append(finished, b)
			} else {
				q.insert(b)
			}
		}
		return finished
	})
	return messages
}

// NumQueued returns the number of broadcasts in the queue.
func (q *TransmitLimitedQueue) NumQueued() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.queue)
}

// Prune keeps the maxRetain most urgent broadcasts, and removes the others.
func (q *TransmitLimitedQueue) Prune(maxRetain int) {
	q.change(func() []*queued {
		seen := 0
		return q.take(func(*queued) bool {
			seen++
			return seen > maxRetain
		})
	})
}

// Reset removes every broadcast.
func (q *TransmitLimitedQueue) Reset() { q.Prune(0) }

// change runs edit under the lock. It then finishes the broadcasts that edit has removed,
// outside the lock, so that Finished may queue another.
func (q *TransmitLimitedQueue) change(edit func() (removed []*queued)) {
	removed := func() []*queued {
		q.mu.Lock()
		defer q.mu.Unlock()
		return edit()
	}()
	for _, b := range removed {
		b.broadcast.Finished()
	}
}

// take removes and returns the broadcasts that match. It asks about each once, in sendOrder.
func (q *TransmitLimitedQueue) take(match func(*queued) bool) (taken []*queued) {
	kept := q.queue[:0]
	for _, b := range q.queue {
		if match(b) {
			taken = append(taken, b)
			delete(q.named, b.name)
		} else {
			kept = append(kept, b)
		}
	}
	clear(q.queue[len(kept):])
	q.queue = kept
	return taken
}

func (q *TransmitLimitedQueue) insert(b *queued) {
	at, _ := slices.BinarySearchFunc(q.queue, b, sendOrder)
	q.queue = slices.Insert(q.queue, at, b)
	if b.name == "" {
		return
	}
	if q.named == nil {
		q.named = make(map[string]*queued)
	}
	q.named[b.name] = b
}
