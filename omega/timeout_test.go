package omega_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestSlowNodesDisturbNobody(t *testing.T) {
	forEach(t, leastSuspected, func(t *testing.T, o omega.Options) {
		o.Quorum = 6
		for seed := range quickOrLong[uint64](1, 20) {
			o.Direct = seed%2 == 1
			c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(10), o)
			leader, followers := c.startAndElect()
			slow := followers[:2]
			healthy := c.except(slow...)
			named := c.recordLeaders(healthy...)
			for _, id := range slow {
				c.Slow(id, 2*time.Second, 8*time.Second)
			}
			c.Run(quickOrLong(20*time.Second, 5*time.Minute))
			for _, id := range slow {
				assert.Greater(t, c.Node(id).Stats().Lag, 1500*ms)
				c.Slow(id, 0, 0)
			}
			for _, id := range healthy {
				stats := c.Node(id).Stats()
				assert.Zero(t, stats.Suspicions)
				assert.Less(t, stats.Lag, interval)
			}
			c.Run(10 * time.Second)
			assert.Equal(t, []vigil.ID{leader}, *named)
			assert.Equal(t, leader, c.settle(0))
		}
	})
}

func TestClockStepsChangeNothing(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.startAndElect()
		events := []*[]vigil.Event{c.recordEvents(followers[0]), c.recordEvents(followers[1]), c.recordEvents(leader)}
		for _, step := range []time.Duration{time.Hour, -2 * time.Hour} {
			for _, id := range c.Topology.Nodes {
				c.StepClock(id, step)
				require.Equal(t, leader, c.settle(0))
			}
		}
		for _, e := range events {
			assert.Empty(t, *e)
		}

		for _, id := range followers {
			c.Node(id).SetEligible(false)
		}
		c.StepClock(leader, -365*24*time.Hour)
		c.Start(leader)
		assert.Equal(t, leader, c.settle(timeout+15*ms))
	})
}

func TestDuplicatesTeachNothing(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 20 * ms, Duplicate: 4})
		leader, followers := c.startAndElect()
		c.Run(quickOrLong(time.Minute, 10*time.Minute))
		c.Freeze(leader, 2*interval)
		assert.Equal(t, leader, c.settle(0))
		d := c.Node(followers[0])
		assert.Equal(t, timeout, timeoutFor(t, d, leader))
		assert.Zero(t, d.Stats().Mistakes+d.Stats().Suspicions+d.Stats().DuplicateIDs)
		assert.Greater(t, d.Stats().Dropped.Stale, d.Stats().PacketsReceived*3/4)
	})
}

func TestAPausedFollowerBlamesNobody(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.startAndElect()
		c.deafen(followers[0]) // as when its socket's buffer overflows
		c.Freeze(followers[0], time.Minute)
		c.After(time.Minute, c.Heal)
		assert.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 2*time.Minute))
		stats := c.Node(followers[0]).Stats()
		assert.Zero(t, stats.Suspicions)
		assert.EqualValues(t, 1, stats.Stalls)
	})
}

func TestNodesMayDifferInInterval(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		c.configure = func(cfg *vigil.Config, _ *omega.Options) {
			if cfg.ID == "n0" {
				cfg.Interval = time.Second
			}
		}
		c.StartAll(0)
		c.Run(10 * time.Second)
		c.Node("n1").SetEligible(false)
		c.Node("n2").SetEligible(false)
		assert.Equal(t, vigil.ID("n0"), vigiltest.SettleLeader(c.Cluster, time.Second, time.Minute))
		assert.Zero(t, c.Node("n1").Stats().Mistakes)
	})
}

func TestAPauseThatRecursRaisesATimeoutAndLeavesAFloor(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		for limit, raised := range map[time.Duration]time.Duration{0: time.Second, 600 * ms: 600 * ms} {
			o.MaxTimeout = limit
			c := newMesh(t, 2, o)
			leader, followers := c.startAndElect()
			d := c.Node(followers[0])
			d.SetEligible(false)
			for range 2 {
				c.Freeze(leader, 800*ms)
				c.Run(3 * time.Second)
			}
			assert.EqualValues(t, 2, d.Stats().Mistakes)
			assert.InDelta(t, raised, timeoutFor(t, d, leader), float64(interval))

			c.Run(15 * time.Minute)
			floor := timeout + timeout/128
			assert.Equal(t, floor+floor/128, timeoutFor(t, d, leader))

			d = c.Start(followers[0])
			c.Run(time.Second)
			assert.Equal(t, timeout+2*(timeout/32)+interval/10, timeoutFor(t, d, leader), "the floor is saved, and incarnation 2 adds a step")
		}
	})
}

func TestVerdictsFollowTheTimers(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 4, o)
		c.Start("n0")
		c.Run(time.Second)
		d := c.Start("n1")
		d.SetEligible(false)
		c.Start("n2")
		assert.Equal(t, vigil.Unknown, d.Status("n3"))
		c.Run(time.Second)
		follower, absent := vigil.Trusted, vigil.Suspected
		if o.Algorithm == omega.FewestRestarts {
			follower, absent = vigil.Unknown, vigil.Unknown
		}
		assert.Equal(t, []vigil.Status{vigil.Trusted, vigil.Trusted, follower, absent},
			[]vigil.Status{d.Status("n0"), d.Status("n1"), d.Status("n2"), d.Status("n3")})

		c.Crash("n0")
		c.Run(time.Second)
		events := c.recordEvents("n1")
		c.Stop("n2")
		c.Run(10 * ms)
		require.Len(t, *events, 1)
		assert.Equal(t, vigil.Trusted, (*events)[0].Was)
		assert.Equal(t, vigil.Suspected, d.Status("n0"))
		assert.Equal(t, vigil.Left, d.Status("n2"))
	})
}
