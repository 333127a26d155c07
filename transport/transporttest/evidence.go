package transporttest

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/vigil-fd/vigil"
)

// In each of these a watches b. They pass at once if the transport is no Watcher,
// or if the Network lacks the fault that they need.
var evidenceChecks = []check{
	{"a last packet arrives", watching(lastPacketArrives)},
	{"a peer that runs has neither exited nor paused", watching(runningPeerGivesNoEvidence)},
	{"an exit is reported once, after the last packet", watching(exitFollowsLastPacket)},
	{"a refusal alone is no exit", watching(refusalAloneIsNoExit)},
	{"Stop ends its own Watch and no other", watching(stopEndsOwnWatch)},
	{"a probe finds a paused peer", watching(probeFindsPausedPeer)},
	{"the exit of a peer that lives is never proven", watching(livingPeerGivesNoProof)},
}

func watching(body func(*trial) error) func(*trial) error {
	return func(tr *trial) error {
		if _, ok := tr.a.Transport.(vigil.Watcher); !ok {
			return nil
		}
		return body(tr)
	}
}

// witness is a Watch of b, and counts what it reports.
type witness struct {
	mu    sync.Mutex
	watch vigil.Watch
	seen  map[vigil.EvidenceKind]int
	exits []vigil.ExitProof
}

// watch starts a witness, which calls react, if that is not nil, before it counts
// a report. Like a detector, it holds the lock that report takes while it calls
// Watch and Probe, so a transport that reports from inside them does not return.
func (tr *trial) watch(react func(*witness, vigil.Evidence)) (*witness, error) {
	w := &witness{seen: make(map[vigil.EvidenceKind]int)}
	w.mu.Lock()
	defer w.mu.Unlock()
	watch, err := tr.a.Transport.(vigil.Watcher).Watch(tr.b.addr, func(e vigil.Evidence) {
		w.mu.Lock()
		defer w.mu.Unlock()
		if react != nil {
			react(w, e)
		}
		w.seen[e.Kind]++
		if e.Kind == vigil.EvidenceExited {
			w.exits = append(w.exits, e.Proof)
		}
		if e.Proof == vigil.ExitProven {
			tr.checkProof(w)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", tr.b.addr, err)
	}
	w.watch = watch
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.stops = append(tr.stops, watch.Stop)
	return w, nil
}

// checkProof is called for every proof, in every check.
func (tr *trial) checkProof(w *witness) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch {
	case !tr.exited.Load():
		tr.corrupt = fmt.Errorf("the exit of %q was reported as proven while its process lives", tr.b.addr)
	case w.seen[vigil.EvidenceConnected] == 0:
		tr.corrupt = errors.New("a proof came with no EvidenceConnected before it, so no detector can tell whose exit it is")
	}
}

func (tr *trial) endB() {
	tr.exited.Store(true)
	tr.exit(tr.b.addr)
}

func (w *witness) probe() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watch.Probe()
}

func (w *witness) count(kind vigil.EvidenceKind) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen[kind]
}

// connect has b listen, starts a witness, and gives it time to connect.
func (tr *trial) connect(react func(*witness, vigil.Evidence)) (*witness, *inbox, error) {
	in, err := tr.listen(tr.b, nil)
	if err != nil {
		return nil, nil, err
	}
	w, err := tr.watch(react)
	if err != nil {
		return nil, nil, err
	}
	err = tr.greet(in, "first")
	tr.pass(tr.patience / 10)
	return w, in, err
}

// awaitStrays lets enough time pass for a report that should not come.
func (tr *trial) awaitStrays() { tr.pass(tr.patience / 40) }

func (tr *trial) awaitExit(w *witness) error {
	if !tr.until(func() bool { return w.count(vigil.EvidenceExited) > 0 }) {
		return fmt.Errorf("the exit of %q was never reported", tr.b.addr)
	}
	return nil
}

func lastPacketArrives(tr *trial) error {
	return tr.receiving(func(in *inbox) error {
		packet := tr.packet(tr.b, "last", 64)
		if !tr.until(func() bool {
			_ = tr.a.Transport.(vigil.Watcher).SendLast(tr.b.addr, packet)
			_, arrived := tr.source(in, packet)
			return arrived
		}) {
			return errors.New("no packet from SendLast reached a peer that watches nobody")
		}
		return nil
	})
}

// A busy machine may hold the peer up during one probe, but not during every one.
func runningPeerGivesNoEvidence(tr *trial) error {
	w, in, err := tr.connect(nil)
	if err != nil {
		return err
	}
	if w.count(vigil.EvidenceExited) > 0 {
		return errors.New("an exit was reported of a peer that runs")
	}
	in.stop()
	const probes = 10
	for probe := range probes {
		w.probe()
		tr.awaitStrays()
		if w.count(vigil.EvidencePaused) <= probe {
			return nil
		}
	}
	return errors.New("a peer that runs, and has stopped listening, is reported as paused")
}

func exitFollowsLastPacket(tr *trial) error {
	if tr.exit == nil {
		return nil
	}
	in, err := tr.listen(tr.a, nil)
	if err != nil {
		return err
	}
	last, overtaken := tr.packet(tr.a, "last", 64), false
	w, _, err := tr.connect(func(_ *witness, e vigil.Evidence) {
		_, arrived := tr.source(in, last)
		overtaken = overtaken || (e.Kind == vigil.EvidenceExited && !arrived)
	})
	if err != nil {
		return err
	}
	if err := tr.b.Transport.(vigil.Watcher).SendLast(tr.a.addr, last); err != nil {
		return fmt.Errorf("cannot send a last packet: %w", err)
	}
	tr.endB()
	if err := tr.awaitExit(w); err != nil {
		return err
	}
	tr.awaitStrays()

	w.mu.Lock()
	defer w.mu.Unlock()
	provenLate := slices.Equal(w.exits, []vigil.ExitProof{vigil.ExitUnproven, vigil.ExitProven})
	switch {
	case overtaken:
		return errors.New("the exit was reported before the packet from SendLast was delivered")
	case len(w.exits) > 1 && !provenLate:
		return errors.New("one exit was reported more than once")
	}
	return nil
}

func refusalAloneIsNoExit(tr *trial) error {
	if tr.exit == nil {
		return nil
	}
	tr.endB()
	w, err := tr.watch(nil)
	if err != nil {
		return err
	}
	told := tr.until(func() bool { return w.count(vigil.EvidenceUnavailable)+w.count(vigil.EvidenceExited) > 0 })
	tr.awaitStrays()
	switch {
	case w.count(vigil.EvidenceExited) > 0:
		return errors.New("an exit was reported of a peer that never answered")
	case !told || w.count(vigil.EvidenceUnavailable) > 1:
		return errors.New("a Watch that cannot connect must say so, once")
	}
	return nil
}

func stopEndsOwnWatch(tr *trial) error {
	if tr.exit == nil {
		return nil
	}
	stopped, err := tr.watch(nil)
	if err != nil {
		return err
	}
	running, _, err := tr.connect(func(w *witness, e vigil.Evidence) {
		if e.Kind == vigil.EvidenceExited {
			w.watch.Stop() // which must not wait for this report
		}
	})
	if err != nil {
		return err
	}
	stopped.watch.Stop()
	stopped.watch.Stop()
	tr.endB()
	if err := tr.awaitExit(running); err != nil {
		return fmt.Errorf("after another Watch was stopped: %w", err)
	}
	tr.awaitStrays()
	if stopped.count(vigil.EvidenceExited) > 0 {
		return errors.New("an exit that came after Stop returned was reported")
	}
	return nil
}

func probeFindsPausedPeer(tr *trial) error {
	if tr.pause == nil {
		return nil
	}
	w, _, err := tr.connect(nil)
	if err != nil {
		return err
	}
	tr.pause(tr.b.addr)
	tr.awaitStrays()
	if w.count(vigil.EvidencePaused) > 0 {
		return errors.New("a pause was reported with no probe")
	}
	w.probe()
	if !tr.until(func() bool { return w.count(vigil.EvidencePaused)+w.count(vigil.EvidenceExited) > 0 }) {
		return errors.New("a probe of a paused peer had no answer")
	}
	if w.count(vigil.EvidenceExited) > 0 {
		return errors.New("an exit was reported of a peer that is paused")
	}
	return nil
}

// It leaves the verdict to checkProof. Whether an unproven exit is reported is the transport's choice.
func livingPeerGivesNoProof(tr *trial) error {
	if tr.sever == nil {
		return nil
	}
	w, _, err := tr.connect(nil)
	if err != nil {
		return err
	}
	tr.sever(tr.b.addr)
	_ = tr.a.Send(tr.b.addr, tr.packet(tr.b, "racing", 64)) // a write may take the error of a reset, which then reads as a close
	w.probe()
	tr.pass(tr.patience / 10)
	return nil
}
