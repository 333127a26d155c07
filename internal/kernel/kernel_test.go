package kernel

import (
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func connected(t *testing.T) (near, far *net.TCPConn) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer func() { _ = listener.Close() }()
	near, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	require.NoError(t, err)
	t.Cleanup(func() { _ = near.Close() })
	far, err = listener.AcceptTCP()
	require.NoError(t, err)
	return near, far
}

func TestACloseIsAFIN(t *testing.T) {
	near, far := connected(t)
	assert.False(t, GotFIN(near))
	require.NoError(t, far.Close())
	_, err := near.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	assert.Equal(t, TellsOfFIN, GotFIN(near))
}

func TestAResetThatReadsAsEOFIsNoFIN(t *testing.T) {
	if !TellsOfFIN {
		t.Skip("this system is not asked")
	}
	near, far := connected(t)
	require.NoError(t, far.SetLinger(0))
	require.NoError(t, far.Close())
	var err error
	for err == nil {
		_, err = near.Write([]byte{0}) // which takes the socket's error
	}
	_, err = near.Read(make([]byte, 1))
	require.Error(t, err)
	assert.False(t, GotFIN(near), "the read ended in %v", err)
}
