package vigiltest

import (
	"errors"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// GiveEvidence gives the machines, or all if none is given, a transport like that of
// package dual: from now on, their Config's Transport is a [vigil.Watcher]. Their
// kernels prove a [Network.Kill], tell of a node that stops, and vouch for
// [Network.Freeze]. They are silent after Crash, during Suspend and across a cut.
// Any other machine is like one with plain UDP: it neither watches nor can be watched.
//
// A connection takes the delays of its link's channel, and loses nothing.
func (n *Network) GiveEvidence(ids ...vigil.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.allGiveEvidence = n.allGiveEvidence || len(ids) == 0
	for _, m := range n.machinesOrAll(ids) {
		m.kernel.givesEvidence = true
	}
}

// Reject is Cut by a firewall that also resets connections and refuses new ones.
// With evidence, each end sees what looks like the other's exit, with no proof.
func (n *Network) Reject(a, b vigil.ID) {
	n.rewire(markOn(a, "has its link to %s rejected", b).with(b), func() {
		for _, r := range []*route{n.route(a, b), n.route(b, a)} {
			r.cut, r.rejects = true, true
		}
	})
}

// Proxy sends the connections to and from a machine through a proxy, such as a
// sidecar, from now on. They still show an exit, but cannot prove it, or vouch for a pause.
func (n *Network) Proxy(id vigil.ID) {
	n.rewire(markOn(id, "is behind a proxy"), func() { n.machine(id).kernel.proxied = true })
}

// Lie gives an observer's watches of a subject false evidence. EvidencePaused is the
// answer to every probe, until Mend or Heal. Any other kind is reported once, now.
// A false exit is not proven, like the one that a proxy shows when it restarts.
func (n *Network) Lie(observer, subject vigil.ID, kind vigil.EvidenceKind) {
	claim := "cannot be watched"
	switch kind {
	case vigil.EvidenceExited:
		claim = "has exited"
	case vigil.EvidencePaused:
		claim = "is paused, whenever it asks"
	}
	n.change(markOn(observer, "is told falsely that %s %s", subject, claim).with(subject), func() {
		if kind == vigil.EvidencePaused {
			n.route(observer, subject).vouches = true
			return
		}
		for _, w := range n.machine(subject).kernel.watchers {
			switch {
			case w.owner.machine.id != observer:
			case kind == vigil.EvidenceUnavailable:
				w.tellUnavailable(errNoConnection)
			case kind == vigil.EvidenceExited:
				w.tell(n.present(), vigil.Evidence{Kind: kind, Proof: vigil.ExitUnproven})
			default:
				w.tell(n.present(), vigil.Evidence{Kind: kind})
			}
		}
	})
}

// kernel is the part of a machine that holds connections.
type kernel struct {
	givesEvidence bool
	proxied       bool
	killed        *Host    // the process that is being killed at this very moment
	lost          bool     // the machine has crashed, and has not started again
	watchers      []*watch // of this machine, by others
	everWatched   bool
}

// watchingHost is the Transport of a machine that gives evidence.
type watchingHost struct{ *Host }

var _ vigil.Watcher = watchingHost{}

// watch is one call of Watch. Until it is stopped it is in its owner's watches and,
// if its peer is a machine, in that machine's watchers.
type watch struct {
	owner  *Host
	number int      // among its owner's, from 1
	peer   *machine // nil for a balancer's address
	report func(vigil.Evidence)

	connected       *Host         // the process at the other end of the idle connection, or nil
	answered        time.Duration // when that process first answers, which a frozen one puts off
	drained         time.Duration // when the last packet on the connection arrives
	exitTold        time.Duration // when the last exit is reported, which no later connection may overtake
	announced       *Host         // the process that the last EvidenceConnected was about
	saidUnavailable bool
	stopped         bool
}

var (
	errNoConnection = errors.New("vigiltest: no connection can be opened to the peer")
	errProxied      = errors.New("vigiltest: a proxy lies on the path to the peer")
)

// Watch implements [vigil.Watcher].
func (h watchingHost) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case report == nil:
		return nil, errors.New("vigiltest: Watch needs a function to report to")
	case peer == "":
		return nil, errors.New("vigiltest: Watch needs an address")
	case h.crashed:
		return nil, errCrashed
	}
	h.watched++
	w := &watch{owner: h.Host, number: h.watched, peer: n.endOfConnection(h.machine, peer), report: report}
	h.watches = append(h.watches, w)
	if w.peer != nil {
		k := &w.peer.kernel
		k.watchers = append(k.watchers, w)
		if !k.everWatched {
			k.everWatched, n.withEvidence = true, append(n.withEvidence, w.peer)
		}
	}
	w.update()
	return w, nil
}

// endOfConnection returns the machine that a connection to an address reaches, or
// nil for a balancer, which forwards only packets. The lock is held.
func (n *Network) endOfConnection(from *machine, to vigil.Addr) *machine {
	if lo := from.loopback; lo != nil && lo.peers[to] != nil {
		return lo.peers[to]
	}
	if slices.ContainsFunc(n.balancers, func(b *balancer) bool { return b.addr == to }) {
		return nil
	}
	return n.machine(vigil.ID(to))
}

// SendLast implements [vigil.Watcher].
func (h watchingHost) SendLast(to vigil.Addr, packet []byte) error {
	if err := h.Send(to, packet); err != nil {
		return err
	}
	n := h.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if h.replay != nil {
		return nil
	}
	target := n.endOfConnection(h.machine, to)
	for _, w := range h.machine.kernel.watchers {
		if w.owner.machine == target && w.connected == h.Host && w.pathIsOpen() {
			delay := n.transit(h.machine, target)
			w.drained = max(w.drained, n.after(delay))
			n.post(h.Addr(), target, packet, delay)
		}
	}
	return nil
}

// A probe waits pingWait for the process to answer, and takes probeRoundTrips in all, as package tcp's does.
const (
	pingWait        = 30 * time.Millisecond
	probeRoundTrips = 3
)

// Probe implements [vigil.Watch].
func (w *watch) Probe() {
	n := w.owner.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if w.stopped || w.peer == nil || w.owner.replay != nil {
		return
	}
	takes := pingWait
	for range probeRoundTrips {
		takes = later(takes, w.roundTrip())
	}
	wasPaused := w.seesPause()
	n.schedule(&task{index: -1, call: func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if wasPaused && w.seesPause() {
			w.tell(n.present(), vigil.Evidence{Kind: vigil.EvidencePaused})
		}
	}}, n.after(takes))
}

// Stop implements [vigil.Watch].
func (w *watch) Stop() {
	w.owner.net.mu.Lock()
	defer w.owner.net.mu.Unlock()
	w.remove()
}

// The lock is held in all that follows.

func (w *watch) remove() {
	isThis := func(other *watch) bool { return other == w }
	w.stopped = true
	w.owner.watches = slices.DeleteFunc(w.owner.watches, isThis)
	if w.peer != nil {
		w.peer.kernel.watchers = slices.DeleteFunc(w.peer.kernel.watchers, isThis)
	}
}

// seesPause reports whether a probe would now find its peer paused.
func (w *watch) seesPause() bool {
	if w.owner.machine.route(w.peer).vouches {
		return true
	}
	now, process := w.owner.net.present(), w.connected
	if process == nil || process.crashed || now < w.answered {
		return false
	}
	return now < process.thaws && w.pathIsOpen() && !w.proxied()
}

func (w *watch) proxied() bool { return w.owner.machine.kernel.proxied || w.peer.kernel.proxied }

// pathIsOpen reports whether the two kernels can talk to each other.
func (w *watch) pathIsOpen() bool {
	n, a, b := w.owner.net, w.owner.machine, w.peer
	carries := func(from, to *machine) bool {
		channel := n.channelOf(from.route(to))
		losesAll := channel.Loss >= 1 && channel.K <= 0
		return from.reaches(to) && !losesAll && !to.suspended(n.present())
	}
	return !b.kernel.lost && carries(a, b) && carries(b, a)
}

// transit draws how long a segment of a connection takes from one machine to another.
func (n *Network) transit(from, to *machine) time.Duration {
	return n.channelOf(from.route(to)).delay(n.random)
}

func (w *watch) roundTrip() time.Duration {
	n := w.owner.net
	return later(n.transit(w.owner.machine, w.peer), n.transit(w.peer, w.owner.machine))
}

// reconnect updates the watches of a machine, after its process has come or gone.
func (n *Network) reconnect(m *machine) {
	for _, w := range m.kernel.watchers {
		w.update()
	}
}

// reconnectAll updates every watch, after a change in who reaches whom.
func (n *Network) reconnectAll() {
	for _, m := range n.withEvidence {
		n.reconnect(m)
	}
}

// update notices that the idle connection has ended, and opens another if it can.
func (w *watch) update() {
	if w.owner.replay != nil {
		return // its evidence comes from the tape
	}
	if w.peer == nil {
		w.tellUnavailable(errNoConnection)
		return
	}
	if w.connected != nil {
		w.noticeExit()
	}
	if w.connected == nil {
		w.connect()
	}
}

func (w *watch) noticeExit() {
	n, process := w.owner.net, w.connected
	rejected := w.owner.machine.route(w.peer).rejects
	closed := process.crashed && w.pathIsOpen()
	if !rejected && !closed {
		if w.proxied() {
			w.tellUnavailable(errProxied)
		}
		return
	}
	w.connected = nil
	if closed && process.ended < w.answered {
		return // it died without having answered on this connection
	}
	// The close comes one way, and then a new connection is tried and refused.
	at := later(n.after(n.transit(w.peer, w.owner.machine)), w.roundTrip())
	w.exitTold = max(at, w.drained)
	// Only a close that arrives is a proof. After a cut or a reboot, the connection ends with a reset.
	sawClose := !rejected && !w.proxied() && w.peer.kernel.killed == process
	w.tellIf(w.exitTold, func() (vigil.Evidence, bool) {
		if sawClose && w.announced == process {
			return vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitProven}, true
		}
		return vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitUnproven}, true
	})
}

func (w *watch) connect() {
	accepts := w.peer.kernel.givesEvidence && w.peer.listening()
	if !accepts || !w.pathIsOpen() {
		if w.answered == 0 { // after an exit, a refusal is no news
			w.tellUnavailable(errNoConnection)
		}
		return
	}
	w.connected = w.peer.host
	w.answered = max(later(w.owner.net.present(), max(w.roundTrip(), 1)), w.connected.thaws)
	if w.proxied() {
		w.tellUnavailable(errProxied)
		return
	}
	answered := w.answered
	w.tellIf(max(answered, w.exitTold), func() (vigil.Evidence, bool) {
		stillOpen := w.connected != nil && w.answered == answered
		if stillOpen {
			w.announced = w.connected
		}
		return vigil.Evidence{Kind: vigil.EvidenceConnected}, stillOpen
	})
}

func (w *watch) tellUnavailable(cause error) {
	if !w.saidUnavailable {
		w.saidUnavailable = true
		w.tell(w.owner.net.present(), vigil.Evidence{Kind: vigil.EvidenceUnavailable, Err: cause})
	}
}

// tell reports evidence at an instant. Like a timer, it waits while its owner is paused.
func (w *watch) tell(at time.Duration, evidence vigil.Evidence) {
	w.tellIf(at, func() (vigil.Evidence, bool) { return evidence, true })
}

// tellIf is tell for evidence that depends on how things stand by then. It calls decide under the lock.
func (w *watch) tellIf(at time.Duration, decide func() (evidence vigil.Evidence, holds bool)) {
	h, n := w.owner, w.owner.net
	n.schedule(&task{index: -1, host: h, call: func() {
		n.mu.Lock()
		evidence, holds := decide()
		holds = holds && !w.stopped
		if holds && h.tape != nil {
			h.record(input{watch: w.number, evidence: evidence})
		}
		n.mu.Unlock()
		if holds {
			w.report(evidence)
		}
	}}, max(at, h.machine.clock.since))
}
