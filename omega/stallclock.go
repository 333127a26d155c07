package omega

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// stallClock runs the machine on a clock that stands still while this node is stalled.
// The node's own pause says nothing about the others, so it must run down no timer.
// Every instant that the machine sees or holds is on this clock.
type stallClock struct {
	machine *machine
	stalled time.Duration // in all
}

var (
	_ engine.Machine        = (*stallClock)(nil)
	_ engine.HealthListener = (*stallClock)(nil)
)

func newStallClock(m *machine) *stallClock {
	c := &stallClock{machine: m}
	m.exits.onEvidence = func(now mono.Time, about *member, e vigil.Evidence) { m.noteEvidence(c.read(now), about, e) }
	return c
}

// read turns the engine's time into the machine's.
func (c *stallClock) read(now mono.Time) mono.Time { return now.Add(-c.stalled) }

func (c *stallClock) Stalled(now mono.Time, by time.Duration) {
	c.stalled += by
	c.machine.noteStall(c.read(now), by)
}

func (c *stallClock) Deadline() mono.Time { return c.machine.deadline.Add(c.stalled) }

func (c *stallClock) Receive(now mono.Time, from vigil.Addr, body []byte) {
	c.machine.receive(c.read(now), from, body)
}

func (c *stallClock) Tick(now mono.Time) { c.machine.tick(c.read(now)) }

func (c *stallClock) HealthChanged(now mono.Time) {
	c.machine.setUnhealthy(c.read(now), c.machine.port.Unhealthy())
}

func (c *stallClock) Leave(now mono.Time) { c.machine.leave(c.read(now)) }

func (c *stallClock) Report(now mono.Time, stats *vigil.Stats) {
	c.machine.fillStats(c.read(now), stats)
}
