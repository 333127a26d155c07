// Package machine decides when a Manager of package lease calls the store, and when its work
// starts and stops. It has no goroutine, clock or lock. Whether a step is safe is not its
// concern: package safety has the last word on every call and every term.
//
// The driver tells the Machine of an event, calls [Machine.Step], and carries out the [Output].
package machine

import (
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/lease/internal/record"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// MaxNames bounds the names that one Machine follows.
const MaxNames = 1024

// Config holds a Machine's settings.
type Config struct {
	Self       record.Instance
	TTL, Drain time.Duration
	Random     func() uint64
}

// Verb is what the driver must do to a shard's work.
type Verb uint8

// The verbs. Each term has one Begin, then perhaps a Drain, and last either an End or a Finish.
const (
	Begin  Verb = iota // begin a term, and call the work
	Drain              // cancel the work's context, and leave the term valid
	End                // make the term invalid for good, and cancel the work's context
	Finish             // the same as End, for work that has returned as it was asked to
)

// Action is one thing that the driver must do.
type Action struct {
	Verb Verb
	safety.Shard
	Token int64 // for Begin
}

// Output is what the driver must do after a step, in the order of the fields.
type Output struct {
	ValidUntil time.Time // the deadline of every term; zero while there is no session
	Actions    []Action
	Call       *safety.Call  // its outcome goes to Replied, also if Timeout passes first
	Timeout    time.Duration // of Call

	Lapsed           bool // the session was not renewed in time
	Raised, Resolved []Problem
}

// Machine is the state of one Manager.
type Machine struct {
	Config
	timing
	ledger *safety.Ledger
	now    safety.Now
	out    Output

	names     []*name // in the order in which they were first asked for
	unhealthy bool
	changed   bool      // something has happened since the names were last reconciled
	alarm     mono.Time // no drain or back-off ends earlier

	schedule schedule
	reads    reads
	news     news
	watch    watch
	problems []Problem
	shutdown shutdown
}

// New returns a Machine that asks for nothing.
func New(cfg Config) *Machine {
	return &Machine{
		Config: cfg,
		timing: timingFor(cfg.TTL),
		ledger: safety.New(cfg.Self, cfg.TTL),
		alarm:  mono.Never,
		watch:  watch{failed: map[record.Session]mono.Time{}},
	}
}

// Advance sets the time. It comes before each event.
func (m *Machine) Advance(now safety.Now) { m.now = now }

// Ask asks for a name. Any earlier ask for it has been withdrawn, and all its work has returned.
func (m *Machine) Ask(text string, shards int) error {
	n := m.find(text)
	if n == nil {
		if len(m.names) >= MaxNames {
			return fmt.Errorf("lease: a Manager can ask for at most %d names at once", MaxNames)
		}
		n = &name{text: text, state: m.ledger.Track(text), runs: map[int]*run{}}
		m.names = append(m.names, n)
	}
	n.shards, n.backOffs, n.stale = shards, map[int]backOff{}, true
	m.changed = true
	return nil
}

// Withdraw stops asking for a name, and drains its work.
func (m *Machine) Withdraw(text string) {
	if n := m.find(text); n != nil {
		n.shards = 0
		m.drainAll(n, m.Drain)
		m.changed = true
	}
}

// Observe takes in the detector's present view, which matters for this
// process's own health and for which other callers are in doubt.
func (m *Machine) Observe(view vigil.View) {
	self, _ := view.Member(m.Self.ID)
	unhealthy := self.Reason == vigil.ReasonUnhealthy
	m.changed = m.changed || unhealthy != m.unhealthy
	m.unhealthy, m.watch.view = unhealthy, view
}

// Hear takes in one of the detector's events. Proofs come from events, and not from
// the view, because a quick restart replaces a proven exit there.
func (m *Machine) Hear(e vigil.Event) {
	instance := record.Instance{ID: e.ID, Epoch: e.Epoch}
	switch {
	case e.Proven:
		m.ledger.Prove(instance)
		m.markAllStale() // it may have become a holder since the records were read
		m.changed = true
	case e.Status == vigil.Trusted || e.Reason == vigil.ReasonSilent:
		m.ledger.Disprove(instance)
	}
	// A new address or new metadata is no reason to look at the store.
	isNews := e.Status != e.Was || e.Reason != vigil.ReasonNone
	for _, n := range m.names {
		if slices.ContainsFunc(n.state.Table().Callers, func(c record.Caller) bool { return c.ID == e.ID }) {
			n.stale = n.stale || isNews
			m.changed = true
		}
	}
}

// Step does what is due, and returns what the driver must do.
func (m *Machine) Step() Output {
	m.ledger.Expire(m.now)
	m.actOnFindings()
	m.ringAlarms()
	if !m.schedule.calling {
		if m.changed {
			m.changed = false
			m.reconcileAll()
		}
		m.call()
	}
	m.expireProblems()
	m.checkShutdown()

	out := m.out
	m.out = Output{}
	if m.ledger.Session() != "" {
		out.ValidUntil = m.ledger.ValidUntil()
	}
	return out
}

// Deadline returns when Step must be called, if no event comes first.
func (m *Machine) Deadline() mono.Time {
	if m.shutdown.done {
		return mono.Never
	}
	deadline := min(m.alarm, m.problemsDeadline(), m.shutdownDeadline())
	if m.ledger.Session() != "" {
		deadline = min(deadline, m.now.Mono.Add(m.ledger.Remaining(m.now)))
	}
	if !m.schedule.calling {
		deadline = min(deadline, m.schedule.next)
	}
	return deadline
}

// ShortestTTL returns the least TTL that is being timed. No step of the clock may count for much of it.
func (m *Machine) ShortestTTL() time.Duration { return m.ledger.ShortestTTL() }

// Holder returns the holder of a shard in the table that was last read, unless it is known to be gone.
func (m *Machine) Holder(text string, shard int) vigil.ID {
	n := m.find(text)
	if n == nil {
		return ""
	}
	table := n.state.Table()
	if c, held := table.Caller(table.Grant(shard).Session); held && !m.ledger.Gone(c) {
		return c.ID
	}
	return ""
}

// Holding returns the shards of a name whose terms run here, in order, and the number of its callers.
func (m *Machine) Holding(text string) (held []int, callers int) {
	n := m.find(text)
	if n == nil {
		return nil, 0
	}
	return n.shardsIn(working, draining), len(n.state.Table().Callers)
}

func (m *Machine) find(text string) *name {
	if i := slices.IndexFunc(m.names, func(n *name) bool { return n.text == text }); i >= 0 {
		return m.names[i]
	}
	return nil
}

// needsSession reports whether anything is asked for, or any term is under way.
func (m *Machine) needsSession() bool {
	return slices.ContainsFunc(m.names, func(n *name) bool { return n.shards > 0 || n.has(working, draining) })
}

// actOnFindings must follow each call to the ledger that can depose a term.
func (m *Machine) actOnFindings() {
	found := m.ledger.TakeFindings()
	for _, shard := range found.Deposed {
		m.end(m.find(shard.Name), shard.Index, End)
	}
	for _, key := range found.Lost {
		m.raise(problem.LeaseDataLost, key, "")
		m.announce()
	}
	m.out.Lapsed = m.out.Lapsed || found.Lapsed
	m.changed = m.changed || found.Gone
	if found.Lapsed || len(found.Lost) > 0 {
		m.changed = true
		m.markAllStale()
	}
}
