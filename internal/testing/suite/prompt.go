package suite

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// The properties found each of these cases. In most, the link between n0 and n1 has learnt a
// long timeout, so when n1 crashes, only n2's report can tell n0 in time.

const promptTimeout = 2 * time.Second // the default

func (s suite) triangleWithARaisedLink(t *testing.T, net *vigiltest.Network, with ...option) *cluster {
	c := s.newCluster(t, net, vigiltest.Clique(3), with...)
	c.StartAll(time.Second)
	c.Age(3*time.Minute, vigiltest.Flap{Kind: vigiltest.FaultCut, Node: "n0", Other: "n1", Down: 20 * time.Second, Up: 5 * time.Second})
	c.Run(10 * time.Second)
	return c
}

func slowDownLink(c *cluster, a, b vigil.ID) {
	slow := vigiltest.Channel{Delay: 1500 * time.Millisecond}
	c.SetLink(a, b, slow)
	c.SetLink(b, a, slow)
	c.Run(30 * time.Second)
}

func requirePromptAtBoth(t *testing.T, c *cluster) {
	t.Helper()
	require.Equal(t, []vigil.ID{"n0", "n2"}, c.CheckPrompt("n1", promptTimeout, 0))
}

func (s suite) TestASlowLinkDoesNotDelayWhatAHealthyOneHasFound(t *testing.T) {
	for quarter := range time.Duration(4) { // of an interval: the sooner after a heartbeat, the later the report
		c := s.triangleWithARaisedLink(t, vigiltest.NewNetwork(1))
		slowDownLink(c, "n0", "n1")
		c.Run(quarter * time.Second / 4)
		requirePromptAtBoth(t, c)
	}
}

func (s suite) TestALinkWithALongTimeoutStopsVouchingForAPausedHostThatIsLost(t *testing.T) {
	for seed := range uint64(4) { // the link must have asked the kernel later than the healthy one
		net := vigiltest.NewNetwork(seed)
		net.GiveEvidence()
		c := s.triangleWithARaisedLink(t, net, func(_ *vigil.Config, opts *options) { opts.MaxPause = 15 * time.Second })
		c.Freeze("n1", time.Minute)
		c.Run(4*time.Second + time.Duration(seed)*time.Second/4)
		requirePromptAtBoth(t, c)
	}
}

// A node that restarts first links to a seed, and drops that link once the rings have given it others.
func (s suite) TestALinkThatIsAboutToBeDroppedStillReportsACrash(t *testing.T) {
	for seed := range uint64(4) {
		// n2 has no other seed than n1, so it is sure to link to that one when it restarts.
		seedsOfN2 := func(cfg *vigil.Config, opts *options) {
			if cfg.ID == "n2" {
				opts.Join.Seeds = []vigil.Addr{"n1"}
			}
		}
		c := s.newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Nodes(5), withSeeds("n0", "n1"), seedsOfN2)
		c.StartAll(time.Second)
		c.Age(time.Minute, vigiltest.Flap{Kind: vigiltest.FaultFreeze, Node: "n1", Down: 10 * time.Second, Up: 5 * time.Second})
		c.Run(10 * time.Second)
		c.Start("n2")
		c.Run(time.Second)
		require.NotEmpty(t, c.CheckPrompt("n1", promptTimeout, 0))
	}
}

// Over a gap of five heartbeats, the slow clock loses more than a timeout, as if it had been suspended.
func (s suite) TestASlowClockOnALossyLinkIsNotTakenForASuspensionForEver(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(3))
	c.SetChannel(vigiltest.Channel{Delay: 10 * time.Millisecond, Loss: 1, K: 5, D: 100 * time.Millisecond})
	c.Drift("n1", 0.3)
	c.Run(30 * time.Minute)
	stalls := c.Node("n1").Stats().Stalls
	c.Settle(0, 10*time.Minute)
	require.Equal(t, stalls, c.Node("n1").Stats().Stalls)
}

func (s suite) TestARestartThatSpreadsSlowlyIsNoIDConflict(t *testing.T) {
	for _, seed := range []uint64{6, 26, 29} { // in which it takes longest
		c := s.newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Nodes(6), withSeeds("n0"), withRetention(15*time.Second),
			func(_ *vigil.Config, opts *options) { opts.Meta = strings.Repeat("m", vigil.MaxMetaLen) })
		c.SetChannel(vigiltest.Channel{Delay: time.Second, Jitter: time.Second, Loss: 1, Duplicate: 1, K: 5, D: time.Second})
		c.StartAll(time.Second)
		c.Age(4*time.Minute, vigiltest.Flap{Kind: vigiltest.FaultCut, Node: "n2", Other: "n3", Down: 5 * time.Minute, Up: 20 * time.Second})
		c.Start("n0")
		c.Suspend("n5", 108*time.Second)
		c.Start("n3")
		c.Run(2 * time.Minute)
		assert.Zero(t, sumStats(c, idConflicts), "seed %d", seed)
	}
}

// n0 is suspended while every link is slow, and n2 restarts meanwhile. So n0 wakes with a long
// hold-down, and its new link to n2 is healthy.
func (s suite) TestLinksThatWereSlowDoNotLengthenTheGraceAfterAStall(t *testing.T) {
	for seed := range uint64(8) {
		c := s.newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(3))
		c.SetChannel(vigiltest.Channel{Delay: time.Second})
		c.StartAll(time.Minute)
		c.Suspend("n0", 26*time.Second)
		c.Run(18 * time.Second)
		c.Start("n2")
		c.Run(8 * time.Second)
		c.SetChannel(vigiltest.LAN())
		c.Run(2 * time.Second)
		require.Contains(t, c.CheckPrompt("n2", promptTimeout, 0), vigil.ID("n0"), "seed %d", seed)
	}
}
