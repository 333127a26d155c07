package vigiltest

import (
	"time"

	"github.com/vigil-fd/vigil"
)

// SetChannel sets the channel of every link that has none of its own.
func (n *Network) SetChannel(c Channel) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.channel = c
}

// SetLink gives the packets from one machine to another a channel of their own.
func (n *Network) SetLink(from, to vigil.ID, c Channel) {
	n.onMachine(from, func(m *machine) { m.route(n.machine(to)).channel = &c })
}

// Cut loses every packet that is sent between a and b from now on.
func (n *Network) Cut(a, b vigil.ID) {
	n.CutOneWay(a, b)
	n.CutOneWay(b, a)
}

// CutOneWay loses every packet that one machine sends to another from now on.
func (n *Network) CutOneWay(from, to vigil.ID) {
	n.onMachine(from, func(m *machine) { m.route(n.machine(to)).cut = true })
}

// Mend undoes the cuts between a and b.
func (n *Network) Mend(a, b vigil.ID) {
	n.onMachine(a, func(m *machine) {
		other := n.machine(b)
		m.route(other).cut, other.route(m).cut = false, false
	})
}

// Partition replaces any earlier partition by one that separates the given
// sides from each other and from the machines that are on none.
func (n *Network) Partition(sides ...[]vigil.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.machines {
		m.side = 0
	}
	for i, side := range sides {
		for _, id := range side {
			n.machine(id).side = i + 1
		}
	}
}

// Heal undoes every cut and partition.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.machines {
		m.side = 0
		for _, r := range m.routes {
			r.cut = false
		}
	}
}

// Reaches reports whether no cut or partition stops packets from one machine to another.
func (n *Network) Reaches(from, to vigil.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	a, b := n.machine(from), n.machine(to)
	r := a.routes[b]
	return a.side == b.side && (r == nil || !r.cut)
}

// Crash kills the process on a machine, without a goodbye. What it had sent
// still arrives. The next call of Host or Config for the machine is a restart.
func (n *Network) Crash(id vigil.ID) {
	n.onMachine(id, func(m *machine) {
		if m.host != nil {
			m.host.crashed, m.host.deliver = true, nil
			m.host = nil
		}
	})
}

// Freeze pauses the process on a machine for d, as SIGSTOP would. Its clock runs
// on, and its timers and packets wait for it.
func (n *Network) Freeze(id vigil.ID, d time.Duration) {
	n.onMachine(id, func(m *machine) {
		if m.host != nil {
			m.host.thaws = max(m.host.thaws, n.after(d))
		}
	})
}

// Slow makes a machine handle each packet from least to most late, as an
// overloaded one would. Zeros end it.
func (n *Network) Slow(id vigil.ID, least, most time.Duration) {
	n.onMachine(id, func(m *machine) { m.slowness = Channel{Delay: least, Jitter: most - least} })
}

// Drift makes a machine's clock run at rate times true time: 1.01 is 1% fast.
// The rate is kept within a thousandfold of 1.
func (n *Network) Drift(id vigil.ID, rate float64) {
	if !(rate > 1e-3) {
		rate = 1e-3
	}
	n.onMachine(id, func(m *machine) {
		now := n.present()
		m.clock = quartz{base: m.clock.read(now), since: now, rate: min(rate, 1e3)}
	})
}

// StepClock moves what a machine's clock reads by d, and leaves its timers alone.
func (n *Network) StepClock(id vigil.ID, d time.Duration) {
	n.onMachine(id, func(m *machine) { m.clock.base = m.clock.base.Add(d) })
}

func (n *Network) onMachine(id vigil.ID, f func(*machine)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f(n.machine(id))
}
