//go:build linux || darwin

package tcpconn

import (
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
)

var (
	connected = vigil.Evidence{Kind: vigil.EvidenceConnected}
	unproven  = vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitUnproven}
	proven    = vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitProven}
)

// say sends a direct hello with these flags, after edit has changed it.
func (c rawConn) say(t *testing.T, who instance, f flags, edits ...func(*hello)) rawConn {
	h := hello{instance: who, listenPort: 1, local: endpointOf(c.LocalAddr()), remote: endpointOf(c.RemoteAddr()), flags: f}
	for _, edit := range edits {
		edit(&h)
	}
	_, err := c.Write(opening(h))
	require.NoError(t, err)
	return c
}

func (c rawConn) hear(t *testing.T) hello {
	h, err := c.readHello()
	require.NoError(t, err)
	return h
}

func (c rawConn) reset(t *testing.T) {
	require.NoError(t, c.Conn.(*net.TCPConn).SetLinger(0))
	require.NoError(t, c.Close())
}

// puppet is a watched peer whose every move the test makes.
type puppet struct {
	*testing.T
	watcher      fixture
	watch        *watch
	reports      <-chan vigil.Evidence
	listener     net.Listener
	main, silent rawConn
}

// newPuppet returns once the main connection is open, as that of instance 1.
func newPuppet(t *testing.T, f flags) *puppet {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p := &puppet{T: t, watcher: open(t, Config{}), listener: listener}
	p.watch, p.reports = p.startWatch()
	p.main = p.accept(0).say(t, 1, f)
	return p
}

// promising returns a puppet whose silent connection has been announced.
func promising(t *testing.T) *puppet {
	p := newPuppet(t, flagProves)
	p.promise()
	return p
}

func (p *puppet) startWatch() (*watch, <-chan vigil.Evidence) {
	reports := make(chan vigil.Evidence, 16)
	w, err := p.watcher.Watch(vigil.Addr(p.listener.Addr().String()), func(e vigil.Evidence) { reports <- e })
	require.NoError(p, err)
	return w.(*watch), reports
}

func (p *puppet) accept(request flags) rawConn {
	tcp, err := p.listener.Accept()
	c := raw(p.T, tcp, err)
	require.Equal(p, flagProves|request, c.hear(p.T).flags)
	return c
}

func (p *puppet) promise() {
	p.silent = p.accept(flagSilent).say(p.T, 1, flagProves|flagSilent)
	require.Equal(p, connected, next(p.T, p.reports))
}

// sendFIN closes the silent connection, and waits until the watcher has seen that.
func (p *puppet) sendFIN() {
	require.NoError(p, p.silent.Close())
	p.watcher.eventually(p.T, func() bool { return p.watch.peer.prover.gotFIN })
}

func (p *puppet) vanish() {
	require.NoError(p, p.listener.Close())
	require.NoError(p, p.main.Close())
}

// expectNoProof checks the report of the exit, and that nothing is left that could give a proof later.
func (p *puppet) expectNoProof() {
	assert.Equal(p, unproven, next(p.T, p.reports))
	p.watcher.eventually(p.T, func() bool {
		pr := p.watch.peer.prover
		return pr == nil || pr.silent == nil
	})
	assert.Empty(p, p.reports)
}

func TestAFINAndThenARefusalIsOneProof(t *testing.T) {
	p := promising(t)
	p.sendFIN()
	assert.Empty(t, p.reports, "a FIN alone proves nothing")
	p.vanish()
	assert.Equal(t, proven, next(t, p.reports))
	var first error
	p.watcher.eventually(t, func() bool { // another dial has failed since
		if first == nil {
			first = p.watch.peer.failure
		}
		return p.watch.peer.failure != first //nolint:errorlint // each dial makes a new error
	})
	assert.Empty(t, p.reports)
}

func TestAFINAndThenAnotherInstanceIsAProof(t *testing.T) {
	p := promising(t)
	p.sendFIN()
	require.NoError(t, p.main.Close())
	p.accept(0).say(t, 2, flagProves)
	assert.Equal(t, proven, next(t, p.reports))
	p.accept(flagSilent).say(t, 2, flagProves|flagSilent)
	assert.Equal(t, connected, next(t, p.reports))
}

func TestALateFINTurnsAnUnprovenExitIntoAProof(t *testing.T) {
	p := promising(t)
	p.vanish()
	require.Equal(t, unproven, next(t, p.reports))
	require.NoError(t, p.silent.Close())
	assert.Equal(t, proven, next(t, p.reports))
}

func TestOnlyABareFINProves(t *testing.T) {
	for name, end := range map[string]func(*puppet){
		"a reset":   func(p *puppet) { p.silent.reset(p.T) },
		"a goodbye": func(p *puppet) { p.silent.send(p.T, kindGoodbye, ""); _ = p.silent.Close() },
		"one byte":  func(p *puppet) { _, _ = p.silent.Write([]byte{byte(kindGoodbye)}); _ = p.silent.Close() },
		"an EOF that is no FIN": func(p *puppet) {
			p.watcher.eventually(p.T, func() bool { return p.watch.silent.socket.tcp.CloseRead() == nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := promising(t)
			require.NoError(t, p.listener.Close())
			end(p)
			require.NoError(t, p.main.Close())
			p.expectNoProof()
		})
	}
}

func TestHangUpsDoNotCompleteAProof(t *testing.T) {
	p := promising(t)
	p.sendFIN()
	require.NoError(t, p.main.Close())
	for range 3 {
		p.accept(0).reset(t)
	}
	assert.Equal(t, unproven, next(t, p.reports))
}

func TestASilentConnectionMustBeDirectPromisedAndOfTheSameInstance(t *testing.T) {
	for name, edit := range map[string]func(*hello){
		"no promise":       func(h *hello) { h.flags = flagProves },
		"another instance": func(h *hello) { h.instance = 2 },
		"a proxy":          func(h *hello) { h.remote = goldenHello.remote },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPuppet(t, flagProves)
			p.accept(flagSilent).say(t, 1, flagProves|flagSilent, edit).awaitEnd(t)
			p.vanish()
			p.expectNoProof()
		})
	}
}

func TestAReleasedPeerIsNotAskedForAPromise(t *testing.T) {
	p := newPuppet(t, 0)
	p.watcher.eventually(t, func() bool { return p.watch.armed })
	p.watcher.eventually(t, func() bool { return assert.Nil(t, p.watch.peer.prover) })
	p.vanish()
	p.expectNoProof()
}

func TestASilentConnectionThatIsResetIsOpenedAgain(t *testing.T) {
	p := promising(t)
	p.silent.reset(t)
	p.promise()
	p.sendFIN()
	p.vanish()
	assert.Equal(t, proven, next(t, p.reports))
}

// A transparent proxy drops the idle connection, and is later restarted.
func TestAFINThatThePeerOutlivesIsNeverAProof(t *testing.T) {
	for name, outlive := range map[string]func(*puppet){
		"by a pong": func(p *puppet) {
			k, number, err := p.main.next()
			require.NoError(p, err)
			require.Equal(p, kindPing, k)
			p.main.send(p.T, kindPong, string(number))
		},
		"by a hello": func(p *puppet) {
			require.NoError(p, p.main.Close())
			p.main = p.accept(0).say(p.T, 1, flagProves)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := promising(t)
			p.sendFIN()
			outlive(p)
			assert.ErrorContains(t, next(t, p.reports).Err, "Options.NoProofs")
			p.watcher.eventually(t, func() bool { return assert.Nil(t, p.watch.peer.prover) })
			p.vanish()
			p.expectNoProof()
		})
	}
}

// The process may have ended before the later Watch began, and its successor may be the one that is meant.
func TestAWatchIsToldNothingOfAProcessThatHasNotAnsweredIt(t *testing.T) {
	p := newPuppet(t, flagProves)
	p.watcher.eventually(t, func() bool { return p.watch.armed })
	_, later := p.startWatch()
	p.promise()
	p.sendFIN()
	p.vanish()
	assert.Equal(t, proven, next(t, p.reports))
	assert.Equal(t, vigil.EvidenceUnavailable, next(t, later).Kind)
}

func TestTheSilentConnectionEndsWithTheLastWatch(t *testing.T) {
	p := promising(t)
	require.NoError(t, p.watcher.SendTo(endpointOf(p.listener.Addr()), []byte("keeps the peer"), false))
	p.watch.Stop()
	p.silent.awaitEnd(t)
}

// takePromise opens both connections to f, as a watcher would.
func takePromise(t *testing.T, f fixture) (main, silent rawConn) {
	main = dialRaw(t, f).say(t, 1, flagProves)
	require.Equal(t, flagProves, main.hear(t).flags)
	silent = dialRaw(t, f).say(t, 1, flagProves|flagSilent)
	require.Equal(t, flagProves|flagSilent, silent.hear(t).flags)
	return main, silent
}

func TestALivingAcceptorSaysGoodbyeAndResets(t *testing.T) {
	for name, provoke := range map[string]func(t *testing.T, f fixture, main, silent rawConn){
		"Close":                    func(t *testing.T, f fixture, _, _ rawConn) { require.NoError(t, f.Close()) },
		"the main connection ends": func(t *testing.T, _ fixture, main, _ rawConn) { require.NoError(t, main.Close()) },
		"it is surplus":            func(t *testing.T, f fixture, _, _ rawConn) { dialRaw(t, f).greet(t, 2, 2, true) },
		"it is replaced":           func(t *testing.T, f fixture, _, _ rawConn) { dialRaw(t, f).say(t, 1, flagSilent) },
		"the dialler speaks":       func(t *testing.T, _ fixture, _, silent rawConn) { silent.send(t, kindPing, "") },
		"a protocol error":         func(_ *testing.T, _ fixture, _, silent rawConn) { _, _ = silent.Write([]byte{1, 255, 255}) },
	} {
		t.Run(name, func(t *testing.T) {
			f := open(t, Config{MaxConns: 1})
			main, silent := takePromise(t, f)
			provoke(t, f, main, silent)
			k, _, err := silent.next()
			require.NoError(t, err)
			assert.Equal(t, kindGoodbye, k)
			_, err = io.Copy(io.Discard, silent.Conn)
			assert.ErrorIs(t, err, syscall.ECONNRESET)
		})
	}
}

func TestAGoodbyeThatCannotBeWrittenStillLeavesNoFIN(t *testing.T) {
	f := open(t, Config{})
	_, silent := takePromise(t, f)
	f.eventually(t, func() bool {
		s := f.inbound[1][0].silent.socket
		s.mu.Lock()
		defer s.mu.Unlock()
		s.failure = syscall.ENOMEM
		return true
	})
	require.NoError(t, f.Close())
	_, _, err := silent.next()
	assert.ErrorIs(t, err, syscall.ECONNRESET)
	assert.False(t, kernel.GotFIN(silent.Conn))
}

func TestNoPromiseIsMadeWithNoProofsOrWithoutAMainConnection(t *testing.T) {
	f := open(t, Config{NoProofs: true})
	assert.Zero(t, dialRaw(t, f).say(t, 1, flagProves).hear(t).flags)
	for _, f := range []fixture{f, open(t, Config{})} {
		_, err := dialRaw(t, f).say(t, 1, flagProves|flagSilent).readHello()
		assert.ErrorIs(t, err, io.EOF)
	}
}

func TestNothingFollowsThePromise(t *testing.T) {
	f := open(t, Config{})
	main, silent := takePromise(t, f)
	require.NoError(t, f.SendLast("127.0.0.1:1", []byte("last")))
	_, body, err := main.next()
	require.NoError(t, err)
	require.Equal(t, "last", string(body))
	require.NoError(t, f.Close())
	k, _, err := silent.next()
	require.NoError(t, err)
	assert.Equal(t, kindGoodbye, k)
}

// slowClose is a connection whose Close has been called, and has not taken effect yet.
type slowClose struct{ net.Conn }

func (slowClose) Close() error { return nil }

// A handshake may be evicted at the moment at which it is answered.
func TestAPromiseThatComesTooLateToBeKeptIsNotSent(t *testing.T) {
	s, err := newSocket(dialRaw(t, open(t, Config{})).Conn.(*net.TCPConn))
	require.NoError(t, err)
	s.Conn = slowClose{s.Conn}
	require.NoError(t, s.Close())
	s.promiseNoFIN()
	_, err = s.Write([]byte("promise"))
	assert.ErrorIs(t, err, net.ErrClosed)
}
