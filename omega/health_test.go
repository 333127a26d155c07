package omega_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

var errBroken = errors.New("broken")

// withHealth gives each node that starts a Health, and returns them by ID.
func (c *cluster) withHealth() map[vigil.ID]*vigil.Health {
	health := map[vigil.ID]*vigil.Health{}
	c.configure = func(cfg *vigil.Config, _ *omega.Options) {
		cfg.Health = vigil.NewHealth(cfg.Clock)
		health[cfg.ID] = cfg.Health
	}
	return health
}

func TestADeadlockedLeaderHandsOverAndDoesNotTakeTheLeadBack(t *testing.T) {
	forEachSetUp(t, algorithms, 2, func(t *testing.T, o omega.Options) {
		var log bytes.Buffer
		c := newMesh(t, 3, o)
		health := c.withHealth()
		c.logTo(&log)
		leader, followers := c.startAndElect()
		loop := health[leader].Watchdog("loop", 2*time.Second)
		c.Run(2100 * ms)
		next := c.settle(0)
		assert.Contains(t, followers, next)
		assert.Contains(t, log.String(), `reason="this node is unhealthy"`)
		if o.Algorithm != omega.FewestRestarts {
			seen, _ := c.Node(next).View().Member(leader)
			assert.Equal(t, vigil.Trusted, seen.Status)
			assert.Equal(t, vigil.ReasonUnhealthy, seen.Reason)
			assert.NotContains(t, c.Node(next).Candidates(), leader)
		}

		named := c.recordLeaders(c.Topology.Nodes...)
		loop.Stop()
		c.Run(10 * time.Second)
		assert.Equal(t, []vigil.ID{next}, *named)
		seen, _ := c.Node(next).View().Member(leader)
		assert.Equal(t, vigil.ReasonNone, seen.Reason)
	})
}

func TestAnUnhealthyNodeLeadsWhileNoEligibleOneIsHealthy(t *testing.T) {
	forEachSetUp(t, algorithms, 3, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 4, o)
		health := c.withHealth()
		leader, followers := c.startAndElect()
		named := c.recordLeaders(c.Topology.Nodes...)
		c.Node(followers[0]).SetEligible(false)
		for _, id := range []vigil.ID{followers[1], followers[2], leader} {
			health[id].Set("db", errBroken)
			c.Run(time.Second)
		}
		assert.Equal(t, []vigil.ID{leader}, *named, "a fault that all share moves nothing")
		if o.Algorithm != omega.FewestRestarts {
			assert.ElementsMatch(t, c.except(followers[0]), c.Node(leader).Candidates())
		}

		health[followers[2]].Set("db", nil)
		c.Run(timeout)
		assert.Equal(t, followers[2], c.settle(50*ms))

		c.Crash(followers[2])
		assert.Contains(t, []vigil.ID{leader, followers[1]}, c.settle(2*timeout))
	})
}

func TestHealthCostsAHealthyNodeNoBytes(t *testing.T) {
	bytesSent := func(c *cluster) uint64 {
		leader, _ := c.startAndElect()
		c.Run(10 * time.Second)
		return c.Node(leader).Stats().BytesSent
	}
	with := newMesh(t, 3, omega.Options{Quorum: 2})
	with.withHealth()
	assert.Equal(t, bytesSent(newMesh(t, 3, omega.Options{Quorum: 2})), bytesSent(with))
}

func TestWhateverTheChecksDidAllComeToNameAHealthyLeaderIfThereIsOne(t *testing.T) {
	proptest.Check(t, 40, func(t *rapid.T) {
		nodes := rapid.IntRange(2, 5).Draw(t, "nodes")
		o := omega.Options{Algorithm: rapid.SampledFrom(algorithms).Draw(t, "algorithm"), Preempt: rapid.Bool().Draw(t, "preempt")}
		if o.Algorithm != omega.FewestRestarts && rapid.Bool().Draw(t, "quorum") {
			o.Quorum = nodes/2 + 1
		}
		c := newCluster(t, vigiltest.NewNetwork(rapid.Uint64().Draw(t, "seed")), vigiltest.Clique(nodes), o)
		health := c.withHealth()
		c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 30 * ms, Loss: 0.2})
		c.StartAll(interval)
		results := map[vigil.ID]error{}
		for range rapid.IntRange(1, 10).Draw(t, "changes") {
			id := rapid.SampledFrom(c.Topology.Nodes).Draw(t, "node")
			if rapid.IntRange(0, 4).Draw(t, "restart") == 0 {
				c.Start(id)
			}
			results[id] = rapid.SampledFrom([]error{errBroken, errBroken, nil}).Draw(t, "result")
			health[id].Set("db", results[id])
			c.Run(time.Duration(rapid.IntRange(0, 1000).Draw(t, "wait")) * ms)
		}
		c.SetChannel(vigiltest.LAN())
		c.Run(10 * time.Second)
		leader := c.settle(0)
		someAreHealthy := slices.ContainsFunc(c.Topology.Nodes, func(id vigil.ID) bool { return results[id] == nil })
		require.Equal(t, someAreHealthy, results[leader] == nil, "%s leads", leader)
	})
}
