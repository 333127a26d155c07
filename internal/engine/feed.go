package engine

import (
	"slices"
	"sync"

	"github.com/vigil-fd/vigil"
)

// minBacklog is how far a subscriber may fall behind before it skips anything.
// It is enough that one which is merely slow sees every event of a usual failure.
const minBacklog = 256

// Feed hands values to subscribers: in order, one at a time, through the Clock
// and under no lock. Its methods may be called under the node's lock.
//
// Invariants, for each subscriber:
//   - At most one drain is due or running, and there is one while the backlog is not empty.
//   - The cost of the backlog exceeds compactAt by no more than that of one Publish.
type Feed[T any] struct {
	clock   vigil.Clock
	compact func([]T) []T
	cost    func(T) int
	allowed int // the cost that a backlog may reach before it is first compacted

	mu     sync.Mutex
	subs   []*subscriber[T]
	closed bool
}

type subscriber[T any] struct {
	call      func(T)
	backlog   []T
	cost      int         // of the backlog
	compactAt int         // the backlog is compacted once it costs more than this
	drainer   vigil.Timer // not nil while a drain is due or running
}

// NewFeed returns a Feed that shortens a long backlog with compact, which may work in place.
func NewFeed[T any](clock vigil.Clock, compact func([]T) []T) *Feed[T] {
	return NewWeightedFeed(clock, compact, func(T) int { return 1 }, minBacklog)
}

// NewWeightedFeed returns a Feed for values that differ in size. A backlog is long once the costs of
// its values add up to more than allowed.
func NewWeightedFeed[T any](clock vigil.Clock, compact func([]T) []T, cost func(T) int, allowed int) *Feed[T] {
	return &Feed[T]{clock: clock, compact: compact, cost: cost, allowed: allowed}
}

func (f *Feed[T]) costOf(values []T) (sum int) {
	for _, value := range values {
		sum += f.cost(value)
	}
	return sum
}

// Latest compacts the backlog of a Feed whose last value says everything.
func Latest[T any](backlog []T) []T { return []T{backlog[len(backlog)-1]} }

// Subscribe has call called with each value of present, and then with all that is published.
func (f *Feed[T]) Subscribe(call func(T), present ...T) (cancel func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || call == nil {
		return func() {}
	}
	s := &subscriber[T]{call: call, compactAt: f.allowed + f.costOf(present)}
	f.subs = append(f.subs, s)
	f.push(s, present)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		s.cancel()
		f.subs = slices.DeleteFunc(f.subs, func(other *subscriber[T]) bool { return other == s })
	}
}

// Publish queues values for every subscriber.
func (f *Feed[T]) Publish(values ...T) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.subs {
		f.push(s, values)
	}
}

// Close ends every subscription. It does not wait for a call that is running.
func (f *Feed[T]) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.subs {
		s.cancel()
	}
	f.subs, f.closed = nil, true
}

func (f *Feed[T]) push(s *subscriber[T], values []T) {
	if len(values) == 0 {
		return
	}
	if s.cost > s.compactAt {
		s.backlog = f.compact(s.backlog)
		s.cost = f.costOf(s.backlog)
		// Leaving room to double keeps the cost of compaction constant for each value.
		s.compactAt = f.allowed + 2*s.cost
	}
	s.backlog = append(s.backlog, values...)
	s.cost += f.costOf(values)
	if s.drainer == nil {
		s.drainer = f.clock.AfterFunc(0, func() { f.drain(s) })
	}
}

// drain makes the subscriber's calls until its backlog is empty.
func (f *Feed[T]) drain(s *subscriber[T]) {
	f.mu.Lock()
	for len(s.backlog) > 0 {
		value := s.backlog[0]
		clear(s.backlog[:1]) // it may hold a large payload
		s.backlog = s.backlog[1:]
		s.cost -= f.cost(value)
		f.mu.Unlock()
		s.call(value)
		f.mu.Lock()
	}
	s.backlog, s.drainer = nil, nil
	f.mu.Unlock()
}

func (s *subscriber[T]) cancel() {
	s.backlog, s.cost = nil, 0
	if s.drainer != nil {
		s.drainer.Stop()
	}
}
