package vigiltest_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestAPublishedNameFollowsTheNodesWithALag(t *testing.T) {
	net := fixedDelay()
	pods := func() []vigil.Addr {
		addrs, err := net.Host("client").Resolve("pods")
		require.NoError(t, err)
		return addrs
	}
	receiveAt(t, net, "a")
	stopB, err := net.Host("b").Listen(func(vigil.Addr, []byte) {})
	require.NoError(t, err)
	net.Publish("pods", 5*time.Second)

	receiveAt(t, net, "c")
	net.Crash("a")
	stopB()
	net.Run(5*time.Second - 1)
	assert.Equal(t, []vigil.Addr{"a", "b"}, pods())
	net.Run(1)
	assert.Equal(t, []vigil.Addr{"c"}, pods())
}

func TestPacketsToAPublishedNameGoToEachNodeInTurn(t *testing.T) {
	net := fixedDelay()
	net.Publish("pods", 0)
	sendText(t, net, "client", "pods", "nobody is there")
	atA, atB := receiveAt(t, net, "a"), receiveAt(t, net, "b")
	net.Run(time.Second)
	sendText(t, net, "client", "pods", "hello")
	sendText(t, net, "client", "pods", "hello")
	net.Run(time.Second)
	assert.Equal(t, []string{"client: hello"}, senderAndText(atA))
	assert.Equal(t, []string{"client: hello"}, senderAndText(atB))
}

func TestNodesFindEachOtherThroughAPublishedName(t *testing.T) {
	c := vigiltest.NewCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(5), func(cfg vigil.Config) (*ttl.Detector, error) {
		return ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: []vigil.Addr{"pods"}}})
	})
	c.Publish("pods", 2*time.Second)
	c.GiveEvidence()
	c.StartAll(time.Second)
	c.Settle(30*time.Second, 10*time.Second)
}
