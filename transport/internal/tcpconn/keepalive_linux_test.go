package tcpconn

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/redial"
)

// The peer's socket vanishes with no segment sent, and its port closes. The watcher then
// sees what it would behind a firewall that has started to reject TCP.
func TestARefusalIsNoExitAfterAKeepAliveWasReset(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = listener.Close() }()
	addr := listener.Addr().String()
	f := open(t, Config{})
	w, reports := f.startWatch(t, vigil.Addr(addr))
	answer := func() rawConn {
		tcp, err := listener.Accept()
		c := raw(t, tcp, err).greet(t, 1, 1, true)
		f.eventually(t, func() bool { return w.armed && w.peer.conn != nil })
		require.NoError(t, listener.Close())
		return c
	}

	idle := answer()
	socket, err := idle.Conn.(*net.TCPConn).SyscallConn()
	require.NoError(t, err)
	var repairErr error
	require.NoError(t, socket.Control(func(fd uintptr) {
		repairErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON)
	}))
	if repairErr != nil {
		t.Skip("needs CAP_NET_ADMIN, to close a socket in silence:", repairErr)
	}
	f.mu.Lock()
	dialled := w.peer.conn.socket.Conn.(*net.TCPConn)
	f.mu.Unlock()
	require.NoError(t, dialled.SetKeepAlivePeriod(time.Second))
	require.NoError(t, idle.Close())
	f.eventually(t, func() bool { return w.peer.failure != nil })
	f.mu.Lock()
	assert.ErrorIs(t, w.peer.failure, redial.ErrRefused)
	assert.True(t, w.armed, "the refusal was taken for an exit")
	f.mu.Unlock()
	assert.Empty(t, reports)

	// Once TCP passes again, a real exit is reported.
	listener, err = net.Listen("tcp", addr)
	require.NoError(t, err)
	require.NoError(t, answer().Close())
	assert.Equal(t, vigil.EvidenceExited, next(t, reports))
}

func withDescriptor(t *testing.T, c *net.TCPConn, f func(fd int) error) {
	raw, err := c.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { require.NoError(t, f(int(fd))) }))
}

func unackedLimitOf(t *testing.T, s *socket) time.Duration {
	var milliseconds int
	withDescriptor(t, s.tcp, func(fd int) (err error) {
		milliseconds, err = unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT)
		return err
	})
	return time.Duration(milliseconds) * time.Millisecond
}

func TestUnacknowledgedDataIsLimitedOnlyWhileThereMayBeSome(t *testing.T) {
	require.Less(t, 2*idleAfter, dialledKeepAlive.Idle)
	p := promising(t)
	var main, silent *conn
	p.watcher.eventually(t, func() bool { main, silent = p.watch.peer.conn, p.watch.silent; return true })
	assert.Zero(t, unackedLimitOf(t, silent.socket))
	for range 2 {
		main.socket.liftLimitIfIdle()
		assert.Equal(t, unackedTimeout, unackedLimitOf(t, main.socket))
		main.socket.liftLimitIfIdle()
		assert.Zero(t, unackedLimitOf(t, main.socket))
		main.ping()
	}
}

// The times are cut to seconds. As at the defaults, the limit is shorter than the wait for a keep-alive.
func TestAConnectionOutlastsALostKeepAlive(t *testing.T) {
	t.Parallel()
	p := newPuppet(t, 0)
	var main *conn
	p.watcher.eventually(t, func() bool { main = p.watch.peer.conn; return main != nil })
	near, far := main.socket.tcp, p.main.Conn.(*net.TCPConn)
	withDescriptor(t, near, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 500) })
	main.socket.liftLimitIfIdle()
	main.socket.liftLimitIfIdle()

	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	withDescriptor(t, far, func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll)
	})
	require.NoError(t, near.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 9}))
	require.Eventually(t, main.socket.keepAliveFailed, patience, time.Millisecond)
	withDescriptor(t, far, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0) })

	require.Eventually(t, func() bool { return !main.socket.keepAliveFailed() }, patience, time.Millisecond)
	p.main.send(t, kindPacket, "still open")
	assert.Equal(t, "still open", next(t, p.watcher.arrived).packet)
}
