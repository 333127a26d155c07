package suite

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// watchedCluster is settledCluster with evidence from the kernel.
func (s suite) watchedCluster(t testing.TB, topology vigiltest.Topology, with ...option) *cluster {
	t.Helper()
	c := s.newCluster(t, vigiltest.NewNetwork(1), topology, with...)
	c.GiveEvidence()
	c.StartAll(second)
	c.Settle(9*second, 5*second)
	c.Record()
	return c
}

// kernels lets a test come between the nodes and their evidence.
type kernels struct {
	delay   time.Duration                        // of all evidence
	reports map[[2]vigil.ID]func(vigil.Evidence) // of the latest Watch, by observer and subject
}

type interceptedKernel struct {
	vigil.Transport
	vigil.Watcher
	*kernels
	id    vigil.ID
	clock vigil.Clock
}

func (k *kernels) intercept(cfg *vigil.Config, _ *options) {
	cfg.Transport = interceptedKernel{cfg.Transport, cfg.Transport.(vigil.Watcher), k, cfg.ID, cfg.Clock}
}

func (k interceptedKernel) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	if k.reports == nil {
		k.reports = make(map[[2]vigil.ID]func(vigil.Evidence))
	}
	k.reports[[2]vigil.ID{k.id, vigil.ID(peer)}] = report
	return k.Watcher.Watch(peer, func(e vigil.Evidence) {
		if k.delay > 0 {
			k.clock.AfterFunc(k.delay, func() { report(e) })
		} else {
			report(e)
		}
	})
}

func (k *kernels) proveFalsely(observer, subject vigil.ID) {
	k.reports[[2]vigil.ID{observer, subject}](vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitProven})
}

func provenEpochs(events []vigil.Event) (epochs []uint64) {
	for _, e := range events {
		if e.Proven {
			epochs = append(epochs, e.Epoch)
		}
	}
	return epochs
}

func requireProvenEverywhere(t *testing.T, c *cluster, id vigil.ID) {
	t.Helper()
	for _, at := range c.Running() {
		m := requireMember(t, c.Node(at), id)
		require.True(t, m.Proven && m.Status == vigil.Suspected && m.Reason == vigil.ReasonExited, "%s shows %+v", at, m)
	}
}

func (s suite) TestOneWitnessProvesAKillToAll(t *testing.T) {
	var log bytes.Buffer
	c := s.watchedCluster(t, vigiltest.Line(6), withLog(&log))
	events := collectEvents(c)
	c.Kill("n5")
	c.Run(20 * ms)
	requireProvenEverywhere(t, c, "n5")
	c.Run(minute)
	requireProvenEverywhere(t, c, "n5")
	assert.Len(t, *events, 5, "one for each survivor")
	assert.Contains(t, log.String(), "reason=exited was=trusted addr=n5 proven=true")
}

func (s suite) TestOnlyAKillThatIsSeenDirectlyIsProven(t *testing.T) {
	for name, fault := range map[string]func(*cluster){
		"a lost host":        func(c *cluster) { c.Crash("n1") },
		"a reboot":           func(c *cluster) { c.Start("n1") },
		"a leave":            func(c *cluster) { c.Stop("n1") },
		"a pause":            func(c *cluster) { c.Freeze("n1", 30*second) },
		"a firewall":         func(c *cluster) { c.Reject("n0", "n1") },
		"a false report":     func(c *cluster) { c.Cut("n0", "n1"); c.Lie("n0", "n1", vigil.EvidenceExited) },
		"a kill, by a proxy": func(c *cluster) { c.Proxy("n1"); c.Kill("n1") },
	} {
		c := s.watchedCluster(t, vigiltest.Line(2))
		events := collectEvents(c)
		fault(c)
		c.Run(minute)
		assert.NotEmpty(t, *events, name)
		assert.Empty(t, provenEpochs(*events), name)
	}
}

func (s suite) TestAnExitBehindAProxyTakesAQuarterOfTimeout(t *testing.T) {
	c := s.watchedCluster(t, vigiltest.Clique(4))
	c.Proxy("n3")
	c.Kill("n3")
	c.Run(499 * ms)
	assert.Equal(t, vigil.Trusted, c.Node("n0").Status("n3"))
	c.Run(30 * ms)
	assert.Equal(t, vigil.ReasonExited, requireMember(t, c.Node("n0"), "n3").Reason)
}

func (s suite) TestAKillDuringAPauseOrAfterATimeoutIsProven(t *testing.T) {
	for _, maxPause := range []time.Duration{0, 15 * second} {
		c := s.watchedCluster(t, vigiltest.Line(3), func(_ *vigil.Config, o *options) { o.MaxPause = maxPause })
		c.Freeze("n2", minute)
		c.Run(5 * second)
		c.Kill("n2")
		c.Run(20 * ms)
		requireProvenEverywhere(t, c, "n2")
	}
}

func (s suite) TestARestartHidesNoProof(t *testing.T) {
	for _, delay := range []time.Duration{0, 5 * ms, 300 * ms} { // after the last, the new instance is seen first
		k := &kernels{delay: delay}
		c := s.watchedCluster(t, vigiltest.Line(4), k.intercept)
		events := collectEvents(c, "n0")
		var killed []uint64
		for range 3 {
			killed = append(killed, requireMember(t, c.Node("n3"), "n3").Epoch)
			c.Kill("n3")
			c.Start("n3")
			c.Run(second)
		}
		assert.Equal(t, killed, provenEpochs(*events), "with a delay of %v", delay)
		heard := vigil.Member{Status: vigil.Trusted}
		for _, e := range *events {
			require.Equal(t, heard.Status, e.Was)
			heard = e.Member
		}
		assert.Equal(t, requireMember(t, c.Node("n0"), "n3"), heard, "the last event agrees with the View")
		assert.Equal(t, vigil.Trusted, heard.Status)
	}
}

func (s suite) TestProofsReachANodeThatWasCutOff(t *testing.T) {
	for cut, kills := range map[time.Duration]int{second: 3, minute: 1} { // the longer cut ends the link
		c := s.watchedCluster(t, vigiltest.Line(3))
		events := collectEvents(c, "n0")
		c.Cut("n0", "n1")
		for i := range kills {
			if i > 0 {
				c.Start("n2")
				c.Run(100 * ms)
			}
			c.Kill("n2")
			c.Run(10 * ms)
		}
		c.Run(cut)
		c.Heal()
		c.Run(10 * second)
		assert.Len(t, slices.Compact(slices.Sorted(slices.Values(provenEpochs(*events)))), kills, "after a cut of %v", cut)
	}
}

func (s suite) TestRecordsThatAreOnTheirWayUndoNoProof(t *testing.T) {
	c := s.watchedCluster(t, vigiltest.Ring(4))
	events := collectEvents(c)
	c.SetLink("n3", "n2", vigiltest.Channel{Delay: 200 * ms})
	c.CutOneWay("n3", "n0")
	for i := range 100 {
		require.NoError(t, c.Node("n3").SetMeta(fmt.Sprint(i)))
	}
	c.Run(20 * ms)
	c.Heal()
	c.Kill("n3")
	c.Run(minute)
	requireProvenEverywhere(t, c, "n3")
	assert.Len(t, provenEpochs(*events), 3)
	assert.Empty(t, c.Node("n0").Stats().Problems)
}

func (s suite) TestAFalseProofIsWithdrawnAndNoMoreAreBelieved(t *testing.T) {
	k := new(kernels)
	c := s.watchedCluster(t, vigiltest.Line(4), k.intercept)
	events := collectEvents(c)
	k.proveFalsely("n2", "n3")
	c.Run(second)
	require.Len(t, provenEpochs(*events), 3)
	require.NoError(t, c.Exact())
	for _, id := range c.Running() {
		problems := c.Node(id).Stats().Problems
		require.True(t, slices.ContainsFunc(problems, func(p vigil.Problem) bool { return p.Kind == "false_proof" && p.Detail == "n3" }), "at %s", id)
		assert.Contains(t, problems[0].Remedy, "NoProofs")
	}

	*events = nil
	k.proveFalsely("n1", "n0")
	c.Run(second)
	assert.Empty(t, *events, "the member is asked first")

	// The new n2 has seen no false proof, so it believes its own.
	c.Start("n2")
	c.Run(5 * second)
	events = collectEvents(c, "n0", "n1")
	c.Kill("n3")
	c.Run(second)
	assert.True(t, requireMember(t, c.Node("n2"), "n3").Proven)
	assert.Empty(t, provenEpochs(*events))
	assert.Equal(t, vigil.ReasonExited, requireMember(t, c.Node("n0"), "n3").Reason)
}
