package link

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// watchingPair returns the network of a and b, whose transports give evidence, and a.
func watchingPair(t *testing.T, channel vigiltest.Channel) (*vigiltest.Network, *bareNode) {
	net := vigiltest.NewNetwork(1)
	net.SetChannel(channel)
	net.GiveEvidence()
	a := startBare(t, net.Config("a", "b"))
	startBare(t, net.Config("b"))
	net.Run(10 * time.Second)
	require.Equal(t, Up, a.stateOf("b"))
	a.visited = nil
	return net, a
}

func timeUntilDown(t *testing.T, net *vigiltest.Network, a *bareNode) time.Duration {
	t.Helper()
	took, ok := net.RunUntil(time.Minute, func() bool { return a.stateOf("b") == Down })
	require.True(t, ok)
	return took
}

func TestAProvenExitTakesALinkDownAtOnce(t *testing.T) {
	net, a := watchingPair(t, vigiltest.LAN())
	epoch := a.To("b").Epoch
	net.Kill("b")
	assert.Less(t, timeUntilDown(t, net, a), 20*ms)
	net.Run(time.Minute)
	assert.Equal(t, []uint64{epoch}, a.proven)
	assert.Empty(t, a.failures)
}

// scriptedKernel is a transport whose evidence the test gives.
type scriptedKernel struct {
	vigil.Transport
	report  func(vigil.Evidence) // of the latest Watch
	watches int                  // that are running
}

func (k *scriptedKernel) Watch(_ vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	k.report = report
	k.watches++
	return k, nil
}

func (k *scriptedKernel) SendLast(to vigil.Addr, packet []byte) error { return k.Send(to, packet) }
func (k *scriptedKernel) Probe()                                      {}
func (k *scriptedKernel) Stop()                                       { k.watches-- }
func (k *scriptedKernel) connected()                                  { k.report(vigil.Evidence{Kind: vigil.EvidenceConnected}) }

func (k *scriptedKernel) exited(proof vigil.ExitProof) {
	k.report(vigil.Evidence{Kind: vigil.EvidenceExited, Proof: proof})
}

// scriptedPair returns a, which dials b and watches it through the kernel.
func scriptedPair(t *testing.T, channel vigiltest.Channel) (*vigiltest.Network, *bareNode, *scriptedKernel) {
	net := vigiltest.NewNetwork(1)
	net.SetChannel(channel)
	cfg := net.Config("a", "b")
	kernel := &scriptedKernel{Transport: cfg.Transport}
	cfg.Transport = kernel
	a := startBare(t, cfg)
	startBare(t, net.Config("b"))
	net.Run(10 * time.Second)
	require.Equal(t, Up, a.stateOf("b"))
	a.visited = nil
	return net, a, kernel
}

func TestAProofCountsOnlyIfTheInstanceAnsweredWhileTheConnectionWasOpen(t *testing.T) {
	for name, c := range map[string]struct {
		before func(*vigiltest.Network, *scriptedKernel)
		counts bool
	}{
		"no connection was announced": {func(*vigiltest.Network, *scriptedKernel) {}, false},
		"it answered": {func(net *vigiltest.Network, k *scriptedKernel) {
			k.connected()
			net.Run(10 * ms)
		}, true},
		"it answered a later challenge": {func(net *vigiltest.Network, k *scriptedKernel) {
			net.Cut("a", "b")
			k.connected()
			net.Run(100 * ms)
			net.Heal()
			net.Run(200 * ms)
		}, true},
		"it answered on an earlier connection": {func(net *vigiltest.Network, k *scriptedKernel) {
			k.connected()
			net.Run(10 * ms)
			k.connected()
		}, false},
		"it sends, and hears nothing at that address": {func(net *vigiltest.Network, k *scriptedKernel) {
			net.CutOneWay("a", "b")
			k.connected()
			net.Run(1100 * ms) // a heartbeat comes, whose echo the ack delay has moved past the challenge
		}, false},
	} {
		net, a, kernel := scriptedPair(t, vigiltest.LAN())
		c.before(net, kernel)
		kernel.exited(vigil.ExitProven)
		assert.Equal(t, c.counts, len(a.proven) == 1, name)
		assert.Equal(t, Down, a.stateOf("b"), name)
	}
}

func TestTheWatchOfAReplacedInstanceLastsForATimeout(t *testing.T) {
	for wait, proofs := range map[time.Duration]int{time.Second: 1, 4 * time.Second: 0} {
		net, a, kernel := scriptedPair(t, vigiltest.LAN())
		kernel.connected()
		net.Run(10 * ms)
		old, epoch := *kernel, a.To("b").Epoch
		net.Crash("b")
		startBare(t, net.Config("b", "a"))
		net.Run(wait)
		require.NotEqual(t, epoch, a.To("b").Epoch)
		old.exited(vigil.ExitProven)
		assert.Equal(t, slices.Repeat([]uint64{epoch}, proofs), append([]uint64{}, a.proven...))
		assert.Equal(t, Up, a.stateOf("b"))
		net.Run(3 * time.Second)
		assert.Equal(t, 1, kernel.watches)
	}
}

func TestAProofFromANewAddressNeedsANewAnswer(t *testing.T) {
	net, a, kernel := scriptedPair(t, vigiltest.LAN())
	kernel.connected()
	net.Run(10 * ms)
	l := a.To("b")
	l.Addr = "elsewhere"
	l.watch()
	kernel.exited(vigil.ExitProven)
	assert.Empty(t, a.proven)
}

func TestAProofCountsAfterTheNextInstanceHasResetTheLink(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	cfg := net.Config("a")
	kernel := &scriptedKernel{Transport: cfg.Transport}
	cfg.Transport = kernel
	a := startBare(t, cfg)
	startBare(t, net.Config("b", "a"))
	net.Run(5 * time.Second)
	kernel.connected()
	net.Run(10 * ms)

	net.Crash("b")
	startBare(t, net.Config("b"))
	net.Run(1200 * ms)
	require.Equal(t, Closed, a.stateOf("b"))
	kernel.exited(vigil.ExitProven)
	assert.Len(t, a.proven, 1)
}

func TestAnUnprovenExitCountsAfterAQuarterOfTimeout(t *testing.T) {
	net, a, kernel := scriptedPair(t, vigiltest.LAN())
	net.Crash("b")
	for range 2 { // a repeat does not put the verdict off
		kernel.exited(vigil.ExitUnproven)
		net.Run(100 * ms)
	}
	assert.InDelta(t, 300*ms, timeUntilDown(t, net, a), float64(ms))
	assert.Equal(t, []Failure{Exited}, a.failures)
}

func TestAnUnprovenExitOfANeighbourThatAnswersChangesNothing(t *testing.T) {
	lossy := vigiltest.LAN()
	lossy.Loss = 0.1
	for _, channel := range []vigiltest.Channel{lossy, {Delay: 300 * ms}} {
		net, a, kernel := scriptedPair(t, channel)
		for range 100 {
			kernel.exited(vigil.ExitUnproven)
			net.Run(1370 * ms)
		}
		assert.Empty(t, a.failures)
		assert.Zero(t, a.To("b").liveness.credibility)
	}
}

func TestAStallOfThisNodeDoesNotUseUpTheTimeForAnAnswer(t *testing.T) {
	net, a, kernel := scriptedPair(t, vigiltest.Channel{Delay: 40 * ms})
	kernel.exited(vigil.ExitUnproven)
	net.Freeze("a", time.Second)
	net.Run(3 * time.Second)
	assert.Empty(t, a.failures)
}

func TestPausesThatTheKernelVouchesForAreRiddenOutAndTeachNothing(t *testing.T) {
	for _, channel := range []vigiltest.Channel{vigiltest.LAN(), {Delay: 40 * ms}} {
		net, a := watchingPair(t, channel)
		rtt, timeout := a.To("b").RTT(), a.To("b").Timeout()
		for _, pause := range []time.Duration{3 * time.Second, 6 * time.Second, 12 * time.Second} {
			a.visited = nil
			net.Freeze("b", pause)
			net.Run(pause + 2*time.Second)
			assert.Equal(t, []State{Degraded, Paused, Up}, a.visited)
		}
		assert.Empty(t, a.failures)
		assert.InDelta(t, rtt, a.To("b").RTT(), float64(ms))
		assert.InDelta(t, timeout, a.To("b").Timeout(), float64(4*ms))
		assert.Zero(t, a.To("b").liveness.credibility)
	}
}

func TestAProcessThatNeverWakesTimesOutAfterMaxPause(t *testing.T) {
	net, a := watchingPair(t, vigiltest.LAN())
	net.Freeze("b", time.Hour)
	took := timeUntilDown(t, net, a)
	assert.Greater(t, took, a.MaxPause-a.Interval)
	assert.LessOrEqual(t, took, a.MaxPause)
	assert.Equal(t, []Failure{TimedOut}, a.failures)
}

func TestAHostThatIsLostDuringAPauseTimesOutAsSoonAsAnyOther(t *testing.T) {
	net, a := watchingPair(t, vigiltest.LAN())
	net.Freeze("b", time.Hour)
	net.Run(5 * time.Second)
	require.Equal(t, Paused, a.stateOf("b"))
	net.Crash("b")
	assert.LessOrEqual(t, timeUntilDown(t, net, a), a.baseTimeout)
}

func TestFalseExitsAreIgnoredForLongerEachTime(t *testing.T) {
	net, a, kernel := scriptedPair(t, vigiltest.LAN())
	for range 100 { // 1,000 s, in which evidence is ignored for 60, 120, 240, 480 and 960 s
		kernel.exited(vigil.ExitUnstated)
		net.Run(10 * time.Second)
		require.Equal(t, Up, a.stateOf("b"))
	}
	assert.Len(t, a.failures, 5)
	assert.True(t, a.To("b").AtBase())
}

func TestALinkStopsBelievingInPausesThatTheNeighbourDidNotHave(t *testing.T) {
	net, a := watchingPair(t, vigiltest.LAN())
	for _, want := range []State{Paused, Down} {
		net.Lie("a", "b", vigil.EvidencePaused)
		net.SetChannel(vigiltest.Channel{Loss: 1})
		net.Run(5 * time.Second)
		assert.Equal(t, want, a.stateOf("b"))
		net.SetChannel(vigiltest.LAN())
		net.Run(5 * time.Second)
		require.Equal(t, Up, a.stateOf("b"))
	}
}

func TestALeaveIsNotTakenForAnExitEvenIfItsDatagramsAreSlow(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	net.GiveEvidence()
	a, b := startBare(t, net.Config("a", "b")), startBare(t, net.Config("b"))
	net.Run(5 * time.Second)
	slow := vigiltest.LAN()
	slow.Shape = func(time.Duration, []byte) (time.Duration, bool) { return 500 * ms, false }
	net.SetChannel(slow)
	require.NoError(t, b.node.Close())
	net.Kill("b")
	net.Run(100 * ms)
	assert.Equal(t, Closed, a.stateOf("b"))
	assert.Empty(t, a.failures)
}

func TestAProofThatTheOwnerDoubtsOnlyMakesTheLinkAsk(t *testing.T) {
	net, a, kernel := scriptedPair(t, vigiltest.LAN())
	a.doubtsProofs = true
	kernel.connected()
	net.Run(10 * ms)
	kernel.exited(vigil.ExitProven)
	net.Run(time.Second)
	assert.Empty(t, a.proven)
	assert.Empty(t, a.visited)
}
