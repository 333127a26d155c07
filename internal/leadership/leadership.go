// Package leadership is an election as the application sees it: who leads, and whether the
// work of Lead may run here. omega and cluster share it.
package leadership

import (
	"sync"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/term"
)

// Outcome is written by a machine under the node's lock, and read by the application without
// it. A term is one unbroken stretch in which the work of Lead may run on this node.
type Outcome struct {
	leader  atomic.Pointer[vigil.ID]
	changes *engine.Feed[vigil.ID]
	term    atomic.Pointer[term.Term] // the last that began; written under mu

	// WorkChanged, if set before the first call of Lead, is called whenever Work may have
	// changed, on the goroutine of that call and under no lock.
	WorkChanged func()

	mu       sync.Mutex
	open     bool          // work may start: a term is under way, and is not being handed over
	nextTerm chan struct{} // closed, and replaced, when a term begins
	calls    int           // of Lead, that have not returned
	running  map[*run]struct{}

	returned, interrupted bool // of this term; see Work
}

// New returns an Outcome with no leader.
func New(clock vigil.Clock) *Outcome {
	o := &Outcome{
		changes:  engine.NewFeed(clock, engine.Latest[vigil.ID]),
		nextTerm: make(chan struct{}),
		running:  make(map[*run]struct{}),
	}
	o.leader.Store(new(vigil.ID))
	o.term.Store(new(term.Term))
	return o
}

// Leader returns the leader that was last named. It takes no lock.
func (o *Outcome) Leader() vigil.ID { return *o.leader.Load() }

// Term returns this node's last term. It takes no lock.
func (o *Outcome) Term() term.Term { return *o.term.Load() }

// Subscribe calls f with the present leader and each new one. The caller holds the node's
// lock, so that no change falls between the two.
func (o *Outcome) Subscribe(f func(vigil.ID)) (cancel func()) {
	return o.changes.Subscribe(f, o.Leader())
}

// Name publishes the leader, which may be "".
func (o *Outcome) Name(leader vigil.ID) {
	if leader != o.Leader() {
		o.leader.Store(&leader)
		o.changes.Publish(leader)
	}
}

// BeginTerm lets the work of Lead start, in a term without a token. The leader has been named already.
func (o *Outcome) BeginTerm() { o.Begin(o.Leader(), term.Term{}) }

// Begin ends any earlier term, names this node, and lets the work of Lead start in the given term.
func (o *Outcome) Begin(self vigil.ID, t term.Term) {
	o.EndTerm()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.term.Store(&t)
	o.Name(self)
	o.open = true
	close(o.nextTerm)
	o.nextTerm = make(chan struct{})
}

// HandOver asks the work of this term to finish, starts no more, and reports whether any still
// runs. The term stays valid.
func (o *Outcome) HandOver() (running bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.open = false
	for r := range o.running {
		r.cancel(term.ErrHandover)
	}
	return len(o.running) > 0
}

// EndTerm makes the term invalid, and cancels the contexts of all its work, before it returns.
func (o *Outcome) EndTerm() {
	o.mu.Lock()
	defer o.mu.Unlock()
	var cause error // a term without a token ends with plain context.Canceled
	if t := o.Term(); t.Token() != 0 {
		t.End()
		cause = term.ErrDeposed
	}
	for r := range o.running {
		r.cancel(cause)
	}
	clear(o.running)
	o.open, o.returned, o.interrupted = false, false, false
}

// Close ends the term and the subscriptions, and names nobody from now on.
func (o *Outcome) Close() {
	o.EndTerm()
	o.changes.Close()
	o.leader.Store(new(vigil.ID))
}
