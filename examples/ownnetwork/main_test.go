package main

import (
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/transporttest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTheExampleRuns(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	assert.Regexp(t, `(?s)as trusted.*as suspected.*as trusted.*as left.*never suspected each other`, out.String())
}

// network has every carrier admit every address.
type network struct {
	carriers []*carrier
	addrs    []vigil.Addr
}

func (n *network) add(addr vigil.Addr) vigil.Addr {
	n.addrs = append(n.addrs, addr)
	for _, c := range n.carriers {
		for _, addr := range n.addrs {
			c.admit(addr)
		}
	}
	return addr
}

func (n *network) open(t *testing.T) (vigil.Transport, vigil.Addr) {
	server := httptest.NewUnstartedServer(nil)
	c := newCarrier(vigil.Addr(server.Listener.Addr().String()))
	server.Config.Handler = c
	server.Start()
	t.Cleanup(server.Close)
	t.Cleanup(c.close)
	n.carriers = append(n.carriers, c)
	return c, n.add(c.self)
}

// stuck returns a port at which the kernel takes connections, and nobody reads.
func (n *network) stuck(t *testing.T) vigil.Addr {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return n.add(vigil.Addr(listener.Addr().String()))
}

func TestConformance(t *testing.T) {
	n := new(network)
	transporttest.Run(t, transporttest.Network{Open: n.open, Stuck: n.stuck})
}

func TestAStuckPeerDelaysNoOther(t *testing.T) {
	n := new(network)
	a, _ := n.open(t)
	b, atB := n.open(t)
	n.carriers[0].client.Timeout = 0 // so that waiting behind the stuck peer would be for good
	stuck := n.stuck(t)
	arrived := make(chan struct{})
	_, err := b.Listen(func(vigil.Addr, []byte) { close(arrived) })
	require.NoError(t, err)

	for i := 0; i < 1000 && err == nil; i++ {
		err = a.Send(stuck, []byte("for the stuck"))
	}
	require.ErrorIs(t, err, errBehind)
	require.NoError(t, a.Send(atB, []byte("for b")))
	select {
	case <-arrived:
	case <-time.After(10 * time.Second):
		t.Fatal("the packet for b is held up")
	}
}

func TestStrangersAndOverlongPacketsAreRefused(t *testing.T) {
	c := newCarrier("self")
	defer c.close()
	c.admit("peer")
	_, err := c.Listen(func(vigil.Addr, []byte) { t.Error("it was delivered") })
	require.NoError(t, err)
	for from, want := range map[string]int{"stranger": http.StatusForbidden, "peer": http.StatusBadRequest} {
		r, w := httptest.NewRequest(http.MethodPost, packetRoute, strings.NewReader(strings.Repeat("x", maxPacket+1))), httptest.NewRecorder()
		r.Header.Set(fromHeader, from)
		c.ServeHTTP(w, r)
		assert.Equal(t, want, w.Code)
	}
	assert.ErrorIs(t, c.Send("stranger", []byte{1}), errNoPeer)
}
