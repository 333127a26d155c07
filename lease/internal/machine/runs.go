package machine

import (
	"maps"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// phase is the state of one call of the work. The phases come in this order, and any but
// the first may be left out. The run is forgotten when the work returns.
type phase uint8

const (
	working   phase = iota // the term is valid
	draining               // the term is valid, and the work has been asked to return
	lingering              // the term is over
	stuck                  // the term has been over for a TTL
)

// run is one call of the work that has not returned. A shard has at most one in a process.
type run struct {
	phase phase
	token int64
	began mono.Time
	until mono.Time // when the next phase begins by itself
}

// backOff delays a shard whose work has returned of its own accord.
type backOff struct {
	returns int // in a row, each soon after the start
	until   mono.Time
}

// has reports whether any run is in a phase from first to last.
func (n *name) has(first, last phase) bool {
	for _, r := range n.runs {
		if first <= r.phase && r.phase <= last {
			return true
		}
	}
	return false
}

// shardsIn returns the shards whose runs are in a phase from first to last, in order.
func (n *name) shardsIn(first, last phase) []int {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(n.runs)), func(shard int) bool {
		return n.runs[shard].phase < first || n.runs[shard].phase > last
	})
}

func (m *Machine) canStart(n *name, shard int) bool {
	return n.runs[shard] == nil && n.backOffs[shard].until <= m.now.Mono
}

// isBusy reports whether there is a shard that this process does not hold, and could not start.
func (m *Machine) isBusy(n *name) bool {
	for _, b := range n.backOffs {
		if b.until > m.now.Mono {
			return true
		}
	}
	return n.has(lingering, stuck)
}

// begin starts a shard's work, if the ledger allows it.
func (m *Machine) begin(n *name, shard int) bool {
	token, ok := m.ledger.Begin(m.now, n.state, shard)
	if ok {
		n.runs[shard] = &run{phase: working, token: token, began: m.now.Mono, until: mono.Never}
		m.act(Begin, n, shard, token)
	}
	return ok
}

// drain asks a shard's work to return, and ends its term after limit at the latest.
func (m *Machine) drain(n *name, shard int, limit time.Duration) {
	r := n.runs[shard]
	if r.phase == working {
		r.phase = draining
		m.act(Drain, n, shard, 0)
	}
	r.until = min(r.until, m.now.Mono.Add(limit))
	m.alarm = min(m.alarm, r.until)
}

func (m *Machine) drainAll(n *name, limit time.Duration) {
	for _, shard := range n.shardsIn(working, draining) {
		m.drain(n, shard, limit)
	}
}

// end ends a shard's term. The driver does so before it makes the call that gives the shard up.
func (m *Machine) end(n *name, shard int, verb Verb) {
	r := n.runs[shard]
	r.phase, r.until = lingering, m.now.Mono.Add(m.TTL)
	m.alarm = min(m.alarm, r.until)
	m.ledger.End(n.state, shard)
	m.act(verb, n, shard, 0)
}

// Returned says that a shard's work has returned.
func (m *Machine) Returned(text string, shard int) {
	n := m.find(text)
	switch n.runs[shard].phase {
	case working:
		m.backOff(n, shard)
		m.end(n, shard, End)
	case draining:
		m.end(n, shard, Finish)
	}
	delete(n.runs, shard)
	if len(n.runs) == 0 {
		m.changed = true
	} else {
		m.alarm = min(m.alarm, m.now.Mono.Add(m.gatherReturns))
	}
}

func (m *Machine) backOff(n *name, shard int) {
	returns := n.backOffs[shard].returns
	if m.now.Mono.Sub(n.runs[shard].began) >= m.TTL {
		returns = 0
	}
	// The shortest back-off gives the others one poll in which to take the shard.
	until := m.now.Mono.Add(doubled(m.pollEvery, returns, m.TTL))
	n.backOffs[shard] = backOff{returns + 1, until}
	m.alarm = min(m.alarm, until)
}

// ringAlarms moves on the runs whose phase is over, and notes the end of back-offs.
func (m *Machine) ringAlarms() {
	now := m.now.Mono
	if now < m.alarm {
		return
	}
	m.alarm, m.changed = mono.Never, true
	for _, n := range m.names {
		for _, shard := range n.shardsIn(draining, lingering) {
			switch r := n.runs[shard]; {
			case now < r.until:
				m.alarm = min(m.alarm, r.until)
			case r.phase == draining:
				m.end(n, shard, End)
			default:
				r.phase, r.until = stuck, mono.Never
			}
		}
		for _, b := range n.backOffs {
			if now < b.until {
				m.alarm = min(m.alarm, b.until)
			}
		}
	}
}

func (m *Machine) act(verb Verb, n *name, shard int, token int64) {
	m.out.Actions = append(m.out.Actions, Action{verb, safety.Shard{Name: n.text, Index: shard}, token})
}
