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
