package cluster_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/internal/testing/upgrade"
	"github.com/vigil-fd/vigil/vigiltest"
)

// starter starts a node of some release.
type starter func(vigil.Config, *cluster.Options) (upgrade.ClusterNode, error)

func startToday(cfg vigil.Config, opts *cluster.Options) (upgrade.ClusterNode, error) {
	return cluster.Start(cfg, opts)
}

// drawRelease starts each instance on today's code or on the release's.
func drawRelease(t *rapid.T, r upgrade.Release) starter {
	return func(cfg vigil.Config, opts *cluster.Options) (upgrade.ClusterNode, error) {
		if rapid.IntRange(0, 2).Draw(t, "released") == 2 {
			return r.StartCluster(cfg, opts)
		}
		return cluster.Start(cfg, opts)
	}
}

func TestTokensOnlyRise(t *testing.T) {
	proptest.Check(t, 20, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) { checkTokens(t, startToday) })
	})
}

func TestTokensOnlyRiseBesideARelease(t *testing.T) {
	upgrade.WithReleases(t, "cluster", func(t *testing.T, r upgrade.Release) {
		proptest.Check(t, 20, func(t *rapid.T) {
			rapid.SyncTest(t, func(t *rapid.T) { checkTokens(t, drawRelease(t, r)) })
		})
	})
}

// checkTokens demands that each term's token is above all earlier ones, and that after each fault
// has been mended, the one leader has the highest. A store would otherwise refuse it for good.
func checkTokens(t *rapid.T, start starter) {
	net := vigiltest.NewBubbleNetwork(uint64(rapid.Uint16().Draw(t, "seed")))
	net.GiveEvidence()
	all := ids(0, rapid.IntRange(2, 5).Draw(t, "nodes"))
	log := &workFleet{fleet: &fleet{Cluster: &vigiltest.Cluster[*cluster.Node]{Network: net}}}
	c := vigiltest.NewCluster(t, net, vigiltest.Topology{Nodes: all}, func(cfg vigil.Config) (upgrade.ClusterNode, error) {
		node, err := start(cfg, &cluster.Options{Seeds: []vigil.Addr{"n0", "n1", "n2", "n3", "n4"}[:len(all)]})
		if err == nil {
			go log.callLead(context.Background(), cfg.ID, node, untilDone)
		}
		return node, err
	})
	for _, id := range all {
		c.StepClock(id, time.Duration(rapid.IntRange(0, 1000).Draw(t, "clock ahead"))*ms)
	}
	lasts := rapid.SampledFrom([]time.Duration{second, 2 * second, 3 * second, 8 * second})
	faults := []func(leader vigil.ID){
		func(leader vigil.ID) { c.Node(leader).Resign() },
		func(leader vigil.ID) { c.Kill(leader) },
		func(leader vigil.ID) { c.Crash(leader) },
		func(leader vigil.ID) { c.Freeze(leader, lasts.Draw(t, "pause")) },
		func(vigil.ID) {
			for _, id := range all {
				c.Crash(id)
			}
		},
		func(vigil.ID) {
			order := rapid.Permutation(all).Draw(t, "order")
			cut := rapid.IntRange(1, len(all)-1).Draw(t, "cut")
			c.Partition(order[:cut])
			c.Run(lasts.Draw(t, "split"))
			if rapid.Bool().Draw(t, "remove") {
				for _, other := range order[cut:] {
					_ = c.Node(order[0]).Remove(other) // refused while it is still trusted
				}
			}
		},
	}

	for range rapid.IntRange(2, 6).Draw(t, "faults") {
		c.Heal()
		c.StartAll(0)
		c.Run(30 * second)
		leader, err := vigiltest.CommonLeader(c)
		require.NoError(t, err)
		tokenless := func(s spell) bool { return s.term.Token() == 0 } // of the release
		spells := slices.DeleteFunc(log.history(), tokenless)
		for i := 1; i < len(spells); i++ {
			require.Greater(t, spells[i].term.Token(), spells[i-1].term.Token(), "%+v", spells)
		}
		if _, isToday := c.Node(leader).(*cluster.Node); isToday {
			last := spells[len(spells)-1]
			require.True(t, last.id == leader && last.term.Valid(), "%s leads after %+v", leader, spells)
		}
		faults[rapid.IntRange(0, len(faults)-1).Draw(t, "fault")](leader)
		c.Run(lasts.Draw(t, "then"))
	}
}

func TestWhenGroupsMeetTheLeaderBeginsATermAboveBoth(t *testing.T) {
	inBubble(t, 5, func(t *testing.T, f *workFleet) {
		f.lead(untilDone, ids(0, 5)...)
		f.Partition(ids(3, 5))
		f.Run(20 * second)
		f.Heal()
		f.Run(20 * second)
		s := f.requireSpells("n0", "n3", "n0")
		require.Greater(t, s[2].term.Token(), s[1].term.Token())
		require.True(t, s[2].term.Valid() && !s[0].term.Valid() && !s[1].term.Valid())
	}, func(_ *vigil.Config, o *cluster.Options) { o.MinorityAfter = 5 * second })
}
