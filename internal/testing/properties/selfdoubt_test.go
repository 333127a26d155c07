package properties

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

type anyCluster = *vigiltest.Cluster[vigil.Detector]

// everyDetector starts each detector so that a node which is alone would be ready.
var everyDetector = map[string]func(vigil.Config) (vigil.Detector, error){
	"ttl":     func(cfg vigil.Config) (vigil.Detector, error) { return ttl.Start(cfg, nil) },
	"addpath": func(cfg vigil.Config) (vigil.Detector, error) { return addpath.Start(cfg, nil) },
	"omega":   func(cfg vigil.Config) (vigil.Detector, error) { return omega.Start(cfg, nil) },
	"cluster": func(cfg vigil.Config) (vigil.Detector, error) {
		cfg.Peers = nil
		return vigilcluster.Start(cfg, &vigilcluster.Options{Seeds: []vigil.Addr{"n0"}})
	},
	"impact": func(cfg vigil.Config) (vigil.Detector, error) {
		all := impact.Subset{Impacts: map[vigil.ID]float64{cfg.ID: 1}, Threshold: 1}
		for _, peer := range cfg.Peers {
			all.Impacts[peer.ID] = 1
		}
		return impact.Start(cfg, &impact.Options{Policy: impact.Policy{all}})
	},
}

// withEveryDetector runs a test on a settled clique of each detector, with evidence from the kernel.
func withEveryDetector(t *testing.T, nodes int, test func(*testing.T, anyCluster)) {
	for name, start := range everyDetector {
		t.Run(name, func(t *testing.T) {
			c := vigiltest.NewCluster(t, vigiltest.NewNetwork(1), vigiltest.Clique(nodes), start)
			c.GiveEvidence()
			c.StartAll(0)
			c.Run(15 * time.Second)
			require.NoError(t, c.Exact())
			test(t, c)
		})
	}
}

// doubters returns the nodes that say, in Unready and by one of the problems, that they are at fault.
func doubters(t *testing.T, c anyCluster, kinds ...string) (ids []vigil.ID) {
	for _, id := range c.Running() {
		stats := c.Node(id).Stats()
		if slices.ContainsFunc(stats.Problems, func(p vigil.Problem) bool { return slices.Contains(kinds, p.Kind) }) {
			assert.Contains(t, stats.Unready, "the one at fault")
			ids = append(ids, id)
		}
	}
	return ids
}

func requireNobodyDoubtsItself(t *testing.T, c anyCluster) {
	t.Helper()
	require.Empty(t, doubters(t, c, "hears_nobody", "hears_late"))
	for _, id := range c.Running() {
		require.NotContains(t, c.Node(id).Stats().Unready, "at fault")
	}
}

func TestANodeThatHearsNobodyDoubtsItself(t *testing.T) {
	withEveryDetector(t, 4, func(t *testing.T, c anyCluster) {
		for _, id := range c.Topology.Neighbours("n3") {
			c.CutOneWay(id, "n3")
		}
		for _, wait := range []time.Duration{3 * time.Second, 30 * time.Second} {
			c.Run(wait)
			assert.Equal(t, []vigil.ID{"n3"}, doubters(t, c, "hears_nobody"))
		}
		assert.Equal(t, vigil.Suspected, c.Node("n3").Status("n0"), "its verdicts are not put off")
		c.Heal()
		c.Run(10 * time.Second)
		requireNobodyDoubtsItself(t, c)
	})
}

func TestANodeThatHearsEverybodyLateDoubtsItself(t *testing.T) {
	for _, delay := range []time.Duration{1500 * time.Millisecond, 3 * time.Second, 8 * time.Second} {
		withEveryDetector(t, 4, func(t *testing.T, c anyCluster) {
			delayInbound := func(channel vigiltest.Channel) {
				for _, id := range c.Topology.Neighbours("n3") {
					c.SetLink(id, "n3", channel)
				}
			}
			delayInbound(vigiltest.Channel{Delay: delay})
			c.Run(5500 * time.Millisecond)
			for range 40 { // until its links have learnt to wait, it may hear nobody in time
				require.Equal(t, []vigil.ID{"n3"}, doubters(t, c, "hears_late", "hears_nobody"), "%v late", delay)
				c.Run(time.Second)
			}
			require.Equal(t, []vigil.ID{"n3"}, doubters(t, c, "hears_late"), "%v late", delay)
			delayInbound(vigiltest.LAN())
			c.Run(delay + 5*time.Second)
			requireNobodyDoubtsItself(t, c)
		})
	}
}

func TestASurvivorDoesNotDoubtItself(t *testing.T) {
	for name, fault := range map[string]func(anyCluster){
		"hosts are lost one by one": func(c anyCluster) { c.Crash("n1"); c.Run(15 * time.Second); c.Crash("n2") },
		"the others are killed":     func(c anyCluster) { c.Kill("n1"); c.Kill("n2") },
		"the others leave":          func(c anyCluster) { c.Stop("n1"); c.Stop("n2") },
		"it was paused":             func(c anyCluster) { c.Freeze("n0", 5*time.Second); c.Run(5 * time.Second) },
		"its only peer is slow": func(c anyCluster) {
			c.Stop("n2")
			c.SetChannel(vigiltest.Channel{Delay: 2 * time.Second})
		},
	} {
		t.Run(name, func(t *testing.T) {
			withEveryDetector(t, 3, func(t *testing.T, c anyCluster) {
				fault(c)
				for range 100 {
					c.Run(200 * time.Millisecond)
					requireNobodyDoubtsItself(t, c)
				}
			})
		})
	}
}

func TestANodeThatHasForgottenTheSilentMembersIsSimplyAlone(t *testing.T) {
	c := vigiltest.NewCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(3), func(cfg vigil.Config) (vigil.Detector, error) {
		return ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: []vigil.Addr{"n0"}}, Retention: time.Minute})
	})
	c.StartAll(0)
	c.Run(10 * time.Second)
	c.Crash("n1")
	c.Crash("n2")
	c.Run(time.Minute)
	assert.Equal(t, []vigil.ID{"n0"}, doubters(t, c, "hears_nobody"))
	c.Run(10 * time.Second)
	requireNobodyDoubtsItself(t, c)
}
