//go:build linux || darwin

package transport_test

import (
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/transport/dual"
	"github.com/vigil-fd/vigil/transport/tcp"
)

var (
	connected = vigil.Evidence{Kind: vigil.EvidenceConnected}
	unproven  = vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitUnproven}
	proven    = vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitProven}
)

// witness is a Watch with everything that it reports.
type witness struct {
	vigil.Watch
	t       testing.TB
	reports chan vigil.Evidence
}

func startWitness(t testing.TB, transport vigil.Watcher, peer vigil.Addr) witness {
	reports := make(chan vigil.Evidence, 1024)
	w, err := transport.Watch(peer, func(e vigil.Evidence) { reports <- e })
	require.NoError(t, err)
	return witness{w, t, reports}
}

// connectWitness returns once the Watch has a connection that can prove.
func connectWitness(t testing.TB, transport vigil.Watcher, peer vigil.Addr) witness {
	w := startWitness(t, transport, peer)
	require.Equal(t, connected, next(t, w.reports))
	return w
}

// await skips other reports. On a busy machine, an unproven exit may precede its proof.
func (w witness) await(want vigil.Evidence) {
	w.t.Helper()
	for e := next(w.t, w.reports); e != want; e = next(w.t, w.reports) {
		w.t.Logf("skipped %+v", e)
	}
}

// awaitOnly waits for a report, and fails if a proof comes before it or soon after.
func (w witness) awaitOnly(want vigil.Evidence) {
	w.t.Helper()
	for {
		e := next(w.t, w.reports)
		require.NotEqual(w.t, proven, e)
		if e.Kind == want.Kind {
			break
		}
	}
	for quiet := time.After(100 * time.Millisecond); ; {
		select {
		case e := <-w.reports:
			require.NotEqual(w.t, proven, e)
		case <-quiet:
			return
		}
	}
}

func TestEveryEndOfAProcessIsProven(t *testing.T) {
	signal := func(s syscall.Signal) func(*testing.T, watcher, child) {
		return func(t *testing.T, _ watcher, c child) { require.NoError(t, c.Signal(s)) }
	}
	order := func(what string) func(*testing.T, watcher, child) {
		return func(t *testing.T, a watcher, c child) { require.NoError(t, a.Send(c.addr, []byte(what))) }
	}
	ends := map[string]func(*testing.T, watcher, child){
		"SIGKILL": signal(syscall.SIGKILL),
		"SIGTERM": signal(syscall.SIGTERM),
		"a panic": order("panic"),
		"os.Exit": order("leave"),
		"a kill during a pause, with bytes unread": func(t *testing.T, a watcher, c child) {
			w, reports := watch(t, a, c.addr)
			probeUntilPaused(t, c, w, reports)
			require.NoError(t, c.Kill())
		},
		"a kill that its own child outlives": func(t *testing.T, a watcher, c child) {
			arrived := arrivals(t, a)
			require.NoError(t, a.Send(c.addr, []byte("start a helper")))
			require.Equal(t, "started", next(t, arrived).packet)
			require.NoError(t, c.Kill())
		},
	}
	forEachKind(t, func(t *testing.T, kind string) {
		for name, end := range ends {
			t.Run(name, func(t *testing.T) {
				a, c := open(t, kind), startChild(t, kind)
				first := connectWitness(t, a, c.addr)
				second := connectWitness(t, transport.NewMux(a).Channel(1).(vigil.Watcher), c.addr)
				end(t, a, c)
				first.await(proven)
				second.await(proven)
			})
		}
	})
}

func TestAClosedTransportProvesNothing(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, b := open(t, kind), open(t, kind)
		w := connectWitness(t, a, b.Addr())
		require.NoError(t, b.Close())
		w.awaitOnly(unproven)
	})
}

// Each Close races with the watcher's writes and with its new connections.
func TestAnAddressThatALivingProcessReusesProvesNothing(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a := open(t, kind)
		for round := range 20 {
			b := open(t, kind)
			w := startWitness(t, a, b.Addr())
			if round%2 == 0 {
				require.Equal(t, connected, next(t, w.reports))
			}
			_ = a.Send(b.Addr(), []byte("racing"))
			require.NoError(t, b.Close())
			_ = a.Send(b.Addr(), []byte("racing"))
			successor := reopen(t, kind, b.Addr())
			later := startWitness(t, a, successor.Addr())
			later.await(connected) // perhaps after a refusal from between the two
			later.Stop()
			w.Stop()
			for len(w.reports) > 0 {
				require.NotEqual(t, proven, <-w.reports)
			}
			require.NoError(t, successor.Close())
		}
	})
}

func TestChildProcessesProveNothing(t *testing.T) {
	a, b := open(t, "tcp"), open(t, "tcp")
	w := connectWitness(t, a, b.Addr())
	require.NoError(t, exec.Command("true").Run())
	forked := make(chan error)
	go func() { forked <- exec.Command("true").Run() }() // it may hold the last copy of b's sockets
	require.NoError(t, b.Close())
	require.NoError(t, next(t, forked))
	w.awaitOnly(unproven)
}

func TestATransportThatIsLeftToTheCollectorStaysOpen(t *testing.T) {
	a := open(t, "tcp")
	b, err := tcp.Listen("127.0.0.1:0", nil)
	require.NoError(t, err)
	addr, collected := b.Addr(), make(chan func() error, 1)
	runtime.SetFinalizer(b, func(b *tcp.Transport) { collected <- b.Close })
	w := connectWitness(t, a, addr)
	require.Eventually(t, func() bool {
		runtime.GC()
		return len(collected) > 0
	}, patience, time.Millisecond)
	runtime.GC()

	connectWitness(t, a, addr) // which takes an answer on the old connections
	assert.Empty(t, w.reports)
	require.NoError(t, (<-collected)())
	w.awaitOnly(unproven)
}

func TestAKillBehindAProxyIsNotProven(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, c := open(t, kind), startChild(t, kind)
		w := startWitness(t, a, startProxy(t, c.addr).addr)
		require.Equal(t, vigil.EvidenceUnavailable, next(t, w.reports).Kind)
		require.NoError(t, c.Kill())
		assert.Equal(t, unproven, next(t, w.reports))
	})
}

// Each control shows that the peer could prove its exit, and had the time to be asked.
func TestNoProofsAtTheWatcherTurnsThemOff(t *testing.T) {
	viaTCP, err := tcp.Listen("127.0.0.1:0", &tcp.Options{NoProofs: true})
	require.NoError(t, err)
	viaDual, err := dual.Listen("127.0.0.1:0", &dual.Options{NoProofs: true})
	require.NoError(t, err)
	for kind, a := range map[string]watcher{"tcp": viaTCP, "dual": viaDual} {
		c := startChild(t, kind)
		w := startWitness(t, a, c.addr)
		control := connectWitness(t, open(t, kind), c.addr)
		probeUntilPaused(t, c, w, w.reports)
		require.NoError(t, c.Kill())
		control.await(proven)
		w.awaitOnly(unproven)
		require.NoError(t, a.Close())
	}
}

// The detector's challenge would be answered by whichever process holds the UDP port.
func TestDualTakesNoProofFromAPeerThatHoldsOnlyTheTCPPort(t *testing.T) {
	c := startChild(t, "tcp")
	w := startWitness(t, open(t, "dual"), c.addr)
	probeUntilPaused(t, c, w, w.reports)
	require.NoError(t, c.Kill())
	w.awaitOnly(unproven)
}
