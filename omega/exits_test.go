package omega_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

func newMeshWithEvidence(t *testing.T, seed uint64, nodes int, o omega.Options) *cluster {
	c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(nodes), o)
	c.GiveEvidence()
	return c
}

func reasonAt(d *omega.Detector, id vigil.ID) vigil.Reason {
	m, _ := d.View().Member(id)
	return m.Reason
}

func TestAllNameTheNextLeaderWithin30msOfAKill(t *testing.T) {
	forEachSetUp(t, openRoster, 3, func(t *testing.T, o omega.Options) {
		var times []time.Duration
		for seed := range quickOrLong[uint64](5, 200) {
			c := newMeshWithEvidence(t, seed, 5, o)
			leader, followers := c.startAndElect()
			c.Run(time.Duration(seed) * 37 * ms % interval)
			c.Kill(leader)
			start := c.Now()
			c.settle(30 * ms)
			times = append(times, c.Now()-start-3*timeout)
			for _, id := range followers {
				require.Equal(t, vigil.ReasonExited, reasonAt(c.Node(id), leader))
			}
		}
		slices.Sort(times)
		t.Logf("quorum %d, direct %v: median %v, longest %v", o.Quorum, o.Direct, times[len(times)/2], slices.Max(times))
	})
}

func TestTheLastSurvivorNeedsNoSecondWitness(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMeshWithEvidence(t, 1, 3, o)
		leader, _ := c.startAndElect()
		for range 2 {
			c.Kill(leader)
			leader = c.settle(30 * ms)
		}
	})
}

func TestALostHostOrAPausedLeaderTakesTheTimeout(t *testing.T) {
	for name, fail := range map[string]func(c *cluster, id vigil.ID){
		"lost":   func(c *cluster, id vigil.ID) { c.Crash(id) },
		"paused": func(c *cluster, id vigil.ID) { c.Freeze(id, time.Minute) },
	} {
		c := newMeshWithEvidence(t, 1, 3, omega.Options{Quorum: 2})
		leader, followers := c.startAndElect()
		d := c.Node(followers[0])
		fail(c, leader)
		c.Run(timeout - interval - ms)
		assert.Equal(t, leader, d.Leader(), name)
		c.Run(2 * interval)
		assert.Contains(t, followers, d.Leader(), name)
		assert.Equal(t, vigil.ReasonSilent, reasonAt(d, leader), name)
	}
}

func TestAFirewallThatRejectsOneLinkSuspectsNobody(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMeshWithEvidence(t, 1, 3, o)
		leader, followers := c.startAndElect()
		c.Reject(leader, followers[0])
		assert.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 10*time.Second))
		for _, id := range c.Topology.Nodes {
			assert.Zero(t, c.Node(id).Stats().Suspicions)
		}
	})
}

func TestEvidenceThatKeepsLyingIsBelievedEverLessAndTeachesNoTimeout(t *testing.T) {
	c := newMeshWithEvidence(t, 1, 3, omega.Options{Quorum: 2})
	c.startAndElect()
	for range 120 {
		c.Reject("n1", "n0")
		c.Reject("n2", "n0")
		c.Run(timeout / 2) // too short for silence to tell
		c.Heal()
		c.Run(time.Second - timeout/2)
	}
	c.settle(0)
	assert.EqualValues(t, 4, c.Node("n1").Stats().Suspicions, "at the start, and after 15, 30 and 60 s more")
	assert.Equal(t, timeout, timeoutFor(t, c.Node("n1"), "n0"))
	assert.Equal(t, vigil.ReasonNone, reasonAt(c.Node("n1"), "n0"))
}

func TestAProxyThatRestartsDeposesNobodyAndSlowsNoLaterVerdict(t *testing.T) {
	for _, slowness := range []time.Duration{1, 4} { // the second leaves less than an Interval for the answer
		forEach(t, algorithms, func(t *testing.T, o omega.Options) {
			c := newMeshWithEvidence(t, 1, 3, o)
			c.configure = func(cfg *vigil.Config, _ *omega.Options) { cfg.Interval, cfg.Timeout = slowness*interval, 2*timeout }
			c.StartAll(0)
			leader := vigiltest.SettleLeader(c.Cluster, time.Minute, 5*time.Second)
			followers := slices.DeleteFunc(c.Running(), func(id vigil.ID) bool { return id == leader })
			for range 30 {
				for _, id := range followers {
					c.Lie(id, leader, vigil.EvidenceExited)
				}
				require.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 1037*ms))
			}
			assert.Zero(t, c.Node(followers[0]).Stats().Suspicions)

			c.Proxy(leader)
			c.Kill(leader)
			c.Run(timeout / 2)
			assert.Equal(t, vigil.Trusted, c.Node(followers[0]).Status(leader))
			c.Run(10 * ms)
			assert.Equal(t, vigil.ReasonExited, reasonAt(c.Node(followers[0]), leader))
		})
	}
}

func TestALeaveIsNoExitAndARestartIsWatchedAnew(t *testing.T) {
	c := newMeshWithEvidence(t, 1, 3, omega.Options{})
	c.startAndElect()
	c.Stop("n2")
	c.Run(time.Second)
	assert.Equal(t, vigil.Left, c.Node("n0").Status("n2"))
	assert.Zero(t, c.Node("n0").Stats().Suspicions)
	for range 3 {
		c.Start("n2")
		c.Run(time.Second)
		require.Equal(t, vigil.Trusted, c.Node("n0").Status("n2"))
		c.Kill("n2")
		c.Run(30 * ms)
		require.Equal(t, vigil.ReasonExited, reasonAt(c.Node("n0"), "n2"))
	}
}

func TestNodesThatNeverStartedOrWereKilledTooAreNotWaitedForAsWitnesses(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMeshWithEvidence(t, 1, 3, o)
		c.Start("n0")
		c.Start("n1")
		c.Kill(c.settle(2 * timeout))
		c.settle(30 * ms)
	})
	c := newMeshWithEvidence(t, 1, 3, omega.Options{})
	leader, followers := c.startAndElect()
	c.Kill(leader)
	c.Kill(followers[0])
	c.settle(30 * ms)
}

// vagueKernel is the transport of another author, which does not say whether an exit is proven.
type vagueKernel struct {
	vigil.Transport
	vigil.Watcher
}

func (k vagueKernel) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	return k.Watcher.Watch(peer, func(e vigil.Evidence) { report(vigil.Evidence{Kind: e.Kind, Err: e.Err}) })
}

func TestAnExitWhoseProofIsUnstatedCountsAtOnce(t *testing.T) {
	c := newMeshWithEvidence(t, 1, 3, omega.Options{})
	c.configure = func(cfg *vigil.Config, _ *omega.Options) {
		cfg.Transport = vagueKernel{cfg.Transport, cfg.Transport.(vigil.Watcher)}
	}
	leader, _ := c.startAndElect()
	c.Proxy(leader)
	c.Kill(leader)
	c.settle(30 * ms)
}
