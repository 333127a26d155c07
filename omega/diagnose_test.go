package omega_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

func problems(d *omega.Detector) (kinds []string) {
	for _, p := range d.Stats().Problems {
		kinds = append(kinds, p.Kind)
	}
	return kinds
}

func TestEachFaultBecomesAProblemWithinTenSecondsAndEndsWithIt(t *testing.T) {
	allIneligible := func(c *cluster, eligible bool) {
		for _, id := range c.Running() {
			c.Node(id).SetEligible(eligible)
		}
	}
	for _, fault := range []struct {
		kind    string
		options omega.Options
		cause   func(c *cluster)
	}{
		{"one_way", omega.Options{Quorum: 2}, func(c *cluster) { c.deafen("n2") }},
		{"no_quorum", omega.Options{Quorum: 2}, func(c *cluster) { c.deafen("n2") }},
		{"no_candidate", omega.Options{}, func(c *cluster) { allIneligible(c, false) }},
		{"no_candidate", omega.Options{Algorithm: omega.FewestRestarts}, func(c *cluster) { allIneligible(c, false) }},
		{"leader_disputed", omega.Options{Direct: true}, func(c *cluster) {
			c.Cut("n0", "n1")
			c.CutOneWay("n2", "n0")
			c.CutOneWay("n2", "n1")
		}},
		{"no_votes", omega.Options{Quorum: 2}, func(c *cluster) { c.SetChannel(vigiltest.Channel{Delay: 2 * time.Second}) }},
		{"save_failed", omega.Options{}, func(c *cluster) {
			c.store("n1").SetFull(true)
			c.Node("n0").Resign()
		}},
	} {
		t.Run(fault.kind, func(t *testing.T) {
			c := newMesh(t, 3, fault.options)
			c.startAndElect()
			fault.cause(c)
			_, raised := c.RunUntil(10*time.Second, func() bool {
				return slices.ContainsFunc(c.Running(), func(id vigil.ID) bool { return slices.Contains(problems(c.Node(id)), fault.kind) })
			})
			assert.True(t, raised)

			c.Heal()
			c.SetChannel(vigiltest.LAN())
			c.store("n1").SetFull(false)
			allIneligible(c, true)
			c.Run(10 * time.Second)
			for _, id := range c.Running() {
				assert.Empty(t, problems(c.Node(id)))
			}
		})
	}
}

func TestAPeerThatIsNeverHeardIsNamed(t *testing.T) {
	forEach(t, algorithms, func(t *testing.T, o omega.Options) {
		for _, anonymous := range []bool{false, true} {
			var log bytes.Buffer
			c := newMesh(t, 3, o)
			c.configure = func(cfg *vigil.Config, _ *omega.Options) {
				for i := range cfg.Peers {
					if anonymous {
						cfg.Peers[i].ID = ""
					}
				}
			}
			c.logTo(&log)
			d := c.Start("n0")
			c.Run(time.Second)
			c.Start("n1")
			c.Run(5 * time.Second)
			require.Equal(t, []string{"peer_silent"}, problems(d))
			assert.Equal(t, "n2", d.Stats().Problems[0].Subject)
			assert.Contains(t, log.String(), "a configured peer has never been heard")
			c.Start("n2")
			c.Run(3 * time.Second)
			assert.Empty(t, problems(d))
		}
	})
}

func TestAStrangerAndAMistakenIDAreNamed(t *testing.T) {
	c := newMesh(t, 2, omega.Options{Algorithm: omega.LeastSuspectedFixed})
	c.startAndElect()
	c.startOutsider(t, "stranger", omega.Options{}, new(bytes.Buffer), "n0")
	c.Run(time.Second)
	assert.Equal(t, []string{"not_a_member"}, problems(c.Node("n0")))

	c = newMesh(t, 2, omega.Options{})
	c.configure = func(cfg *vigil.Config, _ *omega.Options) { cfg.Peers[0].ID = "mistyped" }
	c.StartAll(0)
	c.Run(5 * time.Second)
	assert.Contains(t, problems(c.Node("n0")), "wrong_id")
}

func TestAHungSaveIsAProblem(t *testing.T) {
	forEachInBubble(t, 2, func(t *testing.T, c *cluster) {
		leader, followers := c.startAndElect()
		c.store(followers[0]).Slow(10 * time.Second)
		c.Stop(leader)
		c.Run(5 * time.Second)
		assert.Equal(t, []string{"save_hangs"}, problems(c.Node(followers[0])))
		c.store(followers[0]).Slow(0)
		c.Run(10 * time.Second)
		assert.Empty(t, problems(c.Node(followers[0])))
	})
}

func TestStartWarnsOfAQuorumThatIsNoMajorityOrCannotBeMet(t *testing.T) {
	z := zone{"service": {"n0/4", "n1/4", "n2/4"}}
	withoutSelf := []vigil.Peer{{ID: "n1", Addr: "n1/4"}, {ID: "n2", Addr: "n2/4"}, {ID: "n3", Addr: "n3/4"}}
	for _, setUp := range []struct {
		peers  []vigil.Peer
		quorum int
		want   []string
	}{
		{[]vigil.Peer{{Addr: "service"}}, 1, []string{"quorum_too_small"}},
		{[]vigil.Peer{{Addr: "service"}}, 2, nil},
		{[]vigil.Peer{{Addr: "service"}}, 5, []string{"quorum_too_large"}},
		{[]vigil.Peer{{Addr: "not yet resolved"}}, 5, nil},
		{withoutSelf, 0, nil},
		{withoutSelf, 2, []string{"quorum_too_small"}},
		{withoutSelf, 3, nil},
		{withoutSelf, 5, []string{"quorum_too_large"}},
		{nil, 1, nil},
		{nil, 2, []string{"quorum_too_large"}},
	} {
		var log bytes.Buffer
		c := newMesh(t, 1, omega.Options{Quorum: setUp.quorum}).withNames(z, setUp.peers...)
		c.logTo(&log)
		assert.Equal(t, setUp.want, problems(c.Start("n0")), "%+v", setUp)
		c.Run(0)
		assert.Equal(t, setUp.want != nil, bytes.Contains(log.Bytes(), []byte("WARN")))
	}
}

func TestAQuorumIsFoundTooSmallOnceTheNodesAreHeard(t *testing.T) {
	c := newMesh(t, 4, omega.Options{Quorum: 2})
	c.configure = func(cfg *vigil.Config, _ *omega.Options) {
		for i := range cfg.Peers {
			cfg.Peers[i].ID = "" // so one of the three might be the node itself
		}
	}
	c.startAndElect()
	assert.Equal(t, []string{"quorum_too_small"}, problems(c.Node("n0")))
	require.NoError(t, c.Node("n0").SetQuorum(3))
	assert.Empty(t, problems(c.Node("n0")))
}

func TestAHealthyClusterHasNoProblemAndLogsNothingOnceItHasALeader(t *testing.T) {
	forEachSetUp(t, algorithms, 2, func(t *testing.T, o omega.Options) {
		var log bytes.Buffer
		z := zone{"service": {"n0/4", "n1/4", "n2/4"}}
		c := newMesh(t, 3, o).withNames(z, vigil.Peer{Addr: "service"})
		c.logTo(&log)
		c.StartAll(time.Second)
		c.Run(5 * time.Second)
		assert.NotContains(t, log.String(), "WARN")
		log.Reset()
		c.Run(time.Minute)
		assert.Empty(t, log.String())
	})
}

func TestEachChangeOfLeaderIsLoggedWithItsReason(t *testing.T) {
	for reason, depose := range map[string]func(c *cluster){
		"the last leader fell silent":              func(c *cluster) { c.Crash("n0") },
		"the last leader's process exited":         func(c *cluster) { c.Kill("n0") },
		"the last leader left":                     func(c *cluster) { c.Stop("n0") },
		"this node resigned":                       func(c *cluster) { c.Node("n0").Resign() },
		"the last leader is no longer a candidate": func(c *cluster) { c.Node("n0").SetEligible(false) },
	} {
		var log bytes.Buffer
		c := newMeshWithEvidence(t, 1, 3, omega.Options{Quorum: 2})
		c.logTo(&log)
		c.startAndElect()
		depose(c)
		c.Run(2 * time.Second)
		assert.Regexp(t, fmt.Sprintf(`level=INFO msg="there is a new leader" .* leader=n1 was=n0 reason="%s"`, reason), log.String())
	}
}

func TestLosingTheLeaderIsLoggedAndMakesANodeUnready(t *testing.T) {
	var log bytes.Buffer
	c := newMesh(t, 3, omega.Options{Quorum: 2})
	c.logTo(&log)
	c.startAndElect()
	assert.Empty(t, c.Node("n2").Stats().Unready)
	c.Partition([]vigil.ID{"n2"})
	c.Run(5 * time.Second)
	assert.Regexp(t, "^this node has stopped hearing every other member.*; there is no leader$", c.Node("n2").Stats().Unready)
	assert.Contains(t, log.String(), `was=n0 reason="this node hears no quorum"`)
	assert.Contains(t, log.String(), "missing: n0, n1")
}
