package transport_test

import (
	"errors"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/transport/dual"
	"github.com/vigil-fd/vigil/transport/tcp"
	"github.com/vigil-fd/vigil/transport/transporttest"
)

// The suite mostly waits, so the kinds all run at once, whatever -parallel is.
func TestTCPAndDualConform(t *testing.T) {
	var suites sync.WaitGroup
	for _, name := range []string{"tcp", "tls", "dual", "dual under a Mux"} {
		suites.Go(func() {
			t.Run(name, func(t *testing.T) {
				kind, muxed := strings.CutSuffix(name, " under a Mux")
				opened := make(map[vigil.Addr]watcher)
				transporttest.Run(t, transporttest.Network{
					Open: func(t *testing.T) (vigil.Transport, vigil.Addr) {
						under := open(t, kind)
						opened[under.Addr()] = under
						if muxed {
							return transport.NewMux(under).Channel(7), under.Addr()
						}
						return under, under.Addr()
					},
					Stuck: stuckPeer,
					Exit:  func(addr vigil.Addr) { _ = opened[addr].Close() },
					Sever: func(addr vigil.Addr) { _ = opened[addr].Close() },
				})
			})
		})
	}
	suites.Wait()
}

func TestAMuxPassesOnWatcher(t *testing.T) {
	socket, _ := openSocket(t)
	assert.NotImplements(t, (*vigil.Watcher)(nil), transport.NewMux(socket).Channel(0))

	both := transport.NewMux(open(t, "tcp")).Channel(0)
	assert.Implements(t, (*vigil.Watcher)(nil), both)
	assert.Implements(t, (*vigil.Resolver)(nil), both)

	onlyWatcher := transport.NewMux(struct{ watcher }{open(t, "tcp")}).Channel(0)
	assert.Implements(t, (*vigil.Watcher)(nil), onlyWatcher)
	assert.NotImplements(t, (*vigil.Resolver)(nil), onlyWatcher)
}

func TestAPacketComesFromItsSendersListeningAddress(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, b := open(t, kind), open(t, kind)
		arrived := arrivals(t, b)
		require.NoError(t, a.Send(b.Addr(), []byte("hello")))
		assert.Equal(t, arrival{a.Addr(), "hello"}, next(t, arrived))
	})
}

func TestBadInputIsAClearError(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a := open(t, kind)
		for addr, want := range map[vigil.Addr]string{"": "is empty", "127.0.0.1": "missing port", a.Addr(): string(a.Addr())} {
			_, err := listen(kind, addr)
			assert.ErrorContains(t, err, want)
		}
		for addr, want := range map[vigil.Addr]string{"0.0.0.0:1": "wildcard", "[::1]:1": "other IP version", "nonsense": "is not an address"} {
			assert.ErrorContains(t, a.Send(addr, []byte{1}), want)
			_, err := a.Watch(addr, func(vigil.Evidence) {})
			assert.ErrorContains(t, err, want)
		}
		assert.ErrorContains(t, a.SendLast(a.Addr(), make([]byte, 1453)), "at most 1452")
		_, err := a.Watch(a.Addr(), nil)
		assert.ErrorContains(t, err, "report is nil")
	})
	_, errTCP := tcp.Listen("127.0.0.1:0", &tcp.Options{MaxConns: -1})
	_, errDual := dual.Listen("127.0.0.1:0", &dual.Options{MaxConns: -1})
	assert.Equal(t, 2, strings.Count(errors.Join(errTCP, errDual).Error(), "Options.MaxConns is -1"))
}

func TestAClosedTransportSaysSo(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a := open(t, kind)
		w, _ := watch(t, a, a.Addr())
		require.NoError(t, a.Close())
		w.Probe()
		w.Stop()
		assert.ErrorIs(t, a.Send(a.Addr(), []byte{1}), net.ErrClosed)
		assert.ErrorIs(t, a.SendLast(a.Addr(), []byte{1}), net.ErrClosed)
		_, err := a.Listen(ignore)
		assert.ErrorIs(t, err, net.ErrClosed)
		_, err = a.Watch(a.Addr(), func(vigil.Evidence) {})
		assert.ErrorIs(t, err, net.ErrClosed)
	})
}

// goleak sees that nothing outlives Close, whatever it interrupts.
func TestCloseFreesThePortWhateverIsUnderWay(t *testing.T) {
	for _, kind := range []string{"tcp", "tls", "dual"} {
		peer, addr := open(t, kind), vigil.Addr("127.0.0.1:0")
		for range 30 {
			a := openAt(t, kind, addr)
			addr = a.Addr()
			w, _ := watch(t, a, peer.Addr())
			var calls sync.WaitGroup
			calls.Go(func() { _ = peer.Send(addr, []byte{1}) })
			calls.Go(func() { _ = a.SendLast(peer.Addr(), []byte{1}) })
			calls.Go(w.Probe)
			calls.Go(func() { assert.NoError(t, a.Close()) })
			calls.Wait()
		}
	}
}

func TestTheReceiverMayClose(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, closed := open(t, kind), make(chan error, 1)
		_, err := a.Listen(func(vigil.Addr, []byte) { closed <- a.Close() })
		require.NoError(t, err)
		require.NoError(t, a.Send(a.Addr(), []byte{1}))
		assert.NoError(t, next(t, closed))
	})
}

func TestSendSaysThatAConnectionWasRefused(t *testing.T) {
	a, gone := open(t, "tcp"), open(t, "tcp")
	require.NoError(t, gone.Close())
	assert.ErrorContains(t, sendError(t, a, gone.Addr()), "check that a node runs there, with the tcp or dual transport")
}

func TestDualTalksToAPeerThatHasOnlyUDP(t *testing.T) {
	a := open(t, "dual")
	released, addr := openSocket(t)
	atA, atReleased := arrivals(t, a), arrivals(t, released)
	_, reports := watch(t, a, addr)
	refused := next(t, reports)
	assert.Equal(t, vigil.EvidenceUnavailable, refused.Kind)
	assert.ErrorContains(t, refused.Err, string(addr))

	for range 10 {
		require.NoError(t, a.SendLast(addr, []byte("question")))
		assert.Equal(t, arrival{a.Addr(), "question"}, next(t, atReleased))
	}
	require.NoError(t, released.Send(a.Addr(), []byte("answer")))
	assert.Equal(t, arrival{addr, "answer"}, next(t, atA))
	assert.Empty(t, reports)
}

func BenchmarkPacket(b *testing.B) {
	for _, kind := range []string{"tcp", "tls", "dual"} {
		b.Run(kind, func(b *testing.B) {
			near, far, answered, packet := open(b, kind), open(b, kind), make(chan struct{}, 64), make([]byte, 17)
			_, errNear := near.Listen(func(vigil.Addr, []byte) { answered <- struct{}{} })
			_, errFar := far.Listen(func(from vigil.Addr, packet []byte) { _ = far.Send(from, packet) })
			require.NoError(b, errors.Join(errNear, errFar))
			to := far.Addr()
			b.ReportAllocs()
			for b.Loop() {
				_ = near.Send(to, packet)
				<-answered
			}
		})
	}
}
