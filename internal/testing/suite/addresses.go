package suite

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// withWildcardSocket hides the transport's address, as listening on all addresses does.
func withWildcardSocket(cfg *vigil.Config, _ *options) {
	cfg.Transport = struct{ vigil.Transport }{cfg.Transport}
}

func requireOwnAddresses(t *testing.T, c *cluster) {
	t.Helper()
	for _, id := range c.Running() {
		for m := range c.Node(id).View().All() {
			require.Equal(t, vigil.Addr(m.ID), m.Addr, "at %s", id)
		}
	}
}

func (s suite) behindBalancer(t *testing.T, seed uint64, masquerade bool, with ...option) *cluster {
	topology := vigiltest.Nodes(6)
	c := s.newCluster(t, vigiltest.NewNetwork(seed), topology, append(with, withSeeds("lb"))...)
	c.Balance("lb", vigiltest.Balancer{Backends: topology.Nodes, Idle: 30 * second, Masquerade: masquerade})
	c.StartAll(0)
	return c
}

func (s suite) TestNodesWhoseOnlySeedIsABalancerFormOneCluster(t *testing.T) {
	for seed := range uint64(20) {
		c := s.behindBalancer(t, seed, true)
		t.Logf("seed %d: one cluster after %v", seed, c.Settle(8*minute, minute))
		requireOwnAddresses(t, c)
		assert.Zero(t, sumStats(c, func(s vigil.Stats) uint64 { return s.Suspicions }))
	}
}

func (s suite) TestNoNodeKeepsABalancersAddressForItsOwn(t *testing.T) {
	for seed := range uint64(20) {
		for _, with := range []option{withRetention(0), withWildcardSocket} {
			c := s.behindBalancer(t, seed, false, with)
			c.Run(6 * minute)
			requireOwnAddresses(t, c)
		}
	}
}

func (s suite) TestLoopbackNeverReplacesABetterAddress(t *testing.T) {
	for _, with := range []option{withRetention(0), withWildcardSocket} {
		seeds := func(cfg *vigil.Config, opts *options) {
			opts.Join = &vigil.Join{Seeds: []vigil.Addr{"n0"}}
			if cfg.ID == "n2" {
				opts.Join.Seeds = []vigil.Addr{"127.0.0.1:1"}
			}
		}
		c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(3), seeds, with)
		c.Loopback(map[vigil.ID]vigil.Addr{"n1": "127.0.0.1:1", "n2": "127.0.0.1:2"})
		c.Start("n2")
		c.Start("n1")
		c.Run(3 * second) // the local link comes first
		c.Start("n0")
		c.Settle(10*second, 10*second)
		assert.Equal(t, vigil.Addr("n1"), requireMember(t, c.Node("n0"), "n1").Addr)

		seen := collectEvents(c, "n0")
		c.Partition([]vigil.ID{"n0"})
		c.Run(2500 * ms)
		c.Start("n2")
		c.Run(2500 * ms)
		c.Heal()
		c.Settle(10*second, minute)
		for _, e := range *seen {
			assert.True(t, e.ID != "n1" || e.Addr == "n1", "%v", e)
		}
	}
}

func (s suite) TestANodeBehindANATPublishesTheAddressThatWorks(t *testing.T) {
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(7), withSeeds("n0"), func(cfg *vigil.Config, _ *options) {
		cfg.Transport = privateTransport{cfg.Transport, "private " + vigil.Addr(cfg.ID)}
	})
	c.StartAll(second)
	c.Settle(5*second, minute)
	requireOwnAddresses(t, c)
	for _, id := range c.Running() {
		assert.Empty(t, c.Node(id).Stats().Problems)
	}
}

// privateTransport is bound to an address that nobody else can reach.
type privateTransport struct {
	vigil.Transport
	addr vigil.Addr
}

func (p privateTransport) Addr() vigil.Addr { return p.addr }

func (s suite) TestNodesThatABalancerPairsOffForGoodFindEachOtherOverNewConnections(t *testing.T) {
	for _, masquerade := range []bool{false, true} {
		for seed := range uint64(20) {
			net, topology := vigiltest.NewNetwork(seed), vigiltest.Nodes(4)
			net.GiveEvidence()
			c := s.newCluster(t, net, topology, withSeeds("lb"))
			c.Balance("lb", vigiltest.Balancer{Backends: topology.Nodes, Masquerade: masquerade})
			c.StartAll(0)
			c.Settle(20*second, 10*second)
		}
	}
}
