package vigiltest

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// SetChannel sets the channel of every link that has none of its own.
func (n *Network) SetChannel(c Channel) {
	n.change(mark{text: "channels: " + c.String()}, func() { n.channel = c })
}

// SetLink gives the packets from one machine to another a channel of their own.
func (n *Network) SetLink(from, to vigil.ID, c Channel) {
	n.change(markOn(from, "to %s: %v", to, c).with(to), func() { n.route(from, to).channel = &c })
}

// Cut loses every packet that is sent between a and b from now on.
func (n *Network) Cut(a, b vigil.ID) {
	n.rewire(markOn(a, "is cut from %s", b).with(b), func() { n.route(a, b).cut, n.route(b, a).cut = true, true })
}

// CutOneWay loses every packet that one machine sends to another from now on.
func (n *Network) CutOneWay(from, to vigil.ID) {
	n.rewire(markOn(from, "can no longer send to %s", to).with(to), func() { n.route(from, to).cut = true })
}

// Mend undoes the cuts between a and b, and ends a [Network.Reject] or [Network.Lie] between them.
func (n *Network) Mend(a, b vigil.ID) {
	n.rewire(markOn(a, "has its link to %s mended", b).with(b), func() {
		n.route(a, b).mend()
		n.route(b, a).mend()
	})
}

// Partition replaces any earlier partition by one that separates the given
// sides from each other and from the machines that are on none.
func (n *Network) Partition(sides ...[]vigil.ID) {
	text := "a partition cuts off"
	for _, side := range sides {
		text += " {" + listIDs(side) + "}"
	}
	n.rewire(mark{text: text, nodes: slices.Concat(sides...)}, func() {
		for _, m := range n.machines {
			m.side = 0
		}
		for i, side := range sides {
			for _, id := range side {
				n.machine(id).side = i + 1
			}
		}
	})
}

// Heal mends every link, and undoes the partition.
func (n *Network) Heal() { n.rewire(mark{text: "the network heals"}, n.mendLinks) }

// mendLinks does the work of Heal. The lock is held.
func (n *Network) mendLinks() {
	for _, m := range n.machines {
		m.side = 0
		for _, r := range m.routes {
			r.mend()
		}
	}
}

// Reaches reports whether no cut or partition stops packets from one machine to another.
func (n *Network) Reaches(from, to vigil.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.machine(from).reaches(n.machine(to))
}

// Crash is the loss of a machine: its process sends no leave message, and its
// kernel gives no evidence. What it had sent still arrives. The next call of Host
// or Config for the machine is a restart.
func (n *Network) Crash(id vigil.ID) {
	if n.endProcess(id, hostLost) {
		n.note(markOn(id, "crashes"))
	}
}

// Kill ends the process on a machine, as SIGKILL would. It differs from Crash only
// after [Network.GiveEvidence]: the kernel lives on, and tells the peers of the exit.
func (n *Network) Kill(id vigil.ID) {
	if n.endProcess(id, processKilled) {
		n.note(markOn(id, "is killed"))
	}
}

// ending says whether a machine's kernel outlives its process.
type ending int

const (
	hostLost      ending = iota
	processExited        // having closed its transport
	processKilled
)

// endProcess ends the process on a machine, and reports whether there was one.
func (n *Network) endProcess(id vigil.ID, how ending) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machine(id)
	if m.host == nil {
		return false
	}
	if how == processKilled {
		m.kernel.killed = m.host
	}
	m.host.crash()
	m.kernel.lost = how == hostLost
	n.reconnect(m)
	m.kernel.killed = nil
	return true
}

// crash takes the process off its machine, which wakes if it was suspended. The lock is held.
func (h *Host) crash() {
	m, now := h.machine, h.net.present()
	h.crashed, h.ended, h.deliver, h.tape = true, now, nil, nil
	for len(h.watches) > 0 {
		h.watches[0].remove()
	}
	m.host = nil
	m.clock.since = min(m.clock.since, now)
	h.net.republish(m)
}

// Freeze pauses the process on a machine for d, as SIGSTOP would. Its clock runs
// on, and its timers and packets wait for it.
func (n *Network) Freeze(id vigil.ID, d time.Duration) {
	frozen := markOn(id, "freezes for %v", d)
	frozen.lasts = d
	n.change(frozen, func() {
		if h := n.machine(id).host; h != nil {
			h.thaws = max(h.thaws, n.after(d))
			h.notePause(pause{from: n.present(), to: n.after(d)})
		}
	})
}

// Suspend stops a whole machine for d, as closing a laptop or pausing a virtual
// machine would. Its clock and timers stand still, so its process cannot tell
// afterwards that time has passed. Packets that arrive meanwhile are lost.
func (n *Network) Suspend(id vigil.ID, d time.Duration) {
	suspended := markOn(id, "is suspended for %v", d)
	suspended.lasts = d
	n.change(suspended, func() {
		m, now, wakes := n.machine(id), n.present(), n.after(d)
		if m.host == nil {
			return
		}
		n.setClock(m, localClock{base: m.clock.read(now), since: max(m.clock.since, wakes), rate: m.clock.rate})
		m.host.notePause(pause{from: now, to: wakes, clockStopped: true})
		n.schedule(&task{index: -1, call: n.afterWaking}, wakes)
	})
}

// afterWaking lets a machine that was suspended catch up on its connections.
func (n *Network) afterWaking() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reconnectAll()
}

// SetMTU loses every packet to or from a machine that is larger than size bytes,
// as a tunnel with a small MTU and no fragmentation would. A size of 0 ends that.
func (n *Network) SetMTU(id vigil.ID, size int) {
	text := markOn(id, "loses packets above %d bytes", size)
	if size <= 0 {
		text = markOn(id, "passes packets of any size")
	}
	n.change(text, func() { n.machine(id).mtu = size })
}

// Slow makes a machine handle each packet from least to most late, as an
// overloaded one would. Zeros end it.
func (n *Network) Slow(id vigil.ID, least, most time.Duration) {
	n.change(markOn(id, "handles packets %v to %v late", least, most), func() {
		n.machine(id).slowness = Channel{Delay: least, Jitter: most - least}
	})
}

// Drift makes a machine's clock run at rate times true time: 1.01 is 1% fast.
// The rate is kept within a thousandfold of 1.
func (n *Network) Drift(id vigil.ID, rate float64) {
	if !(rate > 1e-3) {
		rate = 1e-3
	}
	rate = min(rate, 1e3)
	n.change(markOn(id, "has its clock run at %.4g times true time", rate), func() { n.setRate(n.machine(id), rate) })
}

// setRate changes the rate of a machine's clock from now on. The lock is held.
func (n *Network) setRate(m *machine, rate float64) {
	now := n.present()
	n.setClock(m, localClock{base: m.clock.read(now), since: max(m.clock.since, now), rate: rate})
}

// StepClock moves what a machine's clock reads by d, and leaves its timers alone.
func (n *Network) StepClock(id vigil.ID, d time.Duration) {
	n.change(markOn(id, "has its clock step by %v", d), func() {
		clock := &n.machine(id).clock
		clock.base = clock.base.Add(d)
	})
}

// Note adds a line of your own to the timeline, on a machine's lane.
func (n *Network) Note(id vigil.ID, format string, args ...any) {
	n.note(markOn(id, format, args...))
}

func (n *Network) route(from, to vigil.ID) *route { return n.machine(from).route(n.machine(to)) }
