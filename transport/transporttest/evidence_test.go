package transporttest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestTheSimulatorsEvidenceConforms(t *testing.T) {
	network, ids := vigiltest.NewNetwork(1), make(map[vigil.Addr]vigil.ID)
	network.GiveEvidence()
	Run(t, Network{
		Open: func(*testing.T) (vigil.Transport, vigil.Addr) {
			id := vigil.ID(fmt.Sprint("host", len(ids)))
			addr := network.Host(id).Addr()
			ids[addr] = id
			transport := network.Config(id).Transport
			require.Implements(t, (*vigil.Watcher)(nil), transport)
			return transport, addr
		},
		Pass:  network.Run,
		Exit:  func(addr vigil.Addr) { network.Kill(ids[addr]) },
		Pause: func(addr vigil.Addr) { network.Freeze(ids[addr], time.Minute) },
	})
}

// flawedKernel adds evidence to a flawed network. The checks drive it from one goroutine.
type flawedKernel struct {
	*flawed
	exited, paused map[vigil.Addr]bool
	watches        []*flawedWatch
}

type flawedWatcher struct {
	*flawedHost
	kernel *flawedKernel
}

type flawedWatch struct {
	*flawedKernel
	peer      vigil.Addr
	report    func(vigil.Evidence)
	stopped   bool
	reporting bool
}

func (k *flawedKernel) open(t *testing.T) (vigil.Transport, vigil.Addr) {
	host, addr := k.flawed.open(t)
	return flawedWatcher{host.(*flawedHost), k}, addr
}

func (k *flawedKernel) exit(addr vigil.Addr) {
	k.exited[addr] = true
	if k.flaw == "lets the exit overtake the last packet" {
		k.queued = nil
	}
	for _, w := range k.watches {
		w.proveIf(k.flaw == "proves with no connection")
		w.tellIf(w.peer == addr && k.flaw != "misses an exit", vigil.EvidenceExited)
		w.tellIf(k.flaw == "repeats an exit", vigil.EvidenceExited)
	}
}

func (k *flawedKernel) sever(vigil.Addr) {
	for _, w := range k.watches {
		w.tellIf(true, vigil.EvidenceConnected)
		w.tellIf(true, vigil.EvidenceExited)
		w.proveIf(k.flaw == "takes a close for a proof")
	}
}

func (w *flawedWatch) proveIf(condition bool) {
	if condition {
		w.queued = append(w.queued, func() { w.report(vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitProven}) })
	}
}

func (k *flawedKernel) pause(addr vigil.Addr) {
	k.paused[addr] = true
	for _, w := range k.watches {
		w.tellIf(k.flaw == "takes a pause for an exit", vigil.EvidenceExited)
		w.tellIf(k.flaw == "reports a pause unasked", vigil.EvidencePaused)
	}
}

func (h flawedWatcher) SendLast(to vigil.Addr, packet []byte) error {
	if h.flaw == "sends a last packet only to watchers" && len(h.kernel.watches) == 0 {
		return nil
	}
	return h.Send(to, packet)
}

func (h flawedWatcher) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	k := h.kernel
	w := &flawedWatch{flawedKernel: k, peer: peer, report: report}
	k.watches = append(k.watches, w)
	if k.flaw == "reports from inside Watch" {
		report(vigil.Evidence{Kind: vigil.EvidenceUnavailable})
	}
	w.tellIf(k.flaw == "takes a dropped connection for an exit", vigil.EvidenceExited)
	w.tellIf(k.exited[peer] && k.flaw == "takes a refusal for an exit", vigil.EvidenceExited)
	w.tellIf(k.exited[peer] && k.flaw != "cannot connect, in silence", vigil.EvidenceUnavailable)
	w.tellIf(k.exited[peer] && k.flaw == "complains of every dial", vigil.EvidenceUnavailable)
	return w, nil
}

func (w *flawedWatch) tellIf(condition bool, kind vigil.EvidenceKind) {
	w.queued = append(w.queued, func() {
		if condition && !w.stopped {
			w.reporting = true
			w.report(vigil.Evidence{Kind: kind})
			w.reporting = false
		}
	})
}

func (w *flawedWatch) Probe() {
	paused := w.paused[w.peer] && w.flaw != "never vouches"
	w.tellIf(paused || w.flaw == "asks only the kernel", vigil.EvidencePaused)
}

func (w *flawedWatch) Stop() {
	if w.reporting && w.flaw == "has Stop wait for report" {
		<-w.end
	}
	for _, other := range w.watches {
		if (other == w && w.flaw != "ignores Stop") || w.flaw == "stops every Watch of a peer" {
			other.stopped = true
		}
	}
}

func runFlawedKernel(t *testing.T, f flaw, c check, patience time.Duration) error {
	k := &flawedKernel{
		flawed: &flawed{flaw: f, end: t.Context().Done(), hosts: make(map[vigil.Addr]*flawedHost)},
		exited: make(map[vigil.Addr]bool), paused: make(map[vigil.Addr]bool),
	}
	return c.run(t, Network{Open: k.open, Pass: k.pass, Exit: k.exit, Pause: k.pause, Sever: k.sever}, patience)
}

func TestBrokenEvidenceIsCaught(t *testing.T) {
	const (
		running = "a peer that runs has neither exited nor paused"
		exit    = "an exit is reported once, after the last packet"
		refusal = "a refusal alone is no exit"
		stop    = "Stop ends its own Watch and no other"
		pause   = "a probe finds a paused peer"
		blocked = "did not return"
	)
	cases := map[flaw]struct{ check, message string }{
		"sends a last packet only to watchers":   {"a last packet arrives", "watches nobody"},
		"takes a dropped connection for an exit": {running, "of a peer that runs"},
		"asks only the kernel":                   {running, "reported as paused"},
		"misses an exit":                         {exit, "never reported"},
		"repeats an exit":                        {exit, "more than once"},
		"lets the exit overtake the last packet": {exit, "before the packet"},
		"takes a refusal for an exit":            {refusal, "never answered"},
		"cannot connect, in silence":             {refusal, "must say so, once"},
		"complains of every dial":                {refusal, "must say so, once"},
		"reports from inside Watch":              {refusal, blocked},
		"ignores Stop":                           {stop, "after Stop returned"},
		"stops every Watch of a peer":            {stop, "after another Watch was stopped"},
		"has Stop wait for report":               {stop, blocked},
		"takes a close for a proof":              {"the exit of a peer that lives is never proven", "while its process lives"},
		"proves with no connection":              {exit, "no EvidenceConnected"},
		"never vouches":                          {pause, "had no answer"},
		"reports a pause unasked":                {pause, "with no probe"},
		"takes a pause for an exit":              {pause, "of a peer that is paused"},
	}
	unproven := slices.Clone(evidenceChecks)
	for f, want := range cases {
		named := func(c check) bool { return c.name == want.check }
		unproven = slices.DeleteFunc(unproven, named)
		t.Run(string(f), func(t *testing.T) {
			c := evidenceChecks[slices.IndexFunc(evidenceChecks, named)]
			require.NoError(t, runFlawedKernel(t, "none", c, 10*time.Second))
			patience := 10 * time.Second // virtual, unless the transport blocks
			if want.message == blocked {
				patience = 50 * time.Millisecond
			}
			assert.ErrorContains(t, runFlawedKernel(t, f, c, patience), want.message)
		})
	}
	assert.Empty(t, unproven, "every check catches something")
}
