package suite

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// growingCluster returns a cluster whose nodes have started over the last second.
func (s suite) growingCluster(t *testing.T, net *vigiltest.Network, size int) *cluster {
	c := s.newCluster(t, net, vigiltest.Nodes(size), withSeeds("n0", "n1"))
	c.StartAll(second)
	return c
}

func (s suite) TestAColdStartIsQuickAndCheap(t *testing.T) {
	// These are the bytes that the mean node may send beyond its quiet traffic. Most are records,
	// which cross each of its links, and the packets' headers.
	mostBytes := map[string]map[int]float64{
		"ttl":     {16: 7_500, 64: 17_500},
		"addpath": {16: 12_000, 64: 26_000},
	}
	const lasts = 10 * second
	for size, most := range mostBytes[s.name] {
		c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(size), withSeeds("n0", "n1"))
		sent := countBytes(c)
		c.StartAll(second)
		c.Settle(300*ms, second)
		c.Run(lasts - c.Now())
		cold := *sent
		c.Run(lasts)
		quiet := *sent - cold
		t.Logf("%d nodes: %.0f bytes each", size, (cold-quiet)/float64(size))
		assert.LessOrEqual(t, (cold-quiet)/float64(size), most, "%d nodes", size)
	}
}

// At first most nodes have no link but that with one seed, and the seed's last table has no ring links.
func (s suite) TestLosingASeedDuringAColdStartIsPromptAndCutsNobodyOff(t *testing.T) {
	faults := map[string]func(c *cluster){
		"crash":       func(c *cluster) { c.Crash("n0") },
		"leave":       func(c *cluster) { c.Stop("n0") },
		"failed link": func(c *cluster) { c.Cut("n0", "n1") },
	}
	for name, fault := range faults {
		for i, after := range []time.Duration{0, 100 * ms, 300 * ms, 600 * ms, 1200 * ms} {
			t.Run(fmt.Sprint(name, " after ", after), func(t *testing.T) {
				c := s.growingCluster(t, vigiltest.NewNetwork(uint64(i)), 32)
				c.Run(after)
				events := collectEvents(c)
				fault(c)
				c.Settle(2300*ms, 10*second)
				for _, e := range *events {
					if e.Status == vigil.Suspected {
						require.True(t, name == "crash" && e.ID == "n0", "%s is suspected", e.ID)
					}
				}
			})
		}
	}
}

func (s suite) TestNewMetadataIsNotHeldBackDuringAColdStart(t *testing.T) {
	c := s.growingCluster(t, vigiltest.NewNetwork(1), 32)
	c.Run(500 * ms)
	require.NoError(t, c.Node("n9").SetMeta("ready"))
	c.Run(80 * ms)
	for _, id := range c.Running() {
		assert.Equal(t, "ready", requireMember(t, c.Node(id), "n9").Meta, "at %s", id)
	}
}

func (s suite) TestOneOrTwoJoinsAreNotHeldBack(t *testing.T) {
	c := s.steadyCluster(t, 1, 32, 34)
	c.Run(4 * second)
	for _, id := range c.Topology.Nodes[32:] {
		c.Start(id)
		c.Run(80 * ms)
		for _, other := range c.Running() {
			assert.Equal(t, vigil.Trusted, c.Node(other).Status(id), "%s at %s", id, other)
		}
	}
}

// steadyCluster returns a cluster in which the first of the nodes have run for long enough to have their ring links.
func (s suite) steadyCluster(t *testing.T, seed uint64, running, size int) *cluster {
	c := s.newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Nodes(size), withSeeds("n0", "n1"))
	for _, id := range c.Topology.Nodes[:running] {
		c.Start(id)
	}
	c.Run(6 * second)
	return c
}

// The joins are too far apart to be a burst. Each newcomer replaces its link with a seed, and
// some nodes would hear of its new links only by way of the paused one.
func (s suite) TestAPauseCastsNoSuspicionOnMembersThatHaveJustJoined(t *testing.T) {
	const running, size = 24, 29
	for seed := range uint64(8) {
		c := s.steadyCluster(t, seed, running, size)
		c.Record()
		for i, id := range c.Topology.Nodes[running:] {
			c.Start(id)
			c.Run(300 * ms)
			if i == 2 {
				c.Freeze("n0", 1400*ms)
			}
		}
		c.Settle(2*second, 4*second)
		requireNoFalsePositives(t, c)
	}
}

// No report names the members behind the failed links, so they get the longer hold-down.
func (s suite) TestAPartitionDuringGrowthIsKnownWithinTwoTimeouts(t *testing.T) {
	const running, size = 12, 24
	c := s.steadyCluster(t, 1, running, size)
	for _, id := range c.Topology.Nodes[running:] {
		c.Start(id)
		c.Run(100 * ms)
	}
	c.Partition([]vigil.ID{"n0", "n3", "n4", "n21", "n23"})
	c.Settle(4*second, 5*second)
}
