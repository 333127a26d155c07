package suite

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func (s suite) TestAClusterFormsFromSeedsStaysQuietAndSeesACrash(t *testing.T) {
	for _, size := range []int{16, 64, 256, 1024} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			if size > 64 && !long {
				t.Skip("set VIGIL_LONG=1 for this one")
			}
			c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(size), withSeeds("n0", "n1"))
			c.StartAll(second)
			formed := second + c.Settle(9*second, 10*second)
			quiet := peakByteRate(c, minute)
			assert.LessOrEqual(t, quiet, quietByteRate)
			for _, id := range c.Running() {
				require.LessOrEqual(t, len(c.Node(id).Stats().Links), 4, "%s is a hub", id)
			}

			c.Record()
			var known []time.Duration
			for _, victim := range c.Topology.Nodes[:7] {
				c.Run(phaseShift)
				c.Crash(victim)
				known = append(known, c.Settle(3*second, 3*second))
			}
			assert.LessOrEqual(t, median(known), 2300*ms)
			requireNoFalsePositives(t, c)
			t.Logf("exact after %v; at most %.0f B/s; a crash known to all after %v (median)", formed, quiet, median(known))
		})
	}
}

// sharedCore is a channel whose packets all wait in one queue, as they do when a
// whole cluster runs on one busy machine.
func sharedCore(perPacket time.Duration) vigiltest.Channel {
	var free time.Duration
	return vigiltest.Channel{Shape: func(now time.Duration, _ []byte) (time.Duration, bool) {
		free = max(free, now)
		if free-now > 10*second {
			return 0, true
		}
		free += perPacket
		return free - now, false
	}}
}

func (s suite) TestAStarvedClusterFormsRatherThanCollapses(t *testing.T) {
	skipIfShort(t)
	for _, perPacket := range []time.Duration{200 * time.Microsecond, 500 * time.Microsecond} { // at rest, 4% and 10% busy
		c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(50), withSeeds("n0", "n1", "n2", "n3", "n4"))
		c.SetChannel(sharedCore(perPacket))
		c.StartAll(0)
		formed := c.Settle(2*minute, minute)
		t.Logf("at %v a packet: formed after %v and %d packets", perPacket, formed, sumStats(c, packetsSent))
		assert.LessOrEqual(t, peakByteRate(c, 10*second), quietByteRate)
	}
}

func (s suite) TestListingEveryNodeAsASeedMakesNoClique(t *testing.T) {
	topology := vigiltest.Nodes(40)
	var seeds []vigil.Addr
	for _, id := range topology.Nodes {
		seeds = append(seeds, vigil.Addr(id))
	}
	c := s.newCluster(t, vigiltest.NewNetwork(1), topology, withSeeds(seeds...))
	c.StartAll(0)
	c.Run(second)
	assert.Less(t, sumStats(c, func(stats vigil.Stats) uint64 { return uint64(len(stats.Links)) }), uint64(40*20))
	c.Settle(second, 2*minute)
	assert.LessOrEqual(t, peakByteRate(c, minute), quietByteRate)
}

func (s suite) TestPeersCarryAJoiningClusterAcrossASparseNetwork(t *testing.T) {
	line := vigiltest.Line(8)
	c := s.newCluster(t, vigiltest.NewNetwork(1), line, withSeeds("n0"))
	for i, a := range line.Nodes {
		for _, b := range line.Nodes[min(i+2, 8):] {
			c.Cut(a, b)
		}
	}
	c.StartAll(second)
	c.Settle(second, 10*minute)
}

func (s suite) TestWaitJoinedReturnsOnceAPeerOrSeedAnswers(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(3), withSeeds("n0"))
	early, closed := c.Start("n1"), c.Start("n2")
	c.Run(minute)
	require.ErrorIs(t, early.WaitJoined(ended), context.Canceled)
	c.Stop("n2")
	require.ErrorIs(t, closed.WaitJoined(t.Context()), vigil.ErrClosed)

	c.Cut("n0", "n1")
	seed := c.Start("n0")
	c.Run(100 * ms)
	require.NoError(t, seed.WaitJoined(ended), "a seed that is its own only seed founds the cluster")
	c.Heal()
	c.Run(1100 * ms)
	require.NoError(t, early.WaitJoined(ended))

	unanswered := s.mustStart(t, c.Config("a", "silent"), &options{Join: &vigil.Join{}})
	cfg := c.Config("b")
	cfg.Peers = []vigil.Peer{{Addr: "b"}}
	alone := s.mustStart(t, cfg, nil)
	c.Run(second)
	require.Error(t, unanswered.WaitJoined(ended))
	require.NoError(t, alone.WaitJoined(ended))
}

func (s suite) TestOneLiveSeedAmongTwoHundredIsFoundAtOnce(t *testing.T) {
	var seeds []vigil.Addr
	for i := range 199 {
		seeds = append(seeds, vigil.Addr(fmt.Sprint("hole", i)))
	}
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(2), withSeeds(append(seeds, "n1")...))
	c.Start("n0")
	c.Run(minute)
	c.Start("n1")
	c.Settle(2*second, 5*minute)
	assert.Less(t, peakByteRate(c, 10*minute), 1000.0, "the dead seeds are dialled slowly once joined")
}

func (s suite) TestANewcomerKnowsTheClusterWhenWaitJoinedReturns(t *testing.T) {
	const old = 20
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	topology := vigiltest.Nodes(old + 10)
	fewOld := []vigil.Addr{"n0", "nobody"}
	for _, id := range topology.Nodes[old:] {
		fewOld = append(fewOld, vigil.Addr(id))
	}
	for name, seedsOf := range map[string]func(vigil.ID) []vigil.Addr{
		"a name for all": func(vigil.ID) []vigil.Addr { return []vigil.Addr{"pods"} },
		"a list of the newcomers, a dead seed and an old one": func(vigil.ID) []vigil.Addr { return fewOld },
		"a balancer": func(vigil.ID) []vigil.Addr { return []vigil.Addr{"lb"} },
		"a newcomer": func(id vigil.ID) []vigil.Addr {
			if id == "n20" {
				return fewOld
			}
			return []vigil.Addr{"n20"}
		},
	} {
		for seed := range uint64(3) {
			net := vigiltest.NewNetwork(seed)
			net.GiveEvidence()
			net.Publish("pods", 0)
			c := s.newCluster(t, net, topology, func(cfg *vigil.Config, opts *options) {
				opts.Join = &vigil.Join{Seeds: seedsOf(cfg.ID)}
				if slices.Index(topology.Nodes, cfg.ID) < old {
					opts.Join.Seeds = []vigil.Addr{"n0"}
				}
			})
			c.Balance("lb", vigiltest.Balancer{Backends: topology.Nodes})
			for _, id := range topology.Nodes[:old] {
				c.Start(id)
			}
			c.Run(3 * second)
			c.StartAll(0)

			waiting := slices.Clone(topology.Nodes[old:])
			_, allJoined := c.RunUntil(3*second, func() bool {
				waiting = slices.DeleteFunc(waiting, func(id vigil.ID) bool {
					if c.Node(id).WaitJoined(ended) != nil {
						return false
					}
					require.Subset(t, c.Node(id).View().Trusted(), topology.Nodes[:old], "%s, seed %d: at %s", name, seed, id)
					return true
				})
				return len(waiting) == 0
			})
			require.True(t, allJoined, "%s: %v", name, waiting)
		}
	}
}

func (s suite) TestTheFirstNodesWaitForASeedThatIsDownOnlyForATimeout(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	joinTime := func(seeds ...vigil.Addr) time.Duration {
		c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(2), withSeeds(seeds...))
		c.StartAll(0)
		took, _ := c.RunUntil(minute, func() bool { return c.Node("n0").WaitJoined(ended) == nil && c.Node("n1").WaitJoined(ended) == nil })
		return took
	}
	assert.Less(t, joinTime("n0", "n1"), 100*ms)
	assert.InDelta(t, 2.2, joinTime("n0", "n1", "down").Seconds(), 0.2)
}

func (s suite) TestANameForAllNodesCostsAboutAsMuchAsAList(t *testing.T) {
	bytesSent := func(stats vigil.Stats) uint64 { return stats.BytesSent }
	cost := func(lag time.Duration, seeds ...vigil.Addr) (coldStart, join float64) {
		net := vigiltest.NewNetwork(1)
		net.Publish("pods", lag)
		c := s.newCluster(t, net, vigiltest.Nodes(32), withSeeds(seeds...))
		c.StartAll(second)
		c.Run(35 * second) // every node has resolved its seeds again
		require.NoError(t, c.Exact())
		before := sumStats(c, bytesSent)
		c.Start("late")
		c.Run(35 * second)
		require.NoError(t, c.Exact())
		return float64(before), float64(sumStats(c, bytesSent) - before)
	}
	listStart, listJoin := cost(0, "n0", "n1", "n2")
	for _, lag := range []time.Duration{0, 2 * second} {
		nameStart, nameJoin := cost(lag, "pods")
		assert.Less(t, nameStart, 1.5*listStart, "with a lag of %v", lag)
		assert.Less(t, nameJoin, 1.1*listJoin, "with a lag of %v", lag)
	}
}
