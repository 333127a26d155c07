package broadcast

import (
	"slices"
	"sync"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
)

// maxLag bounds the messages that wait for one subscriber, by their cost.
const maxLag = 32 << 20

// Subscribers hands messages to the application: in order, one at a time, and under no lock. A
// subscriber that is slow holds up nobody. Its methods are safe for concurrent use.
type Subscribers struct {
	wake *engine.Feed[struct{}]

	mu     sync.Mutex
	all    []*subscriber
	closed bool
}

type subscriber struct {
	queue []Message
	bytes int
}

// NewSubscribers returns Subscribers that are called through clock.
func NewSubscribers(clock vigil.Clock) *Subscribers {
	return &Subscribers{wake: engine.NewFeed(clock, engine.Latest[struct{}])}
}

// Add calls f with each message from now on. f gets a payload of its own.
func (ss *Subscribers) Add(f func(Message)) (cancel func()) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if ss.closed {
		return func() {}
	}
	s := new(subscriber)
	ss.all = append(ss.all, s)
	stop := ss.wake.Subscribe(func(struct{}) {
		for m, ok := ss.pop(s); ok; m, ok = ss.pop(s) {
			m.Payload = slices.Clone(m.Payload)
			f(m)
		}
	})
	return func() {
		stop()
		ss.mu.Lock()
		defer ss.mu.Unlock()
		ss.all = slices.DeleteFunc(ss.all, func(other *subscriber) bool { return other == s })
		*s = subscriber{}
	}
}

func (ss *Subscribers) pop(s *subscriber) (m Message, ok bool) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if len(s.queue) == 0 {
		s.queue = nil
		return m, false
	}
	m = s.queue[0]
	s.queue[0], s.queue = Message{}, s.queue[1:]
	s.bytes -= cost(m)
	return m, true
}

func cost(m Message) int { return entry{payload: m.Payload}.cost() }

// Publish queues a message for every subscriber.
func (ss *Subscribers) Publish(m Message) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	for _, s := range ss.all {
		if s.bytes+cost(m) > maxLag {
			s.giveUp()
		}
		s.queue = append(s.queue, m)
		s.bytes += cost(m)
	}
	ss.wake.Publish(struct{}{})
}

// giveUp replaces the messages that wait by one notice for each of their senders.
func (s *subscriber) giveUp() {
	var notices []Message
	told := make(map[vigil.ID]bool)
	for _, m := range s.queue {
		if !told[m.From] {
			told[m.From] = true
			notices = append(notices, Message{From: m.From, Missed: true})
		}
	}
	s.queue, s.bytes = notices, len(notices)*messageOverhead
}

// Close ends every subscription. It does not wait for a call that is running.
func (ss *Subscribers) Close() {
	ss.wake.Close()
	ss.mu.Lock()
	defer ss.mu.Unlock()
	for _, s := range ss.all {
		*s = subscriber{}
	}
	ss.all, ss.closed = nil, true
}
