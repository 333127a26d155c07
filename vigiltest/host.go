package vigiltest

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// machine is an address on the network. It outlives the processes that run on it.
type machine struct {
	id       vigil.ID
	phase    uint32 // its share of where a Trace starts on its links
	host     *Host  // the running process, or nil
	routes   map[*machine]*route
	side     int // of a partition
	slowness Channel
	clock    localClock
	outages  int // flaps that now keep it offline
	mtu      int // 0: no limit

	loopback   *loopback // nil unless it shares a host with other machines
	revertible bool      // its processes get a tape
	kernel     kernel
}

func (n *Network) machine(id vigil.ID) *machine {
	m := n.machines[id]
	if m == nil {
		m = &machine{
			id:         id,
			phase:      uint32(rand.NewPCG(n.seed, wire.Hash(id)).Uint64()),
			revertible: n.allRevertible,
			kernel:     kernel{givesEvidence: n.allGiveEvidence},
			routes:     make(map[*machine]*route),
			clock:      localClock{base: time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC), rate: 1},
		}
		n.machines[id] = m
	}
	return m
}

// reaches reports whether no cut, partition or outage stops packets to another machine.
func (m *machine) reaches(to *machine) bool {
	r := m.routes[to]
	cut := r != nil && r.cut
	return !cut && m.sameSide(to)
}

func (m *machine) sameSide(other *machine) bool {
	return m.side == other.side && m.outages == 0 && other.outages == 0
}

// suspended reports whether the machine's clock stands still.
func (m *machine) suspended(now time.Duration) bool { return now < m.clock.since }

// fits reports whether a packet is within the machine's MTU.
func (m *machine) fits(packet []byte) bool { return m.mtu <= 0 || len(packet) <= m.mtu }

func (m *machine) route(to *machine) *route {
	r := m.routes[to]
	if r == nil {
		r = &route{phase: m.phase + to.phase}
		m.routes[to] = r
	}
	return r
}

// localClock is a machine's own idea of time. It runs from the instant since,
// which lies in the future while the machine is suspended.
type localClock struct {
	base  time.Time     // what it read at since
	since time.Duration // in true time
	rate  float64
}

func (c *localClock) read(now time.Duration) time.Time {
	elapsed := max(now-c.since, 0)
	if c.rate == 1 {
		return c.base.Add(elapsed)
	}
	return c.base.Add(time.Duration(float64(elapsed) * c.rate))
}

// due returns the true instant at which the clock will have advanced by d.
func (c *localClock) due(now, d time.Duration) time.Duration {
	return later(max(now, c.since), c.span(d))
}

// span returns the true time in which the clock advances by d.
func (c *localClock) span(d time.Duration) time.Duration {
	if c.rate == 1 || d <= 0 {
		return d
	}
	return time.Duration(min(math.Ceil(float64(d)/c.rate), math.MaxInt64/2))
}

// Host is one instance, that is, one run of a process on a machine: its
// [vigil.Transport] and its [vigil.Clock]. Once it has crashed, it sends and
// receives nothing, and its timers never fire.
type Host struct {
	net     *Network
	machine *machine
	deliver func(vigil.Addr, []byte)
	listens int // so that a stale stop ends no later Listen
	crashed bool
	thaws   time.Duration // when its latest freeze ends

	ended  time.Duration // when it crashed
	pauses []pause       // the latest maxPauses, in order of their start

	process *Process // nil unless a Fleet runs a service on it
	tape    *tape    // nil unless its machine is revertible
	replay  *replay  // nil except inside Revert
	watches []*watch // those that it has started and not stopped
	watched int      // how many it has ever started
}

// pause is a stretch of true time in which a process did not run.
type pause struct {
	from, to     time.Duration
	clockStopped bool // so the process cannot tell that it was paused
}

// maxPauses bounds a process's memory of its pauses. Past it, the older half goes.
const maxPauses = 1 << 15

func (h *Host) notePause(p pause) {
	if len(h.pauses) == maxPauses {
		h.pauses = slices.Delete(h.pauses, 0, maxPauses/2)
	}
	h.pauses = append(h.pauses, p)
}

// paused reports whether the process is frozen or its machine suspended.
func (h *Host) paused(now time.Duration) bool { return now < h.thaws || h.machine.suspended(now) }

// Host returns the process that runs on machine id, and starts one if none does.
func (n *Network) Host(id vigil.ID) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machine(id)
	if m.host == nil {
		m.host = &Host{net: n, machine: m}
		m.kernel.lost = false
		if m.revertible {
			m.host.tape = &tape{began: n.present(), firstReading: m.host.reading()}
		}
	}
	return m.host
}

// Config returns the configuration of a node on machine id, with the given machines as its Peers.
func (n *Network) Config(id vigil.ID, peers ...vigil.ID) vigil.Config {
	host := n.Host(id)
	n.mu.Lock()
	defer n.mu.Unlock()
	seeds := [2]uint64{n.random.Uint64(), n.random.Uint64()}
	if host.tape != nil && len(host.tape.inputs) == 0 {
		host.tape.seeds, host.tape.peers = seeds, slices.Clone(peers)
	}
	return host.config(seeds, peers)
}

func (h *Host) config(seeds [2]uint64, peers []vigil.ID) vigil.Config {
	cfg := vigil.Config{ID: h.machine.id, Transport: h, Clock: h, Rand: rand.NewPCG(seeds[0], seeds[1])}
	if h.machine.kernel.givesEvidence {
		cfg.Transport = watchingHost{h}
	}
	for _, peer := range peers {
		cfg.Peers = append(cfg.Peers, vigil.Peer{ID: peer, Addr: vigil.Addr(peer)})
	}
	return cfg
}

// Addr returns the address of the host's machine.
func (h *Host) Addr() vigil.Addr { return vigil.Addr(h.machine.id) }

// Send implements [vigil.Transport].
func (h *Host) Send(to vigil.Addr, packet []byte) error {
	return h.sendVia(h.net.translate, to, packet)
}

func (h *Host) sendVia(translate func(*machine, vigil.Addr) (*machine, vigil.Addr), to vigil.Addr, packet []byte) error {
	n := h.net
	n.mu.Lock()
	if h.crashed {
		n.mu.Unlock()
		return errCrashed
	}
	if h.tape != nil {
		h.tape.sent += len(packet)
	}
	if h.replay != nil { // the packet was sent once already
		n.mu.Unlock()
		return nil
	}
	if target, source := translate(h.machine, to); target != nil {
		n.send(h.machine, target, source, packet)
	}
	tap, now := n.tap, n.present()
	n.mu.Unlock()
	if tap != nil {
		tap(Packet{At: now, From: h.machine.id, To: vigil.ID(to), Bytes: packet})
	}
	return nil
}

var errCrashed = errors.New("vigiltest: the host has crashed")

// Listen implements [vigil.Transport].
func (h *Host) Listen(deliver func(from vigil.Addr, packet []byte)) (stop func(), err error) {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	switch {
	case deliver == nil:
		return nil, errors.New("vigiltest: Listen needs a receiver")
	case h.crashed:
		return nil, errCrashed
	case h.deliver != nil:
		return nil, fmt.Errorf("vigiltest: %q already has a receiver: close it, crash the machine, or use a transport.Mux", h.machine.id)
	}
	h.listens++
	h.deliver = deliver
	mine := h.listens
	h.net.reconnect(h.machine)
	h.net.republish(h.machine)
	return func() {
		h.net.mu.Lock()
		defer h.net.mu.Unlock()
		if h.listens == mine {
			h.deliver = nil
			h.net.republish(h.machine)
		}
	}, nil
}

// Now implements [vigil.Clock].
func (h *Host) Now() time.Time {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	return h.reading()
}

// reading returns what the process's clock reads. The lock is held.
func (h *Host) reading() time.Time {
	if h.replay != nil {
		return h.replay.reading
	}
	return h.machine.clock.read(h.net.present())
}

// AfterFunc implements [vigil.Clock].
func (h *Host) AfterFunc(d time.Duration, f func()) vigil.Timer {
	t := &timer{index: -1, call: f, host: h}
	t.Reset(d)
	return t
}
