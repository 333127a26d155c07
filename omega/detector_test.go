package omega_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestStartNamesTheBadSetting(t *testing.T) {
	holding := func(record string) omega.Store {
		s := new(vigiltest.Store)
		require.NoError(t, s.Save(t.Context(), []byte(record)))
		return s
	}
	for want, o := range map[string]omega.Options{
		"Options.Algorithm is 3":                           {Algorithm: 3},
		"Options.Members is empty":                         {Algorithm: omega.LeastSuspectedFixed},
		"Options.Members lacks this node":                  {Members: []vigil.ID{"n1"}},
		"Options.Members has 65":                           {Members: vigiltest.Nodes(65).Nodes},
		"Options.Quorum is -1":                             {Quorum: -1},
		"Options.Quorum is 65":                             {Quorum: 65},
		"Options.Quorum is 3: use 1 to 2":                  {Quorum: 3, Members: []vigil.ID{"n0", "n1", "n1"}},
		"Options.Quorum is 2, but FewestRestarts":          {Quorum: 2, Algorithm: omega.FewestRestarts},
		"Options.MaxTimeout":                               {MaxTimeout: ms},
		"Options.Store cannot be used: its record is dam":  {Store: holding("\x01\x01")},
		"Options.Store cannot be used: its record has ver": {Store: holding("\x02")},
	} {
		_, err := omega.Start(vigiltest.NewNetwork(1).Config("n0", "n1"), &o)
		assert.ErrorContains(t, err, "omega: "+want)
	}
	_, err := omega.Start(vigiltest.NewNetwork(1).Config("n0", vigiltest.Nodes(65).Nodes...), nil)
	assert.ErrorContains(t, err, "omega: Config.Peers names 64 other nodes")
	_, err = omega.Start(vigil.Config{}, nil)
	assert.ErrorContains(t, err, "omega: Config.ID")
}

func TestLeadRunsOnOneNodeFromAColdStartThroughAFailover(t *testing.T) {
	forEachInBubble(t, 5, func(t *testing.T, c *cluster) {
		c.StartAll(0)
		var hosts sync.WaitGroup
		var calls atomic.Int32
		for _, id := range c.Topology.Nodes {
			d := c.Node(id)
			hosts.Go(func() {
				assert.ErrorIs(t, d.Lead(t.Context(), func(ctx context.Context) {
					calls.Add(1)
					<-ctx.Done()
				}), vigil.ErrClosed)
			})
		}
		c.Run(timeout)
		assert.Zero(t, calls.Load(), "in the opening wait")
		leader := c.settle(interval)
		assert.EqualValues(t, 1, calls.Load())
		for _, id := range c.Topology.Nodes {
			assert.Zero(t, c.Node(id).Stats().Suspicions)
		}
		c.Crash(leader)
		c.settle(700 * ms)
		assert.EqualValues(t, 2, calls.Load())
		for _, id := range c.Running() {
			c.Crash(id)
		}
		hosts.Wait()
	})
}

func TestWorkThatReturnsIsCalledOnceATerm(t *testing.T) {
	forEachInBubble(t, 1, func(t *testing.T, c *cluster) {
		d := c.Start("n0")
		require.Error(t, d.Lead(t.Context(), nil))
		var calls atomic.Int32
		go func() { _ = d.Lead(t.Context(), func(context.Context) { calls.Add(1) }) }()
		for term := range int32(3) {
			c.Run(time.Second)
			assert.Equal(t, term+1, calls.Load())
			d.SetEligible(false)
			d.SetEligible(true)
		}
	})
}

func TestRecordedPacketsReviveNobody(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for name, meanwhile := range map[string]func(c *cluster, listener vigil.ID){
			"at once":                      func(*cluster, vigil.ID) {},
			"after the node is forgotten":  func(c *cluster, _ vigil.ID) { c.Run(11 * time.Minute) },
			"after the listener restarted": func(c *cluster, listener vigil.ID) { c.Start(listener) },
		} {
			c := newMesh(t, 2, o)
			ring := keyring(t, key(1))
			c.configure = func(cfg *vigil.Config, _ *omega.Options) {
				cfg.Keyring, cfg.Peers[0].ID = ring, ""
			}
			recorded := c.record("n0", "n1")
			c.Start("n1").SetEligible(false)
			for range 5 { // lives of the node that is to die
				c.Start("n0")
				c.Run(time.Second)
			}
			c.Crash("n0")
			c.Node("n1").SetEligible(true)
			c.settle(2 * timeout)
			meanwhile(c, "n1")
			for _, packet := range *recorded {
				c.Inject("n0", "n1", packet)
				c.Run(interval)
				require.NotEqual(t, vigil.Trusted, c.Node("n1").Status("n0"), name)
			}
			assert.GreaterOrEqual(t, c.Node("n1").Stats().Dropped.Stale, uint64(max(len(*recorded), 20)), name)
		}
	})
}

func TestRecordedPacketsDoNotMisleadANewListenerAmongOthers(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		recorded := c.record("n0", "n2")
		dead, _ := c.open()
		require.Equal(t, vigil.ID("n0"), dead)
		c.Crash(dead)
		c.store("n2").Wipe()
		c.Crash("n2")
		c.Run(time.Second)
		c.store("n2").Wipe()
		c.Start("n2")
		leader := c.settle(2 * interval)
		named := c.watch("n1", "n2")
		for _, packet := range *recorded {
			c.Inject(dead, "n2", packet)
			c.Run(interval)
		}
		assert.Equal(t, []vigil.ID{leader}, *named)
	})
}

func quietCluster(t testing.TB, nodes int, o omega.Options, sealed bool) *cluster {
	c := newMesh(t, nodes, o)
	if sealed {
		ring := keyring(t, key(1))
		c.configure = func(cfg *vigil.Config, _ *omega.Options) { cfg.Keyring = ring }
	}
	c.StartAll(interval)
	c.Run(3 * time.Second)
	return c
}

func TestQuietHeartbeatsAllocateNothing(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for _, sealed := range []bool{false, true} {
			c := quietCluster(t, 5, o, sealed)
			saves := c.store("n1").Saves()
			assert.Zero(t, testing.AllocsPerRun(50, func() { c.Run(interval) }), "sealed: %v", sealed)
			assert.Zero(t, testing.AllocsPerRun(50, func() { c.Node("n1").Leader() }))
			assert.Equal(t, saves, c.store("n1").Saves())
		}
	})
}

func BenchmarkQuietHeartbeat(b *testing.B) {
	for _, nodes := range []int{5, 64} {
		b.Run(fmt.Sprint(nodes, " nodes"), func(b *testing.B) {
			c := quietCluster(b, nodes, omega.Options{}, false)
			for b.Loop() {
				c.Run(interval)
			}
			stats := c.Node("n0").Stats()
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*nodes*(nodes-1)), "ns/packet")
			b.ReportMetric(float64(stats.BytesSent)/float64(stats.PacketsSent), "bytes/packet")
		})
	}
}
