package suite

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// These cases show that what one link has learnt, or still has cached, delays no other verdict.

// prompt is 2.5 Timeouts: the bound on knowing of a crash, at any age.
const prompt = 5 * second

// takeOffline cuts a node off for a time, and lets the cluster recover for as long.
func takeOffline(c *cluster, id vigil.ID, d time.Duration) {
	c.Partition([]vigil.ID{id})
	c.Run(d)
	c.Heal()
	c.Run(d)
}

// teachLongTimeouts gives all of a node's links timeouts of more than 20 s.
func teachLongTimeouts(t *testing.T, c *cluster, id vigil.ID) {
	t.Helper()
	for range 5 {
		takeOffline(c, id, 25*second) // a longer outage would teach a steady link nothing
	}
	c.Settle(10*second, second)
	for _, link := range c.Node(id).Stats().Links {
		require.Greater(t, link.Timeout, 20*second, "the link to %s", link.ID)
	}
}

// timeUntil returns how long it takes until all the observers give a member the status.
func timeUntil(t *testing.T, c *cluster, member vigil.ID, status vigil.Status, observers ...vigil.ID) time.Duration {
	t.Helper()
	took, ok := c.RunUntil(20*minute, func() bool {
		for _, id := range observers {
			if c.Node(id).Status(member) != status {
				return false
			}
		}
		return true
	})
	require.True(t, ok, "%s never became %v", member, status)
	t.Logf("%s was %v after %v", member, status, took)
	return took
}

func (s suite) TestOneNodesOutagesDoNotDelayAnothersCrash(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Clique(3))
	for range 5 {
		takeOffline(c, "n2", 20*second)
	}
	c.Crash("n1")
	assert.Less(t, timeUntil(t, c, "n1", vigil.Suspected, "n0", "n2"), prompt)
}

func (s suite) TestHoursOfOutagesLeaveDetectionPrompt(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Nodes(8), withSeeds("n0"))
	random := rand.New(rand.NewPCG(1, 2))
	for c.Now() < 3*time.Hour {
		takeOffline(c, "n7", time.Duration(random.Int64N(int64(5*minute))))
	}
	c.Settle(minute, 10*second)

	neighbour := c.Node("n7").Stats().Links[0].ID
	c.Crash(neighbour)
	assert.Less(t, timeUntil(t, c, neighbour, vigil.Suspected, c.Running()...), prompt)
	c.Crash("n7")
	assert.Less(t, timeUntil(t, c, "n7", vigil.Suspected, c.Running()...), 40*second)
}

// staleShortcut returns a ring of seven with a shortcut from n0 to n3. The shortcut's links
// have learnt long timeouts, and have just gone silent again, so n0 keeps a stale table that
// has n3 nearer than any other does.
func (s suite) staleShortcut(t *testing.T, with ...option) *cluster {
	topology := vigiltest.Ring(7)
	topology.Nodes = append(topology.Nodes, "shortcut")
	topology.Edges = append(topology.Edges, [2]vigil.ID{"n0", "shortcut"}, [2]vigil.ID{"shortcut", "n3"})
	c := s.settledCluster(t, topology, with...)
	teachLongTimeouts(t, c, "shortcut")
	require.Equal(t, 2, requireMember(t, c.Node("n0"), "n3").Hops)
	c.Partition([]vigil.ID{"shortcut"})
	return c
}

var ringWithoutN3 = []vigil.ID{"n0", "n1", "n2", "n4", "n5", "n6"}

// requireNoEventAbout runs until long after the shortcut's links have timed out.
func requireNoEventAbout(t *testing.T, c *cluster, member vigil.ID, allowed vigil.Status) {
	t.Helper()
	seen := collectEvents(c, ringWithoutN3...)
	c.Run(2 * minute)
	for _, e := range *seen {
		require.True(t, e.ID != member || e.Status == allowed, "%+v", e)
	}
	require.Zero(t, sumStats(c, idConflicts))
}

func (s suite) TestACrashOutvotesAStaleTable(t *testing.T) {
	c := s.staleShortcut(t, withRetention(4*second))
	c.Crash("n3")
	assert.Less(t, timeUntil(t, c, "n3", vigil.Suspected, ringWithoutN3...), prompt)
	requireNoEventAbout(t, c, "n3", vigil.Unknown)
}

func (s suite) TestALeaveOutvotesAStaleTableBeyondRetention(t *testing.T) {
	c := s.staleShortcut(t, withRetention(4*second))
	c.Stop("n3")
	assert.Less(t, timeUntil(t, c, "n3", vigil.Left, ringWithoutN3...), 100*ms)
	requireNoEventAbout(t, c, "n3", vigil.Unknown)
}

func (s suite) TestRestartsOutvoteAStaleTable(t *testing.T) {
	for _, restarts := range []int{1, 12} { // the latter is more than a node keeps reports for
		c := s.staleShortcut(t)
		for range restarts {
			c.Start("n3")
			c.Run(500 * ms)
		}
		c.Run(prompt - 500*ms)
		epoch := requireMember(t, c.Node("n3"), "n3").Epoch
		for _, id := range ringWithoutN3 {
			seen := requireMember(t, c.Node(id), "n3")
			assert.Equal(t, epoch, seen.Epoch, "at %s", id)
			assert.Equal(t, vigil.Trusted, seen.Status, "at %s", id)
		}
		requireNoEventAbout(t, c, "n3", vigil.Unknown)
	}
}

func (s suite) TestNewMetadataOutvotesAStaleTable(t *testing.T) {
	c := s.staleShortcut(t)
	require.NoError(t, c.Node("n3").SetMeta("draining"))
	c.Run(100 * ms)
	for _, id := range ringWithoutN3 {
		assert.Equal(t, "draining", requireMember(t, c.Node(id), "n3").Meta, "at %s", id)
	}
}

func (s suite) TestAnUpdateJustBeforeACrashRefutesNothing(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Clique(3))
	teachLongTimeouts(t, c, "n2")
	c.SetLink("n1", "n2", vigiltest.Channel{Delay: 3 * second}) // it arrives after n0 has timed n1 out
	c.CutOneWay("n1", "n0")
	require.NoError(t, c.Node("n1").SetMeta("last words"))
	c.Run(20 * ms)
	c.Crash("n1")
	assert.Less(t, timeUntil(t, c, "n1", vigil.Suspected, "n0"), prompt)
}

// The report and its refutation must each go nearly all the way round: 78 hops of 40 ms.
func (s suite) TestAFailedLinkWithALongDetourSuspectsNobody(t *testing.T) {
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Ring(40))
	c.SetChannel(vigiltest.Channel{Delay: 40 * ms})
	c.StartAll(second)
	c.Settle(20*second, 10*second)
	c.Record()
	c.Cut("n0", "n1")
	c.Run(30 * second)
	requireNoFalsePositives(t, c)
}

func (s suite) TestAWakingNodeRevivesNobody(t *testing.T) {
	for _, topology := range []vigiltest.Topology{vigiltest.Clique(4), vigiltest.Ring(6)} {
		c := s.settledCluster(t, topology)
		c.Suspend("n0", minute)
		c.Run(10 * second)
		c.Crash("n1")
		c.Run(10 * second)
		seen := collectEvents(c, c.Running()[1:]...)
		c.Run(minute)
		for _, e := range *seen {
			assert.NotEqual(t, vigil.ID("n1"), e.ID, "%+v", e)
		}
		c.Settle(0, second)
	}
}

func (s suite) TestNodesThatLeaveTogetherAreAllLeft(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Nodes(24), withSeeds("n0"))
	stay, leave := c.Topology.Nodes[20:], c.Topology.Nodes[:20]
	seen := collectEvents(c, stay...)
	for _, id := range leave {
		c.Stop(id)
	}
	c.Run(minute)
	require.Len(t, *seen, len(stay)*len(leave))
	for _, e := range *seen {
		assert.Equal(t, vigil.Left, e.Status, "%+v", e)
	}
}

func (s suite) TestAPausedMemberThatIsKilledIsNeverShownAsResumed(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	net.GiveEvidence()
	c := s.newCluster(t, net, vigiltest.Nodes(8), withSeeds("n0"), func(_ *vigil.Config, o *options) { o.MaxPause = minute })
	c.StartAll(second)
	c.Settle(9*second, 5*second)
	c.Freeze("n7", minute)
	c.Run(5 * second)
	seen := collectEvents(c, c.Running()[:7]...)
	c.Kill("n7")
	c.Run(5 * second)
	require.Len(t, *seen, 7)
	for _, e := range *seen {
		assert.Equal(t, vigil.ReasonExited, e.Reason, "%+v", e)
	}
}
