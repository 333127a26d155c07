package transport_test

import (
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/dual"
	"github.com/vigil-fd/vigil/transport/tcp"
)

// This file holds the fixtures for the tests that tcp and dual share.

func TestMain(m *testing.M) {
	if kind := os.Getenv(childKind); kind != "" {
		runChild(kind)
	}
	goleak.VerifyTestMain(m)
}

// patience is how long anything may take on a busy machine.
const patience = 10 * time.Second

type watcher interface {
	vigil.Transport
	vigil.Watcher
	io.Closer
	Addr() vigil.Addr
}

func listen(kind string, addr vigil.Addr) (watcher, error) {
	switch kind {
	case "dual":
		return dual.Listen(string(addr), nil)
	case "tls":
		return tcp.Listen(string(addr), &tcp.Options{TLS: clusterTLS(1)})
	}
	return tcp.Listen(string(addr), nil)
}

func forEachKind(t *testing.T, test func(t *testing.T, kind string)) {
	t.Parallel()
	for _, kind := range []string{"tcp", "tls", "dual"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			test(t, kind)
		})
	}
}

func open(t testing.TB, kind string) watcher { return openAt(t, kind, "127.0.0.1:0") }

func openAt(t testing.TB, kind string, addr vigil.Addr) watcher {
	transport, err := listen(kind, addr)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, transport.Close()) })
	return transport
}

// reopen listens where a transport has just been closed. A child that another test is
// starting holds a copy of every socket until its exec, and so may keep the port for a moment.
func reopen(t testing.TB, kind string, addr vigil.Addr) (transport watcher) {
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		var err error
		transport, err = listen(kind, addr)
		assert.NoError(c, err)
	}, patience, time.Millisecond)
	t.Cleanup(func() { assert.NoError(t, transport.Close()) })
	return transport
}

func next[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		require.FailNow(t, "nothing came")
	}
	return value
}

type arrival struct {
	from   vigil.Addr
	packet string
}

func arrivals(t testing.TB, transport vigil.Transport) <-chan arrival {
	arrived := make(chan arrival, 4096)
	_, err := transport.Listen(func(from vigil.Addr, packet []byte) { arrived <- arrival{from, string(packet)} })
	require.NoError(t, err)
	return arrived
}

// watch returns a Watch and its reports, but for those of EvidenceConnected.
func watch(t testing.TB, transport vigil.Watcher, peer vigil.Addr) (vigil.Watch, <-chan vigil.Evidence) {
	reports := make(chan vigil.Evidence, 64)
	w, err := transport.Watch(peer, func(e vigil.Evidence) {
		if e.Kind != vigil.EvidenceConnected {
			reports <- e
		}
	})
	require.NoError(t, err)
	return w, reports
}

// proxy passes TCP connections on to a target, as a sidecar does: it accepts
// first, and resets the connection if nobody is behind it.
type proxy struct {
	addr     vigil.Addr
	accepted chan struct{}
	end      func() // closes its port and then its connections, as its exit would

	mu     sync.Mutex
	target vigil.Addr
	resets int // the next connections that are reset, whoever is behind
	conns  []net.Conn
}

func startProxy(t *testing.T, target vigil.Addr) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &proxy{addr: vigil.Addr(listener.Addr().String()), target: target, accepted: make(chan struct{}, 4096)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			p.pass(front)
			p.accepted <- struct{}{}
		}
	}()
	p.end = func() {
		_ = listener.Close()
		<-done
		p.drop(target, 0)
	}
	t.Cleanup(p.end)
	return p
}

func (p *proxy) pass(front net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var back net.Conn
	if p.resets > 0 {
		p.resets--
	} else {
		back, _ = net.Dial("tcp", string(p.target))
	}
	if back == nil {
		_ = front.(*net.TCPConn).SetLinger(0)
		_ = front.Close()
		return
	}
	p.conns = append(p.conns, front, back)
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go pipe(front, back)
	go pipe(back, front)
}

// drop closes every connection. Of those that come next, some are reset, and the rest go to target.
func (p *proxy) drop(target vigil.Addr, resets int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.conns {
		_ = c.Close()
	}
	p.conns, p.target, p.resets = nil, target, resets
}

// stuckPeer says hello as a node would, and then never reads.
func stuckPeer(t *testing.T) vigil.Addr {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			defer func() { _ = c.Close() }()
			_, _ = c.Write(append([]byte("vigil\x01\x01\x00\x2e"), make([]byte, 0x2e)...))
		}
	}()
	return vigil.Addr(listener.Addr().String())
}
