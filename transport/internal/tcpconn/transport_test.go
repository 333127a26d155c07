package tcpconn

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/redial"
	"github.com/vigil-fd/vigil/transport/internal/names"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 10 * time.Second

type arrival struct {
	from   vigil.Addr
	packet string
}

type fixture struct {
	*Transport
	arrived chan arrival
}

// open returns a Transport whose invariants are checked when the test ends.
func open(t *testing.T, config Config) fixture {
	arrived := make(chan arrival, 1<<16)
	transport, err := Listen("127.0.0.1:0", config)
	require.NoError(t, err)
	_, err = transport.Listen(func(from vigil.Addr, packet []byte) { arrived <- arrival{from, string(packet)} })
	require.NoError(t, err)
	f := fixture{transport, arrived}
	t.Cleanup(func() {
		f.checkInvariants(t)
		assert.NoError(t, f.Close())
		f.eventually(t, func() bool { return f.numInbound+len(f.inbound)+len(f.routes)+f.handshakes.Len()+len(f.watches) == 0 })
	})
	return f
}

func (f fixture) checkInvariants(t *testing.T) {
	f.mu.Lock()
	defer f.mu.Unlock()
	counted := 0
	for _, dialled := range f.inbound {
		counted += len(dialled)
	}
	assert.Equal(t, counted, f.numInbound)
	assert.LessOrEqual(t, f.numInbound, f.limits.conns)
	assert.LessOrEqual(t, len(f.routes), 2*f.numInbound)
	assert.LessOrEqual(t, len(f.peers), f.limits.conns)
	assert.LessOrEqual(t, f.handshakes.Len(), f.limits.handshakes)
	for _, p := range f.peers {
		assert.LessOrEqual(t, len(p.queue), maxWaiting)
		assert.True(t, p.conn == nil || len(p.queue) == 0)
	}
}

// eventually waits for a condition, which it checks under the lock.
func (f fixture) eventually(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return condition()
	}, patience, time.Millisecond)
}

// watch returns once the watch is armed.
func (f fixture) watch(t *testing.T, addr vigil.Addr) (*watch, <-chan vigil.EvidenceKind) {
	w, reports := f.startWatch(t, addr)
	f.eventually(t, func() bool { return w.armed })
	return w, reports
}

func (f fixture) startWatch(t *testing.T, addr vigil.Addr) (*watch, <-chan vigil.EvidenceKind) {
	reports := make(chan vigil.EvidenceKind, 16)
	w, err := f.Watch(addr, func(e vigil.Evidence) {
		if e.Kind != vigil.EvidenceConnected {
			reports <- e.Kind
		}
	})
	require.NoError(t, err)
	return w.(*watch), reports
}

func next[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		require.FailNow(t, "nothing came")
	}
	return value
}

// rawConn is an end of a connection that a test drives by hand.
type rawConn struct {
	net.Conn
	frameReader
}

func raw(t *testing.T, c net.Conn, err error) rawConn {
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
	return rawConn{c, newFrameReader(c)}
}

func dialRaw(t *testing.T, f fixture) rawConn {
	c, err := net.Dial("tcp", string(f.Addr()))
	return raw(t, c, err)
}

// greet exchanges hellos. Unless it is direct, the connection seems to have come through a proxy.
func (c rawConn) greet(t *testing.T, who instance, listenPort uint16, direct bool) rawConn {
	h := hello{instance: who, listenPort: listenPort, local: endpointOf(c.LocalAddr())}
	if direct {
		h.remote = endpointOf(c.RemoteAddr())
	}
	_, err := c.Write(opening(h))
	require.NoError(t, err)
	_, err = c.readHello()
	require.NoError(t, err)
	return c
}

func (c rawConn) send(t *testing.T, k kind, body string) {
	_, err := c.Write(appendFrame(nil, k, []byte(body)))
	require.NoError(t, err)
}

func (c rawConn) awaitEnd(t *testing.T) {
	_, err := io.Copy(io.Discard, c.Conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

// listenRaw returns an endpoint, and a function that accepts its next connection.
func listenRaw(t *testing.T) (netip.AddrPort, func() rawConn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return endpointOf(listener.Addr()), func() rawConn {
		c, err := listener.Accept()
		return raw(t, c, err)
	}
}

func TestJunkIsDisconnectedAndUnknownFramesAreSkipped(t *testing.T) {
	f := open(t, Config{})
	for _, junk := range [][]byte{
		[]byte("GET / HTTP/1.1\r\n\r\n"),
		appendFrame([]byte(preface), kindPacket, make([]byte, helloSize)),
		appendFrame(opening(goldenHello), kindPacket, make([]byte, MaxPacket+1)),
	} {
		c := dialRaw(t, f)
		_, _ = c.Write(junk)
		c.awaitEnd(t)
	}
	c := dialRaw(t, f).greet(t, 1, 7946, true)
	c.send(t, 200, "from a later release")
	c.send(t, kindPong, "")
	c.send(t, kindPacket, "packet")
	assert.Equal(t, arrival{"127.0.0.1:7946", "packet"}, next(t, f.arrived))
}

func TestSilentConnectionsCannotCrowdOutAMember(t *testing.T) {
	f, member := open(t, Config{MaxConns: 4}), open(t, Config{})
	oldest := dialRaw(t, f)
	for range f.limits.handshakes {
		_, err := dialRaw(t, f).in.Peek(1) // so that a short backlog does not overflow
		require.NoError(t, err)
	}
	require.NoError(t, oldest.SetDeadline(time.Now().Add(handshakeTimeout/2)))
	oldest.awaitEnd(t)
	require.NoError(t, member.SendTo(f.local, []byte("hello"), false))
	assert.Equal(t, "hello", next(t, f.arrived).packet)
}

func TestIdleConnectionsMakeRoomForMembers(t *testing.T) {
	f, neighbour, newcomer := open(t, Config{MaxConns: 4}), open(t, Config{}), open(t, Config{})
	f.watch(t, neighbour.Addr())
	w, _ := neighbour.watch(t, f.Addr())
	var original *conn
	neighbour.eventually(t, func() bool { original = w.peer.conn; return true })
	talker := dialRaw(t, f).greet(t, 1, 1, true)
	require.NoError(t, f.SendTo(netip.MustParseAddrPort("127.0.0.1:1"), []byte("answer"), false))

	for i := range 50 {
		dialRaw(t, f).greet(t, instance(100+i), uint16(100+i), true)
		f.checkInvariants(t)
	}
	require.NoError(t, newcomer.SendTo(f.local, []byte("new"), false))
	assert.Equal(t, "new", next(t, f.arrived).packet)
	talker.send(t, kindPacket, "still here")
	assert.Equal(t, "still here", next(t, f.arrived).packet)
	neighbour.eventually(t, func() bool { return w.peer.conn == original })
}

func TestDialledConnectionsAreBounded(t *testing.T) {
	f := open(t, Config{MaxConns: 2})
	peers := []fixture{open(t, Config{}), open(t, Config{}), open(t, Config{})}
	for _, p := range peers {
		require.NoError(t, f.SendTo(p.local, []byte("hello"), false))
		next(t, p.arrived)
		f.checkInvariants(t)
	}
	f.watch(t, peers[0].Addr())
	f.watch(t, peers[1].Addr())
	assert.ErrorContains(t, f.SendTo(peers[2].local, []byte("hello"), false), "raise Options.MaxConns")
	_, err := f.Watch(peers[2].Addr(), func(vigil.Evidence) {})
	require.ErrorContains(t, err, "raise Options.MaxConns")

	for range 2*watchesPerConn - 2 {
		f.startWatch(t, peers[0].Addr())
	}
	_, err = f.Watch(peers[0].Addr(), func(vigil.Evidence) {})
	assert.ErrorContains(t, err, "16 watches are running")
}

func TestAConnectionEndsWithItsLastWatch(t *testing.T) {
	a, b := open(t, Config{}), open(t, Config{})
	w, _ := a.watch(t, b.Addr())
	w.Stop()
	b.eventually(t, func() bool { return b.numInbound == 0 })
}

func TestOnlyTheNewestPacketsWaitForAConnection(t *testing.T) {
	f := open(t, Config{})
	endpoint, accept := listenRaw(t)
	for i := range byte(100) {
		require.NoError(t, f.SendTo(endpoint, []byte{i}, false))
	}
	_, first, err := accept().greet(t, 1, endpoint.Port(), true).next()
	require.NoError(t, err)
	assert.Equal(t, []byte{100 - maxWaiting}, first)
}

func TestAFullQueueDropsWholePacketsAndStillTakesALeaveMessage(t *testing.T) {
	f := open(t, Config{})
	c, to := dialRaw(t, f).greet(t, 1, 1, true), netip.MustParseAddrPort("127.0.0.1:1")
	packet, sent := make([]byte, MaxPacket), uint64(0)
	for ; f.SendTo(to, binary.BigEndian.AppendUint64(packet[:0], sent)[:MaxPacket], false) == nil; sent++ {
		require.Less(t, sent, uint64(1<<16), "the queue has no bound")
	}
	f.sendToWatchers("127.0.0.1:1", []byte("last"))

	for want := range sent {
		_, body, err := c.next()
		require.NoError(t, err)
		require.Equal(t, want, binary.BigEndian.Uint64(body))
	}
	_, body, err := c.next()
	require.NoError(t, err)
	assert.Equal(t, "last", string(body))
}

func TestAPeerThatPingsAndNeverReadsIsDisconnected(t *testing.T) {
	f := open(t, Config{})
	c, ping := dialRaw(t, f).greet(t, 1, 1, true), appendFrame(nil, kindPing, make([]byte, MaxPacket))
	var err error
	for err == nil {
		_, err = c.Write(ping)
	}
	assert.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestCloseLetsAPacketWaitForItsConnection(t *testing.T) {
	b := open(t, Config{})
	require.Eventually(t, func() bool { // a busy machine may need longer than closeLinger
		a := open(t, Config{})
		assert.NoError(t, a.SendTo(b.local, []byte("last"), false))
		assert.NoError(t, a.Close())
		select {
		case <-b.arrived:
			return true
		case <-time.After(time.Second):
			return false
		}
	}, 3*time.Second, time.Millisecond)
}

func TestTwoPeersBehindOneNATAreKeptApart(t *testing.T) {
	f := open(t, Config{})
	conns := []rawConn{dialRaw(t, f).greet(t, 1, 7946, false), dialRaw(t, f).greet(t, 2, 7946, false)}
	var from []vigil.Addr
	for _, c := range conns {
		c.send(t, kindPacket, "question")
		from = append(from, next(t, f.arrived).from)
	}
	require.Equal(t, []vigil.Addr{"127.0.0.1:7946", vigil.Addr(conns[1].LocalAddr().String())}, from)
	for i, c := range conns {
		require.NoError(t, f.SendTo(netip.MustParseAddrPort(string(from[i])), []byte{byte(i)}, false))
		_, body, err := c.next()
		require.NoError(t, err)
		assert.Equal(t, []byte{byte(i)}, body)
	}
}

func TestAStrangerCannotTakeAWatchedPeersPackets(t *testing.T) {
	f, member := open(t, Config{}), open(t, Config{})
	f.watch(t, member.Addr())
	dialRaw(t, f).greet(t, 1, member.local.Port(), true).send(t, kindPacket, "mine")
	next(t, f.arrived)
	require.NoError(t, f.SendTo(member.local, []byte("hello"), false))
	assert.Equal(t, "hello", next(t, member.arrived).packet)
}

// The old instance's host has restarted, so its connection is open at this end only.
func TestTheExitOfAnEarlierInstanceIsNotReportedToALaterWatch(t *testing.T) {
	f := open(t, Config{})
	endpoint, accept := listenRaw(t)
	earlier, earlierReports := f.startWatch(t, vigil.Addr(endpoint.String()))
	stale := accept().greet(t, 1, endpoint.Port(), true)
	f.eventually(t, func() bool { return earlier.armed })

	later, laterReports := f.startWatch(t, vigil.Addr(endpoint.String()))
	require.NoError(t, stale.Close())
	accept().greet(t, 2, endpoint.Port(), true)
	assert.Equal(t, vigil.EvidenceExited, next(t, earlierReports))
	f.eventually(t, func() bool { return later.armed && later.instance == 2 })
	assert.Empty(t, laterReports)
}

func TestAPauseIsVouchedForOnlyWhileTheIdleConnectionIsOpen(t *testing.T) {
	f := open(t, Config{})
	endpoint, accept := listenRaw(t)
	w, reports := f.startWatch(t, vigil.Addr(endpoint.String()))
	idle := accept().greet(t, 1, endpoint.Port(), true)
	f.eventually(t, func() bool { return w.armed })
	w.Probe()
	require.Equal(t, vigil.EvidencePaused, next(t, reports))

	require.NoError(t, idle.Close())
	f.eventually(t, func() bool { return w.peer.conn == nil })
	w.Probe() // the listener still completes connections
	f.eventually(t, func() bool { return !w.peer.probing })
	assert.Empty(t, reports)
}

func TestAWatchOfANameFollowsIt(t *testing.T) {
	peer := open(t, Config{})
	var exists atomic.Bool
	f := open(t, Config{LookUp: func(_ context.Context, q names.Query) ([]netip.Addr, error) {
		if !exists.Load() {
			return nil, &net.DNSError{Name: q.Host, IsNotFound: true}
		}
		return []netip.Addr{peer.local.Addr()}, nil
	}})
	_, port, err := net.SplitHostPort(string(peer.Addr()))
	require.NoError(t, err)
	w, reports := f.startWatch(t, vigil.Addr("peer.test:"+port))
	require.Equal(t, vigil.EvidenceUnavailable, next(t, reports))

	exists.Store(true)
	f.eventually(t, func() bool { return w.armed })
	require.NoError(t, peer.Close())
	assert.Equal(t, vigil.EvidenceExited, next(t, reports))
}

func TestTheBackOffDependsOnWhoWaits(t *testing.T) {
	p := &peer{t: new(Transport), watches: []*watch{{excused: true}}}
	wait := func() time.Duration {
		wait, _ := p.untilDial()
		return wait
	}
	for range 20 {
		p.redial.Failed(time.Now(), redial.ErrRefused)
	}
	assert.Greater(t, wait(), redial.MaxBackOff/2, "a peer with no TCP port costs little")
	p.watches[0].armed = true
	assert.LessOrEqual(t, wait(), maxCutBackOff, "evidence returns soon after a cut")
	p.watches[0].armed = false
	require.NoError(t, p.enqueue(kindPacket, nil))
	assert.LessOrEqual(t, wait(), maxSendBackOff, "a packet does not wait as long")
}
