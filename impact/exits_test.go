package impact

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// withEvidence gives every machine a transport that is a vigil.Watcher.
func (s *system) withEvidence() *system {
	s.GiveEvidence()
	return s
}

// exitsOf counts the events that gave a member's exit as their reason.
func (s *system) exitsOf(id vigil.ID) (n int) {
	for _, e := range s.events {
		if e.ID == id && e.Reason == vigil.ReasonExited {
			n++
		}
	}
	return n
}

// On the simulated LAN a packet takes up to 2 ms. The report takes three packets, and the
// wait for an answer two round trips and the slack.
const exitKnownIn = 3*2*time.Millisecond + confirmRoundTrips*4*time.Millisecond + confirmSlack

func TestAKilledProcessDropsOutAtOnceAtAnyPointOfARound(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		// The steps close in on the start of a round, where answers are in flight.
		for _, at := range []time.Duration{0, 290, 310, 490, 499, 500, 501, 502, 503, 505} {
			s := newSystem(t, a, twoOfThree()).withEvidence().settle()
			s.Run(at * time.Millisecond)
			s.Kill("b")
			s.Kill("c")
			s.Run(exitKnownIn)
			require.False(t, s.monitor.Trust().Trusted, "killed after %d ms", at)
			s.Run(time.Minute)
			require.ElementsMatch(t, []string{"b suspected", "c suspected"}, s.takeEvents(), "killed after %d ms", at)
			assert.Equal(t, vigil.ReasonExited, s.member("c").Reason)

			s.respond("b", "c")
			s.Run(2 * time.Second)
			assert.True(t, s.ready())
			assert.Equal(t, vigil.ReasonNone, s.member("c").Reason)
			s.Kill("c")
			s.Run(exitKnownIn)
			assert.Equal(t, vigil.ReasonExited, s.member("c").Reason, "the next instance is watched too")
		}
	})
}

func TestAnAnswerThatAnExitOvertookRevivesNobody(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, twoOfThree()).withEvidence().settle()
		s.SetLink("c", "p", vigiltest.Channel{Delay: 60 * time.Millisecond})
		s.Run(505 * time.Millisecond)
		s.SetLink("c", "p", vigiltest.LAN())
		s.Kill("c")
		s.Run(5 * time.Second)
		assert.Equal(t, []string{"c suspected"}, s.takeEvents())
	})
}

func TestOnlyAnExitIsQuickerThanARound(t *testing.T) {
	for name, c := range map[string]struct {
		fault  func(*system)
		status vigil.Status
		reason vigil.Reason
	}{
		"a lost host":  {func(s *system) { s.Crash("c") }, vigil.Suspected, vigil.ReasonSilent},
		"a pause":      {func(s *system) { s.Freeze("c", time.Minute) }, vigil.Suspected, vigil.ReasonSilent},
		"a clean exit": {func(s *system) { _ = s.responders["c"].Close(); s.Kill("c") }, vigil.Left, vigil.ReasonNone},
	} {
		s := newSystem(t, TimerBased, twoOfThree()).withEvidence().settle()
		c.fault(s)
		s.Run(1300 * time.Millisecond) // the end of the next round
		assert.Equal(t, []string{"c " + c.status.String()}, s.takeEvents(), name)
		assert.Equal(t, c.reason, s.member("c").Reason, name)
		assert.Equal(t, 2, s.monitor.machine.exits.open, name)
	}
}

func TestALeaveThatTheExitOvertookStillCounts(t *testing.T) {
	s := newSystem(t, TimerBased, twoOfThree()).withEvidence().settle()
	leaving := answerAs("c", s.member("c").Epoch, message{tag: s.monitor.machine.roster.targets[2].tag})
	leaving.kind = leave
	s.Kill("c")
	s.Run(exitKnownIn)
	s.Inject("c", "p", pack(leaving))
	s.Run(5 * time.Second)
	assert.Equal(t, []string{"c suspected", "c left"}, s.takeEvents())
}

func TestAFalseExitOfANodeThatAnswersChangesNothing(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, twoOfThree()).withEvidence().settle()
		for i := range 300 { // at every phase of a round
			s.Lie("p", "b", vigil.EvidenceExited)
			s.Lie("p", "c", vigil.EvidenceExited)
			if i%50 == 0 { // the answers then wait behind the timer
				s.SetChannel(vigiltest.Channel{Delay: 2 * time.Millisecond})
				s.Run(time.Millisecond)
				s.Freeze("p", time.Second)
			}
			s.Run(37 * time.Millisecond)
		}
		assert.Empty(t, s.takeEvents())
		assert.Empty(t, s.trusts)

		s.Kill("c")
		s.Run(exitKnownIn)
		assert.Equal(t, vigil.ReasonExited, s.member("c").Reason, "a report that was refuted in time costs nothing")
	})
}

func TestFalseExitsOfOneInstanceAreIgnoredForAWhileAndAreFinite(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, twoOfThree()).withEvidence().settle()
		for i := range 200 {
			if i == 20 {
				assert.Equal(t, 2, s.exitsOf("c"), "at the start, and after 30 intervals")
			}
			s.Reject("p", "c")
			s.Run(700 * time.Millisecond) // too short for silence to tell
			s.Heal()
			s.Run(2300 * time.Millisecond)
			require.Equal(t, vigil.Trusted, s.monitor.Status("c"))
		}
		assert.Equal(t, maxFalseExits, s.exitsOf("c"))

		s.respond("c")
		s.Run(2 * time.Second)
		s.Kill("c")
		s.Run(exitKnownIn)
		assert.Equal(t, vigil.ReasonExited, s.member("c").Reason, "a new instance starts afresh")
	})
}

func TestTheExitOfOneOfTwoProcessesWithAnIDTakesNoWeight(t *testing.T) {
	s := newSystem(t, TimerBased, twoOfThree()).withEvidence()
	s.respondAs("a", "second")
	s.withPeers(append(s.Config("p", "a", "b", "c").Peers, vigil.Peer{ID: "a", Addr: "second"})...).settle()
	s.Kill(vigil.ID(s.member("a").Addr))
	s.Run(10 * time.Second)
	assert.Empty(t, s.trusts)
}

// countingWatcher counts the watches that are open.
type countingWatcher struct {
	vigil.Transport
	vigil.Watcher
	open *int
}

type countedWatch struct {
	vigil.Watch
	open *int
}

func (c countingWatcher) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	*c.open++
	w, err := c.Watcher.Watch(peer, report)
	return countedWatch{w, c.open}, err
}

func (c countedWatch) Stop() {
	*c.open--
	c.Watch.Stop()
}

func TestWatchesAreBoundedGoToThePolicyFirstAndEnd(t *testing.T) {
	s := newSystem(t, TimerBased, majority(maxWatches+10)).withEvidence()
	var peers []vigil.ID
	for i := range 10 { // these are asked first, and weigh nothing
		peers = append(peers, vigil.ID(fmt.Sprint("guest", i)))
	}
	peers = append(peers, nodesOf(s.opts.Policy)...)
	s.respond(peers...)
	s.SetChannel(vigiltest.Channel{Delay: time.Millisecond}) // so that they answer in the order in which they are asked
	open := 0
	s.option = func(cfg *vigil.Config) {
		cfg.Peers = s.Config("p", peers...).Peers
		cfg.Transport = countingWatcher{cfg.Transport, cfg.Transport.(vigil.Watcher), &open}
	}
	s.startMonitor()
	s.Run(2500 * time.Millisecond)
	assert.Equal(t, maxWatches, open)

	last := peers[len(peers)-1]
	for _, id := range []vigil.ID{"guest0", "n0", last} {
		s.Kill(id)
	}
	s.Run(2 * time.Second)
	assert.Equal(t, vigil.ReasonExited, s.member("n0").Reason)
	assert.Equal(t, vigil.ReasonSilent, s.member("guest0").Reason)
	assert.Equal(t, vigil.ReasonSilent, s.member(last).Reason)
	assert.Equal(t, maxWatches, open, "another member has taken the free place")

	require.NoError(t, s.monitor.SetPolicy(Policy{{Impacts: weights{"n1": 1}}}, vigil.Peer{ID: "n1", Addr: "n1"}))
	assert.Equal(t, 1, open)
	require.NoError(t, s.monitor.Close())
	assert.Zero(t, open)
}

func TestAnExitThatIsNotProvenTakesAQuarterOfTimeout(t *testing.T) {
	s := newSystem(t, TimerBased, twoOfThree()).withEvidence().settle()
	patience := s.monitor.machine.port.Timeout / 4
	s.Proxy("c")
	s.Kill("c")
	s.Run(patience)
	assert.Empty(t, s.takeEvents())
	s.Run(10 * time.Millisecond)
	assert.Equal(t, vigil.ReasonExited, s.member("c").Reason)
}
