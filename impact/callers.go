package impact

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxCallers bounds the monitors that a responder remembers. Any others are answered
// all the same, but get no leave message, and so take a Close for a crash.
const maxCallers = 1024

// callers is the monitors that have queried a responder. When it is full, a new one
// replaces the one that was added first.
//
// Invariants: len(list) <= maxCallers, and index maps exactly the keys in list to their places.
type callers struct {
	list   []caller
	index  map[callerKey]int
	oldest int // the place to reuse next, once the list is full
}

// caller is a monitor, as of its latest query.
type caller struct {
	key       callerKey
	heardAt   mono.Time
	timestamp mono.Time // on the monitor's clock
	lag       time.Duration

	readsHealth bool

	unheardSince mono.Time // the first of an unbroken run of queries with the unheard flag, or Never
}

// callerKey includes the tag, so that an old query, replayed from a monitor's address,
// cannot displace the tag that the monitor now expects in a leave message.
type callerKey struct {
	addr vigil.Addr
	tag  uint64
}

func newCallers() callers { return callers{index: make(map[callerKey]int)} }

// entry returns the caller with a key, which it adds if need be. The result is valid until the next call.
func (s *callers) entry(key callerKey) *caller {
	if i, ok := s.index[key]; ok {
		return &s.list[i]
	}
	i := len(s.list)
	if i < maxCallers {
		s.list = append(s.list, caller{})
	} else {
		i = s.oldest
		s.oldest = (s.oldest + 1) % maxCallers
		delete(s.index, s.list[i].key)
	}
	s.index[key] = i
	s.list[i] = caller{key: key, unheardSince: mono.Never}
	return &s.list[i]
}
