package memberlist

import (
	"io"
	"log"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
)

const patience = 30 * time.Second

// onLoopback also makes the timeout so long that only evidence can bring a verdict.
func onLoopback(c *Config) {
	c.BindAddr, c.BindPort = "127.0.0.1", 0
	c.ProbeInterval, c.SuspicionMult = 200*time.Millisecond, 3000
}

func startOnSockets(t *testing.T, name string, options ...option) *testNode {
	c, app := testConfig(name, append([]option{onLoopback}, options...)...)
	m, err := Create(c)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, m.Shutdown()) })
	return &testNode{m, app}
}

// watchersOf returns the streams on which n has answered a watch.
func watchersOf(n *testNode) (conns []net.Conn) {
	n.inbound.mu.Lock()
	defer n.inbound.mu.Unlock()
	for _, s := range n.inbound.watchers {
		s.sending.Lock()
		if s.sent > 0 {
			conns = append(conns, s.conn)
		}
		s.sending.Unlock()
	}
	return conns
}

func noLeaks(t *testing.T) {
	others := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, others) })
}

func await(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, time.Millisecond)
}

// awaitWatch waits until a watches b. Both ends dial, so the first link may be replaced. The one that lasts carries heartbeats.
func awaitWatch(t *testing.T, a, b *testNode) {
	const settledAfter = 12 // packets
	await(t, func() bool {
		stats := a.detector.Stats()
		return stats.PacketsReceived >= settledAfter && stats.Links[0].Up && len(watchersOf(b)) == 1
	})
}

// kill does to a node what a SIGKILL would: it says no more, and its sockets close.
func kill(t *testing.T, n *testNode) {
	n.carrier.mute()
	require.NoError(t, n.transport.Shutdown())
	n.cancel()
}

func TestAnExitIsKnownWithoutATimeout(t *testing.T) {
	noLeaks(t)
	a, b := startOnSockets(t, "a", withKey(1)), startOnSockets(t, "b", withKey(1))
	_, err := b.Join([]string{a.addr()})
	require.NoError(t, err)
	awaitWatch(t, a, b)
	kill(t, b)
	await(t, func() bool { return a.NumMembers() == 1 })
}

func TestNeitherADroppedStreamNorAShutdownIsAnExit(t *testing.T) {
	noLeaks(t)
	a, b := startOnSockets(t, "a"), startOnSockets(t, "b")
	evidence := make(chan vigil.Evidence, 10)
	_, err := watcher{a.carrier}.Watch(vigil.Addr(b.addr()), func(e vigil.Evidence) { evidence <- e })
	require.NoError(t, err)
	await(t, func() bool { return len(watchersOf(b)) == 1 })

	dropped := watchersOf(b)[0]
	require.NoError(t, dropped.Close())
	await(t, func() bool {
		now := watchersOf(b)
		return len(now) == 1 && now[0] != dropped
	})

	require.NoError(t, b.Shutdown())
	restarted := startOnSockets(t, "b", func(c *Config) { c.BindPort = b.config.BindPort })
	await(t, func() bool { return len(watchersOf(restarted)) == 1 })
	assert.Empty(t, evidence)

	kill(t, restarted)
	await(t, func() bool { return len(evidence) == 1 })
	assert.Equal(t, vigil.EvidenceExited, (<-evidence).Kind)
}

// relay passes connections on to a target. Its end closes them and its port, as a proxy's exit would.
func relay(t *testing.T, listenOn, target string) (addr string, end func()) {
	listener, err := net.Listen("tcp", listenOn)
	require.NoError(t, err)
	var conns []net.Conn
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			back, err := net.Dial("tcp", target)
			if !assert.NoError(t, err) {
				return
			}
			conns = append(conns, front, back)
			pipe := func(to, from net.Conn) {
				_, _ = io.Copy(to, from)
				discard(to)
			}
			go pipe(front, back)
			go pipe(back, front)
		}
	})
	end = func() {
		discard(listener)
		accepting.Wait()
		for _, c := range conns {
			discard(c)
		}
	}
	t.Cleanup(end)
	return listener.Addr().String(), end
}

// watchUntil returns a watch whose stream b has answered, and end has then ended.
func watchUntil(t *testing.T, a, b *testNode, addr string, end func(served net.Conn)) *watch {
	w := &watch{carrier: a.carrier, peer: vigil.Addr(addr), ctx: t.Context(), answered: "an earlier instance"}
	w.report = func(vigil.Evidence) { // of the earlier instance, so b has answered
		end(watchersOf(b)[0])
	}
	require.NoError(t, w.connect())
	return w
}

func TestOnlyTheNeighboursOwnKernelSparesTheQuestion(t *testing.T) {
	if !kernel.TellsOfFIN {
		t.Skip("this system does not tell a FIN from a reset")
	}
	evidenceAfter := func(proxied bool, end func(served net.Conn)) (proof vigil.ExitProof) {
		a, b := startOnSockets(t, "a"), startOnSockets(t, "b")
		addr := b.addr()
		if proxied {
			addr, _ = relay(t, "127.0.0.1:0", addr)
		}
		w := watchUntil(t, a, b, addr, end)
		reported := false
		w.report = func(e vigil.Evidence) { proof, reported = e.Proof, true }
		w.nowAt("")
		require.True(t, reported)
		return proof
	}
	closes := func(served net.Conn) { discard(served) }
	resets := func(served net.Conn) {
		require.NoError(t, served.(*net.TCPConn).SetLinger(0))
		discard(served)
	}
	assert.Equal(t, vigil.ExitUnstated, evidenceAfter(false, closes))
	assert.Equal(t, vigil.ExitUnproven, evidenceAfter(false, resets))
	assert.Equal(t, vigil.ExitUnproven, evidenceAfter(true, closes))
}

// redirected sends every stream through a proxy, and counts those that were refused.
type redirected struct {
	*NetTransport
	proxy    string
	refusals atomic.Int64
}

func (r *redirected) DialAddressTimeout(_ Address, timeout time.Duration) (net.Conn, error) {
	conn, err := r.DialTimeout(r.proxy, timeout)
	if err != nil {
		r.refusals.Add(1)
	}
	return conn, err
}

func TestAProxyThatRestartsIsNoLeave(t *testing.T) {
	b := startOnSockets(t, "b")
	under, err := NewNetTransport(&NetTransportConfig{BindAddrs: []string{"127.0.0.1"}})
	require.NoError(t, err)
	proxy, endProxy := relay(t, "127.0.0.1:0", b.addr())
	transport := &redirected{NetTransport: under, proxy: proxy}
	a := startOnSockets(t, "a", func(c *Config) { c.Transport = transport })
	_, err = a.Join([]string{b.addr()})
	require.NoError(t, err)
	awaitWatch(t, a, b)
	require.Equal(t, []string{"join a", "join b"}, a.takeEvents())

	endProxy()
	await(t, func() bool { return transport.refusals.Load() > 1 && len(watchersOf(b)) == 0 })
	relay(t, proxy, b.addr())
	await(t, func() bool { return len(watchersOf(b)) == 1 })
	assert.Empty(t, a.takeEvents())
}

func TestAReleasedWatcherGetsTheAnswerThatItKnows(t *testing.T) {
	a, b := startOnSockets(t, "a"), startOnSockets(t, "b")
	s, err := a.dial(b.LocalNode().FullAddress(), patience)
	require.NoError(t, err)
	defer s.close()
	answer, err := s.ask([]byte{19})
	require.NoError(t, err)
	assert.Equal(t, "\x20"+string(b.id), string(answer))

	s, err = a.dial(b.LocalNode().FullAddress(), patience)
	require.NoError(t, err)
	defer s.close()
	answer, err = s.ask([]byte("\x13" + s.conn.LocalAddr().String() + " " + b.addr()))
	require.NoError(t, err)
	assert.Equal(t, "\x22"+string(b.id), string(answer))
}

func TestIdleStreamsKeepToAShareOfTheDescriptors(t *testing.T) {
	limits := streamLimitsFor(256)
	assert.Equal(t, 128, limits.pending+limits.active+limits.watchers)

	n := startOnSockets(t, "a")
	for range n.inbound.limits.pending + 1 {
		near, far := net.Pipe()
		defer discard(near)
		n.acceptStream(far)
	}
	await(t, func() bool { return strings.Contains(n.logText(), "raise the limit on open files") })
}

func TestPortZeroReportsTheRealPort(t *testing.T) {
	n := startOnSockets(t, "a", func(c *Config) { c.AdvertiseAddr = "127.0.0.1" })
	assert.NotZero(t, n.config.BindPort)
	assert.EqualValues(t, n.config.BindPort, n.LocalNode().Port)
	assert.Equal(t, net.IP{127, 0, 0, 1}, n.LocalNode().Addr)

	_, err := NewNetTransport(&NetTransportConfig{BindAddrs: []string{"127.0.0.1"}, BindPort: n.config.BindPort, Logger: log.New(io.Discard, "", 0)})
	assert.Error(t, err, "the port is taken")
}
