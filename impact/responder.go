package impact

import (
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Responder answers the queries of any number of monitors. It watches nobody, so
// as a [vigil.Detector] it knows only itself.
type Responder struct{ detector }

var _ vigil.Detector = (*Responder)(nil)

// Respond starts a Responder. It needs no Peers, and sends nothing unasked but
// its leave message, and word that Config.Health has failed.
func Respond(cfg vigil.Config) (*Responder, error) {
	n, err := engine.New(cfg, protocol)
	if err != nil {
		return nil, fmt.Errorf("impact: %w", err)
	}
	r := newResponder(n.Port())
	r.queryDue = mono.Start.Add(max(problemAfter, 2*r.port.Interval))
	if err := n.Run(r); err != nil {
		return nil, fmt.Errorf("impact: %w", err)
	}
	return &Responder{detector{n}}, nil
}

// responder is the state machine of a Responder, and an engine.Machine: task T4 of both
// of the paper's algorithms. An answer depends on no earlier packet.
type responder struct {
	port    *engine.Port
	idHash  uint64
	callers callers
	scratch [messageSize]byte

	// queryDue is when it becomes a problem that no monitor has called. It is Never once one
	// has, and in a Monitor, which nobody need query.
	queryDue mono.Time
}

func newResponder(port *engine.Port) *responder {
	return &responder{port: port, idHash: wire.Hash(port.ID), callers: newCallers(), queryDue: mono.Never}
}

// Receive implements engine.Machine.
func (r *responder) Receive(now mono.Time, from vigil.Addr, body []byte) {
	m, ok := parseOrDrop(r.port, from, body)
	if !ok {
		return
	}
	if m.kind != query { // it is meant for a monitor that once had this address
		r.port.Stale()
		return
	}
	r.answer(now, from, m)
}

func (r *responder) answer(now mono.Time, to vigil.Addr, q message) {
	a := message{kind: answer, tag: q.tag, timestamp: q.timestamp, idHash: r.idHash, epoch: r.port.Epoch}
	if q.readsHealth && r.port.Unhealthy() {
		a.kind = unhealthyAnswer
	}
	send(r.port, to, a, &r.scratch)

	if len(r.callers.list) == 0 {
		r.queryDue = mono.Never
		r.port.Clear(problem.NeverQueried, "")
	}
	c := r.callers.entry(callerKey{addr: to, tag: q.tag})
	c.heardAt = now
	c.timestamp = q.timestamp
	c.lag = q.lag
	c.readsHealth = q.readsHealth
	r.noteUnheard(now, c, q.unheard)
}

// noteUnheard raises a problem while a monitor keeps saying that this node's answers do not count.
func (r *responder) noteUnheard(now mono.Time, c *caller, unheard bool) {
	switch {
	case unheard:
		c.unheardSince = min(c.unheardSince, now)
		if now.Sub(c.unheardSince) >= unheardAfter {
			r.port.Raise(problem.AnswersUnheard, string(c.key.addr), "")
		}
	case c.unheardSince != mono.Never:
		c.unheardSince = mono.Never
		r.port.Clear(problem.AnswersUnheard, string(c.key.addr))
	}
}

// Leave tells each monitor that this node is stopping on purpose.
func (r *responder) Leave(mono.Time) {
	for _, c := range r.callers.list {
		r.announce(leave, c)
	}
}

// announce sends a monitor a message that it has not asked for.
func (r *responder) announce(k kind, to caller) {
	m := message{kind: k, tag: to.key.tag, timestamp: to.timestamp, idHash: r.idHash, epoch: r.port.Epoch}
	send(r.port, to.key.addr, m, &r.scratch)
}

// Report gives the least lag that this node's monitors have lately told it of. A delay
// that only some of them see is the network's, and one that they all see is likely this node's.
func (r *responder) Report(now mono.Time, stats *vigil.Stats) {
	var common estimate.CommonLag
	for _, c := range r.callers.list {
		if now.Sub(c.heardAt) <= lagMemory {
			common.Add(c.lag)
		}
	}
	stats.Lag = max(stats.Lag, common.Lag())
}

// Deadline implements engine.Machine.
func (r *responder) Deadline() mono.Time { return r.queryDue }

// Tick implements engine.Machine.
func (r *responder) Tick(mono.Time) {
	r.queryDue = mono.Never
	r.port.Raise(problem.NeverQueried, "", "")
}

// Stalled gives the queries that have queued up during a stall time to be read.
func (r *responder) Stalled(_ mono.Time, by time.Duration) {
	if r.queryDue != mono.Never {
		r.queryDue = r.queryDue.Add(by + r.port.Interval)
	}
}
