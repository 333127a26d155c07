package vigiltest

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/vigil-fd/vigil"
)

// Revertible has the given machines, or all if none is given, record the inputs of
// each process that starts on them from now on. [Cluster.Revert] needs that. It
// costs about 200 bytes for each packet and timer, up to a million of them.
func (c *Cluster[D]) Revertible(ids ...vigil.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.allRevertible = c.allRevertible || len(ids) == 0
	for _, m := range c.machinesOrAll(ids) {
		m.revertible = true
	}
}

// machinesOrAll returns the given machines, or with none given, all so far in any order. The lock is held.
func (n *Network) machinesOrAll(ids []vigil.ID) []*machine {
	var machines []*machine
	for _, id := range ids {
		machines = append(machines, n.machine(id))
	}
	if len(ids) == 0 {
		for _, m := range n.machines {
			machines = append(machines, m)
		}
	}
	return machines
}

// Revert restores a running node from a snapshot of its memory that was taken the
// given time ago, or at its start if that is later, as a hypervisor would. The node
// keeps its epoch, and its counters and its clock go back. Revert returns the
// restored detector, and closes the old one. The node must be [Cluster.Revertible].
//
// The snapshot is made by calling the cluster's start function again, and giving the
// result the same packets, timers and evidence. So start must set up what it set up
// the first time, a Store's record included. Calls that the test has made on the
// detector, such as SetMeta, are not repeated: make them from a timer on Config.Clock
// instead. The test fails if the copy does not send as much as the original did.
func (c *Cluster[D]) Revert(id vigil.ID, by time.Duration) D {
	c.t.Helper()
	old := c.Node(id)
	host, err := c.beginReplay(id, by)
	if err != nil {
		c.t.Fatalf("reverting %s: %v", id, err)
		return old
	}
	c.note(markOn(id, "is reverted by %v", by))
	delete(c.running, id)
	_ = old.Close() // frees what it holds; the network no longer carries its packets

	d, err := c.start(host.config(host.tape.seeds, host.tape.peers))
	if err != nil {
		c.t.Fatalf("starting %s again to revert it: %v", id, err)
		return d
	}
	err = host.finishReplay()
	c.adopt(id, d)
	if err != nil {
		c.t.Fatalf("reverting %s: %v", id, err)
	}
	return d
}

// tape holds all that is needed to bring a fresh process to the state of a running one.
type tape struct {
	began        time.Duration
	firstReading time.Time
	seeds        [2]uint64
	peers        []vigil.ID

	inputs []input // in order of time
	sent   int     // bytes that the process has sent
}

// maxInputs bounds a tape. A node with four links fills it in about a day, at the defaults.
const maxInputs = 1 << 20

// input is one call into a process: a timer, a watch's evidence, or else a packet.
type input struct {
	at      time.Duration
	reading time.Time // of the process's clock
	sent    int       // the tape's count before the call

	timer arming

	watch    int // its number, from 1
	evidence vigil.Evidence

	from   vigil.Addr
	packet []byte
}

// arming identifies a timer by when and for how long it was set. A count would not
// do, because the original has timers that the copy lacks: those of the test's subscribers.
type arming struct {
	at    time.Time
	delay time.Duration
}

// record adds an input to the process's tape, unless that is full. The lock is held.
func (h *Host) record(in input) {
	if len(h.tape.inputs) < maxInputs {
		in.at, in.reading, in.sent = h.net.present(), h.reading(), h.tape.sent
		h.tape.inputs = append(h.tape.inputs, in)
	}
}

// replay stands in for the clock and the queue while a process is given its tape.
type replay struct {
	reading time.Time
	timers  []*timer // pending, in the order in which they were set
}

func (r *replay) disarm(t *timer) (wasPending bool) {
	i := slices.Index(r.timers, t)
	if i >= 0 {
		r.timers = slices.Delete(r.timers, i, i+1)
	}
	return i >= 0
}

func (r *replay) arm(t *timer) (wasPending bool) {
	wasPending = r.disarm(t)
	r.timers = append(r.timers, t)
	return wasPending
}

// beginReplay replaces a machine's process by an empty one, which holds the old tape up to the snapshot.
func (n *Network) beginReplay(id vigil.ID, by time.Duration) (*Host, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	m, now := n.machine(id), n.present()
	old := m.host
	if old == nil || old.tape == nil {
		return nil, errors.New("its inputs were not recorded: call Revertible before it starts")
	}
	kept := *old.tape
	snapshot := max(now-max(by, 0), kept.began)
	count := sort.Search(len(kept.inputs), func(i int) bool { return kept.inputs[i].at > snapshot })
	if count == maxInputs {
		return nil, fmt.Errorf("only its first %d inputs were recorded: shorten the run, or restart the node on the way", maxInputs)
	}
	kept.inputs, kept.sent = kept.inputs[:count], 0

	old.crash()
	m.host = &Host{net: n, machine: m, tape: &kept, replay: &replay{reading: kept.firstReading}}
	m.host.notePause(pause{from: snapshot, to: now, clockStopped: true})
	for _, w := range m.kernel.watchers {
		if w.connected == old { // the peers reconnect, and find the same process
			w.connected = m.host
		}
		if w.announced == old {
			w.announced = m.host
		}
	}
	return m.host, nil
}

// finishReplay gives the process its tape, and then puts it back on the network.
func (h *Host) finishReplay() error {
	n, r := h.net, h.replay
	n.callAsProcess(h, func() {}) // in a bubble, the goroutines that start has made go first
	n.mu.Lock()
	defer n.mu.Unlock()
	var err error
	for _, in := range h.tape.inputs {
		// Within one instant, a subscriber's timer may be taken for the process's own,
		// which then fires a turn early. So the counts are compared only between instants.
		newInstant := !in.reading.Equal(r.reading)
		if newInstant && in.sent != h.tape.sent {
			err = fmt.Errorf("by %v the copy had sent %d bytes, and the original %d: "+
				"start must do the same each time, and calls from the test are not repeated", in.at, h.tape.sent, in.sent)
			break
		}
		r.reading = in.reading
		if call := h.callFor(in); call != nil {
			n.mu.Unlock()
			n.callAsProcess(h, call)
			n.mu.Lock()
		}
	}

	h.replay = nil
	clock := &h.machine.clock
	clock.base, clock.since = r.reading, n.present()
	for _, t := range r.timers {
		elapsed := max(r.reading.Sub(t.armed.at), 0)
		n.schedule((*task)(t), clock.due(n.present(), t.armed.delay-elapsed))
	}
	n.reconnectAll()
	return err
}

// callFor returns the call that repeats an input, or nil if the process has no use for it. The lock is held.
func (h *Host) callFor(in input) func() {
	switch {
	case in.watch != 0:
		i := slices.IndexFunc(h.watches, func(w *watch) bool { return w.number == in.watch })
		if i < 0 {
			return nil
		}
		w := h.watches[i]
		w.saidUnavailable = w.saidUnavailable || in.evidence.Kind == vigil.EvidenceUnavailable
		return func() { w.report(in.evidence) }
	case !in.timer.at.IsZero():
		i := slices.IndexFunc(h.replay.timers, func(t *timer) bool { return t.armed == in.timer })
		if i < 0 {
			return nil
		}
		t := h.replay.timers[i]
		h.replay.disarm(t)
		return t.call
	case h.deliver != nil:
		// A receiver may change the packet in place, and the tape may be needed again.
		deliver, packet := h.deliver, slices.Clone(in.packet)
		return func() { deliver(in.from, packet) }
	}
	return nil
}
