package omega_test

import (
	"bytes"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// startOutsider starts a node that no other lists, on a machine of its own.
func (c *cluster) startOutsider(t *testing.T, id vigil.ID, o omega.Options, log *bytes.Buffer, peers ...vigil.ID) *omega.Detector {
	cfg := c.Config("elsewhere", peers...)
	cfg.ID, cfg.Logger = id, slog.New(slog.NewTextHandler(log, nil))
	d, err := omega.Start(cfg, &o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

// forEachSetUp runs test with and without Direct, and with a quorum where there can be one.
func forEachSetUp(t *testing.T, list []omega.Algorithm, quorum int, test func(t *testing.T, o omega.Options)) {
	forEach(t, list, func(t *testing.T, o omega.Options) {
		for _, o.Direct = range []bool{false, true} {
			o.Quorum = 0
			test(t, o)
			if o.Algorithm != omega.FewestRestarts {
				o.Quorum = quorum
				test(t, o)
			}
		}
	})
}

func TestANewcomerThatNobodyListsLearnsWhoLeadsAndDeposesNobody(t *testing.T) {
	forEachSetUp(t, openRoster, 3, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 4, o)
		leader, followers := c.startAndElect()
		named := c.recordLeaders(c.Topology.Nodes...)
		newcomer := c.startOutsider(t, "a", o, new(bytes.Buffer), c.Topology.Nodes...) // the best of IDs
		var namedByNewcomer []vigil.ID
		newcomer.OnLeader(func(id vigil.ID) { namedByNewcomer = append(namedByNewcomer, id) })
		c.Run(30 * time.Second)
		assert.Equal(t, []vigil.ID{leader}, *named)
		assert.Equal(t, []vigil.ID{"", leader}, namedByNewcomer)
		assert.Zero(t, newcomer.Stats().Suspicions)

		c.Crash(leader)
		c.Run(2 * time.Second)
		assert.NotContains(t, []vigil.ID{"", leader}, newcomer.Leader())
		assert.Equal(t, c.Node(followers[0]).Leader(), newcomer.Leader())
	})
}

func TestANewcomerThatListsOneFollowerHearsTheLeaderThroughIt(t *testing.T) {
	forEach(t, openRoster, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.startAndElect()
		named := c.recordLeaders(c.Topology.Nodes...)
		newcomer := c.startOutsider(t, "a", o, new(bytes.Buffer), followers[0])
		c.Run(30 * time.Second)
		assert.Equal(t, []vigil.ID{leader}, *named)
		assert.Equal(t, leader, newcomer.Leader())
	})
}

func TestRepliesEndWhenTheNewcomerDoes(t *testing.T) {
	c := newMesh(t, 3, omega.Options{})
	c.startAndElect()
	c.startOutsider(t, "a", omega.Options{}, new(bytes.Buffer), c.Topology.Nodes...)
	c.Run(2 * time.Second)
	c.Network.Crash("elsewhere")
	c.Run(2 * timeout)
	assert.InDelta(t, 3*2, c.packetsPerInterval(), 0)
}

func TestASecondProcessWithTheLeadersIDDoesNotLeadAndSaysWhy(t *testing.T) {
	forEachSetUp(t, algorithms, 2, func(t *testing.T, o omega.Options) {
		for _, peers := range [][]vigil.ID{{"n1"}, {"n0", "n1"}} {
			c := newMesh(t, 2, o)
			leader, _ := c.startAndElect()
			require.Equal(t, vigil.ID("n0"), leader)
			named := c.recordLeaders("n0", "n1")

			var log bytes.Buffer
			o := o
			o.Members = c.Topology.Nodes
			second := c.startOutsider(t, leader, o, &log, peers...)
			cancel := second.OnLeader(func(id vigil.ID) { assert.NotEqual(t, leader, id) })
			c.Run(10 * time.Second)
			assert.Equal(t, []vigil.ID{leader}, *named)
			assert.Contains(t, log.String(), "another process is using its ID")

			cancel()
			c.Crash(leader)
			c.Node("n1").SetEligible(false)
			c.Run(3 * time.Second)
			assert.Equal(t, leader, second.Leader(), "it takes part once the first has gone")
			assert.NotContains(t, problems(second), "id_in_use")
		}
	})
}

func TestOfTwoLeadersWithOneIDOneGivesWayWhenTheyMeet(t *testing.T) {
	forEach(t, openRoster, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 2, o)
		leader, _ := c.startAndElect()
		c.Partition([]vigil.ID{"elsewhere"})
		second := c.startOutsider(t, leader, o, new(bytes.Buffer), "n1")
		c.Run(2 * time.Second)
		require.Equal(t, leader, second.Leader())
		c.Heal()
		assert.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 5*time.Second))
		assert.NotEqual(t, leader, second.Leader())
	})
}

func TestReplaysOfItsOwnPastDeposeNoLeader(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 2, o)
		c.configure = func(_ *vigil.Config, o *omega.Options) { o.Store = nil }
		recorded := c.recordPackets("n0", "n1")
		c.startAndElect()
		c.Run(5 * time.Second)
		c.Tap(nil)
		c.Node("n1").SetEligible(false)
		c.Start("n0")
		require.Equal(t, vigil.ID("n0"), c.settle(2*timeout))
		named := c.recordLeaders("n0", "n1")
		for _, packet := range *recorded {
			c.Inject("n1", "n0", packet)
			c.Run(interval)
		}
		assert.Equal(t, []vigil.ID{"n0"}, *named)
	})
}

func TestANewcomerWhoseRepliesComeAfterItsGracePeriodStillYields(t *testing.T) {
	c := newMesh(t, 3, omega.Options{})
	leader, _ := c.startAndElect()
	c.SetChannel(vigiltest.Channel{Delay: 200 * ms})
	newcomer := c.startOutsider(t, "a", omega.Options{}, new(bytes.Buffer), c.Topology.Nodes...)
	c.Run(5 * time.Second)
	assert.Equal(t, leader, c.settle(0))
	assert.Equal(t, leader, newcomer.Leader())
}

func TestASecondProcessWithAHigherIncarnationMakesTheFirstGiveWay(t *testing.T) {
	forEach(t, openRoster, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 2, o)
		leader, _ := c.startAndElect()
		c.Node("n1").SetEligible(false)
		record, err := c.store(leader).Load(t.Context())
		require.NoError(t, err)
		o.Store = new(vigiltest.Store)
		require.NoError(t, o.Store.Save(t.Context(), record))
		second := c.startOutsider(t, leader, o, new(bytes.Buffer), "n1")
		c.Run(5 * time.Second)
		assert.Equal(t, leader, second.Leader())
		assert.NotEqual(t, leader, c.Node(leader).Leader())
		assert.Contains(t, problems(c.Node(leader)), "id_in_use")
	})
}

// restartUnder starts a process with the given ID and store on a follower's machine, in its place.
func (c *cluster) restartUnder(id, machine vigil.ID, store omega.Store, log *bytes.Buffer) *omega.Detector {
	c.configure = func(cfg *vigil.Config, o *omega.Options) {
		cfg.ID, cfg.Logger, o.Store = id, slog.New(slog.NewTextHandler(log, nil)), store
	}
	return c.Start(machine)
}

func TestAFollowerThatIsRestartedUnderTheLeadersIDDoesNotLeadAndSaysWhy(t *testing.T) {
	forEachSetUp(t, algorithms, 2, func(t *testing.T, o omega.Options) {
		for nodes := 3; nodes >= max(2, o.Quorum+1); nodes-- {
			c := newMesh(t, nodes, o)
			c.restartOften("n1", 5) // so that its store has counted more starts than the leader's
			leader, _ := c.startAndElect()
			require.Equal(t, vigil.ID("n0"), leader)
			named := c.recordLeaders(c.except("n1")...)
			var second *omega.Detector
			for range 3 {
				var log bytes.Buffer
				second = c.restartUnder(leader, "n1", c.store("n1"), &log)
				cancel := second.OnLeader(func(id vigil.ID) { assert.NotEqual(t, leader, id) })
				c.Run(5 * time.Second)
				cancel()
				require.Equal(t, []vigil.ID{leader}, *named, "%d nodes, %+v", nodes, o)
				require.Contains(t, log.String(), "another process is using its ID")
			}

			c.Crash(leader)
			c.Run(3 * time.Second)
			assert.NotContains(t, problems(second), "id_in_use")
			for range 2 {
				c.restartUnder(leader, "n1", c.store("n1"), new(bytes.Buffer))
			}
			assert.EqualValues(t, 3, c.Node("n1").Incarnation(), "the store has become its own")
		}
	})
}

func TestTwoProcessesFromOneStoreDoNotBothLead(t *testing.T) {
	forEachSetUp(t, algorithms, 2, func(t *testing.T, o omega.Options) {
		for nodes := 3; nodes >= max(2, o.Quorum+1); nodes-- {
			c := newMesh(t, nodes, o)
			leader, _ := c.startAndElect()
			record, err := c.store(leader).Load(t.Context())
			require.NoError(t, err)
			copied := new(vigiltest.Store)
			require.NoError(t, copied.Save(t.Context(), record))
			c.restartUnder(leader, "n1", copied, new(bytes.Buffer))
			c.Run(5 * time.Second)
			for range 100 {
				c.Run(interval)
				require.NotEqual(t, leader, c.Node(leader).Leader(), "%d nodes, %+v", nodes, o)
				require.NotEmpty(t, c.Node("n1").Leader(), "%d nodes, %+v", nodes, o)
			}
			assert.Contains(t, problems(c.Node(leader)), "id_in_use")
		}
	})
}

func TestASecondProcessWithAVotersIDCastsNoVote(t *testing.T) {
	c := newMesh(t, 3, omega.Options{Quorum: 2})
	_, followers := c.startAndElect()
	second := c.restartUnder(followers[0], followers[1], new(vigiltest.Store), new(bytes.Buffer))
	c.Run(time.Second)
	for range 20 {
		c.Run(interval)
		require.True(t, c.Node(followers[0]).Votes())
		require.False(t, second.Votes())
	}
}
