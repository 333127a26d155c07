package problem

import (
	"sync"
	"time"
)

// TooManyConnections is raised by the transports tcp and dual, through a [Source].
var TooManyConnections = define(Kind{
	Name: "too_many_connections", Expiry: Recurring,
	Message: "there is no room for more TCP connections, so exits and pauses may go unnoticed until a timeout",
	Remedy:  "find what holds idle connections to this node's port, or raise the limit on open files (ulimit -n) and the transport's Options.MaxConns",
})

// sourceGap is the least time between two problems from a Source, since a flood of connections raises one each.
const sourceGap = time.Second

// Source passes the problems of a transport, which has no log of its own, to the
// nodes that use it. The zero Source is ready, and its methods are safe for concurrent use.
type Source struct {
	mu       sync.Mutex
	nodes    map[*func(*Kind, string)]struct{}
	raisedAt time.Time
}

// Subscribe has raise called with each problem and its detail, until cancel is called.
func (s *Source) Subscribe(raise func(kind *Kind, detail string)) (cancel func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes == nil {
		s.nodes = make(map[*func(*Kind, string)]struct{})
	}
	s.nodes[&raise], s.raisedAt = struct{}{}, time.Time{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.nodes, &raise)
	}
}

// Raise tells each node on a goroutine of its own. A node calls the transport under
// its lock, so it could otherwise deadlock with a caller that holds the transport's.
func (s *Source) Raise(kind *Kind, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.raisedAt) < sourceGap {
		return
	}
	s.raisedAt = time.Now()
	for raise := range s.nodes {
		go (*raise)(kind, detail)
	}
}

// Carrier is embedded by a transport that has a Source. Its method is not exported,
// so it adds nothing to that transport's API.
type Carrier struct{ source *Source }

// Carry returns a Carrier of s, which may be nil.
func Carry(s *Source) Carrier { return Carrier{s} }

func (c Carrier) problemSource() *Source { return c.source }

// SourceOf returns the Source of a transport that embeds a Carrier, and otherwise nil.
func SourceOf(transport any) *Source {
	if c, ok := transport.(interface{ problemSource() *Source }); ok {
		return c.problemSource()
	}
	return nil
}
