package upgrade

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

// clusterTimeout is package cluster's default Timeout.
const clusterTimeout = 2 * time.Second

// runCluster runs the cases for package cluster. Its nodes get evidence from the kernel.
func runCluster(t *testing.T, r Release) {
	for _, m := range mixes {
		t.Run(m.name, func(t *testing.T) {
			t.Run("tags, owners and broadcasts", func(t *testing.T) { ledCluster(t, m, r).shareData() })
			t.Run("every kill is known at once", func(t *testing.T) { ledCluster(t, m, r).killEach() })
			for name, depose := range map[string]func(*mixedCluster, vigil.ID){
				"a killed leader is replaced":      (*mixedCluster).killLeader,
				"a lost leader is replaced":        (*mixedCluster).crashLeader,
				"a paused leader is replaced":      (*mixedCluster).pauseLeader,
				"a leader that leaves hands over":  (*mixedCluster).stopLeader,
				"a leader that resigns hands over": (*mixedCluster).resignLeader,
				"only the larger side leads":       (*mixedCluster).isolateLeader,
			} {
				t.Run(name, func(t *testing.T) {
					c := ledCluster(t, m, r)
					for range 3 { // so that the lead passes between the versions, both ways
						depose(c, c.awaitLeader(0))
						c.awaitVoters()
					}
					require.NoError(t, c.terms.Brief(clusterTimeout))
				})
			}
		})
	}
	for _, m := range oneVersion {
		for _, way := range restarts {
			t.Run(m.name+"/"+way.name, func(t *testing.T) { ledCluster(t, m, r).rollingRestart(way) })
		}
	}
}

// mixedCluster is five simulated nodes of package cluster, each of either version.
type mixedCluster struct {
	*vigiltest.Cluster[ClusterNode]
	t        *testing.T
	released map[vigil.ID]bool
	terms    *vigiltest.LeadLog
}

// ledCluster returns a cluster that has a leader, and in which all are voters.
func ledCluster(t *testing.T, m mix, r Release) *mixedCluster {
	net, topology := vigiltest.NewNetwork(1), vigiltest.Nodes(5)
	net.GiveEvidence()
	c := &mixedCluster{t: t, released: make(map[vigil.ID]bool), terms: vigiltest.NewLeadLog(net)}
	for i, id := range topology.Nodes {
		c.released[id] = m.released(i)
	}
	c.Cluster = vigiltest.NewCluster(t, net, topology, func(cfg vigil.Config) (n ClusterNode, err error) {
		opts := &cluster.Options{Seeds: []vigil.Addr{"n0", "n1"}}
		if c.released[cfg.ID] {
			n, err = r.StartCluster(cfg, opts)
		} else {
			n, err = cluster.Start(cfg, opts)
		}
		if err == nil {
			c.recordTerms(cfg.ID, n)
		}
		return n, err
	})
	c.Record()
	c.StartAll(time.Second)
	c.awaitLeader(5 * clusterTimeout)
	c.awaitVoters()
	return c
}

func (c *mixedCluster) recordTerms(id vigil.ID, n ClusterNode) {
	end := func() {}
	n.OnLeader(func(leader vigil.ID) {
		end()
		end = func() {}
		if leader == id {
			end = c.terms.Begin(id)
		}
	})
}

// awaitLeader requires that the running nodes, but for the absent ones, soon name one of themselves.
func (c *mixedCluster) awaitLeader(within time.Duration, absent ...vigil.ID) (leader vigil.ID) {
	c.t.Helper()
	side := slices.DeleteFunc(c.Running(), func(id vigil.ID) bool { return slices.Contains(absent, id) })
	c.Eventually(within, clusterTimeout, func() error {
		leader = c.Node(side[0]).Leader()
		for _, id := range side {
			if named := c.Node(id).Leader(); named != leader || !slices.Contains(side, named) {
				return fmt.Errorf("%s names %q, and %s names %q", side[0], leader, id, named)
			}
		}
		return nil
	})
	return leader
}

// awaitVoters starts the nodes that are down, and requires that all become voters.
func (c *mixedCluster) awaitVoters() {
	c.t.Helper()
	c.StartAll(0)
	// Today's nodes admit a voter only once it has been steady for a while.
	c.Eventually(5*time.Minute, clusterTimeout, func() error {
		for _, id := range c.Running() {
			if voters := c.Node(id).Voters(); len(voters) != len(c.Running()) {
				return fmt.Errorf("the voters at %s are %v", id, voters)
			}
		}
		return c.Exact()
	})
	c.awaitLeader(0)
	for _, id := range c.Running() {
		dropped := c.Node(id).Stats().Dropped
		require.Zero(c.t, dropped.Damaged+dropped.Version+dropped.Foreign, "%s cannot read some packets: %+v", id, dropped)
	}
}

// killLeader allows less than Timeout, so the exit must have been seen as such.
func (c *mixedCluster) killLeader(leader vigil.ID) {
	c.Kill(leader)
	c.awaitLeader(clusterTimeout / 2)
}

func (c *mixedCluster) crashLeader(leader vigil.ID) {
	c.Crash(leader)
	c.awaitLeader(3 * clusterTimeout)
}

func (c *mixedCluster) pauseLeader(leader vigil.ID) {
	c.Freeze(leader, 5*clusterTimeout)
	c.awaitLeader(3*clusterTimeout, leader)
	c.Run(5 * clusterTimeout)
}

func (c *mixedCluster) stopLeader(leader vigil.ID) {
	c.Stop(leader)
	c.awaitLeader(clusterTimeout / 4)
}

func (c *mixedCluster) resignLeader(leader vigil.ID) {
	c.Node(leader).Resign()
	c.awaitLeader(clusterTimeout/4, leader)
}

func (c *mixedCluster) isolateLeader(leader vigil.ID) {
	ids := c.Running()
	small := []vigil.ID{leader, ids[(slices.Index(ids, leader)+1)%len(ids)]}
	c.Partition(small)
	c.awaitLeader(3*clusterTimeout, small...)
	c.Run(time.Minute)
	for _, id := range small {
		require.Empty(c.t, c.Node(id).Leader(), "at %s", id)
	}
	c.Heal()
}

func (c *mixedCluster) shareData() {
	heard := make(map[vigil.ID][]string)
	var sent []string
	for _, id := range c.Running() {
		c.Node(id).OnMessage(func(m cluster.Message) { heard[id] = append(heard[id], fmt.Sprintf("%s: %s", m.From, m.Payload)) })
	}
	for _, id := range c.Running() {
		require.NoError(c.t, c.Node(id).SetTags(map[string]string{"name": string(id)}))
		for _, payload := range []string{"short", fmt.Sprintf("%5000s", "in several packets")} {
			require.NoError(c.t, c.Node(id).Broadcast([]byte(payload)))
			sent = append(sent, fmt.Sprintf("%s: %s", id, payload))
		}
	}
	c.Run(clusterTimeout)
	for _, id := range c.Running() {
		require.ElementsMatch(c.t, sent, heard[id], "at %s", id)
		for _, other := range c.Running() {
			require.Equal(c.t, map[string]string{"name": string(other)}, c.Node(id).Tags(other), "at %s", id)
		}
		for i := range 50 {
			key := fmt.Sprint("key", i)
			require.Equal(c.t, c.Node("n0").Owner(key), c.Node(id).Owner(key), "at %s", id)
		}
	}
}

// rollingRestart moves each node in turn to the other version.
func (c *mixedCluster) rollingRestart(way restart) {
	for _, id := range c.Topology.Nodes {
		if way.graceful {
			c.Stop(id)
		} else {
			c.Kill(id)
		}
		c.Run(time.Duration(way.downtime) * clusterTimeout)
		c.released[id] = !c.released[id]
		c.Start(id)
		c.awaitLeader(clusterTimeout)
	}
	c.awaitVoters()
	c.shareData()
	c.killLeader(c.awaitLeader(0))
	require.NoError(c.t, c.terms.Brief(clusterTimeout))
}

// killEach has proofs travel through released nodes, which take them for plain reports of an exit.
func (c *mixedCluster) killEach() {
	for _, victim := range c.Running() {
		c.Kill(victim)
		c.Run(50 * time.Millisecond)
		for _, id := range c.Running() {
			m, _ := c.Node(id).View().Member(victim)
			require.Equal(c.t, vigil.ReasonExited, m.Reason, "%s at %s", victim, id)
			require.Zero(c.t, c.Node(id).Stats().Dropped.Damaged)
		}
		c.Start(victim)
		c.Settle(5*clusterTimeout, 5*clusterTimeout)
	}
}
