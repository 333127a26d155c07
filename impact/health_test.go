package impact

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

var errBroken = errors.New("broken")

// withHealth gives each node that starts a Health, and returns them by ID.
func (s *system) withHealth() map[vigil.ID]*vigil.Health {
	health := map[vigil.ID]*vigil.Health{}
	s.option = func(cfg *vigil.Config) {
		cfg.Health = vigil.NewHealth(cfg.Clock)
		health[cfg.ID] = cfg.Health
	}
	return health
}

func TestAnUnhealthyNodeStaysTrustedAndWeighsNothing(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, majority(3))
		health := s.withHealth()
		s.settle()
		gauge, err := Over(s.monitor, majority(3))
		require.NoError(t, err)

		health["n0"].Set("disk", errBroken)
		health["n1"].Set("disk", errBroken)
		for _, wait := range []time.Duration{5 * time.Millisecond, time.Minute} {
			s.Run(wait)
			assert.Equal(t, vigil.Trusted, s.member("n0").Status)
			assert.Equal(t, vigil.ReasonUnhealthy, s.member("n0").Reason)
			assert.Equal(t, []float64{1}, s.levels())
			assert.False(t, s.monitor.Trust().Stale, "the answers of unhealthy nodes still end a round")
			assert.Equal(t, s.monitor.Trust(), gauge.Trust())
		}
		assert.Len(t, s.takeEvents(), 2)
		assert.Contains(t, s.log.String(), `\" is unhealthy`)
		assert.Empty(t, s.monitor.Stats().Problems)

		require.NoError(t, s.monitor.SetPolicy(majority(3)))
		assert.Equal(t, []float64{1}, s.levels())

		health["n0"].Set("disk", nil)
		s.respond("n1")
		s.Run(protocol.Timeout + protocol.Interval + 5*time.Millisecond)
		assert.Equal(t, []float64{3}, s.levels())
	})
}

func TestAFailureWhoseMessageIsLostShowsInTheNextRound(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, twoOfThree())
		health := s.withHealth()
		s.settle()
		s.Cut("a", "p")
		health["a"].Set("disk", errBroken)
		s.Run(100 * time.Millisecond)
		s.Heal()
		require.Equal(t, []float64{3}, s.levels())
		s.Run(protocol.Interval)
		assert.Equal(t, []float64{2}, s.levels())
	})
}

func TestOldPacketsChangeNobodysHealth(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, twoOfThree())
		health := s.withHealth()
		s.settle()
		// The answer to the next query is overtaken by word of the failure.
		s.SetLink("a", "p", vigiltest.Channel{Delay: 200 * time.Millisecond})
		s.Run(550 * time.Millisecond)
		s.SetLink("a", "p", vigiltest.LAN())
		s.After(0, func() { health["a"].Set("disk", errBroken) })
		s.CutOneWay("p", "a")
		packets := s.record("p", 300*time.Millisecond)
		assert.Equal(t, []float64{2}, s.levels())

		s.Heal()
		health["a"].Set("disk", nil)
		s.Run(3 * time.Second)
		s.takeEvents()
		s.replay(packets, 2*time.Second)
		assert.Empty(t, s.takeEvents())
		assert.Equal(t, []float64{3}, s.levels())
	})
}

func TestAnUnhealthyAnswerDoesNotCloseARoundBeforeASlowNodeCanAnswer(t *testing.T) {
	s := newSystem(t, MessagePattern, majority(3))
	health := s.withHealth()
	s.SetLink("n2", "p", vigiltest.Channel{Delay: 1500 * time.Millisecond})
	s.startAll()
	health["n0"].Set("disk", errBroken)
	s.Run(20 * time.Second)
	assert.True(t, s.ready())
	assert.Zero(t, s.monitor.Stats().Suspicions)
}

func TestAMonitorThatIsUnhealthyDoesNotCountItself(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, a Algorithm) {
		s := newSystem(t, a, Policy{{Impacts: weights{"p": 1, "a": 1}, Threshold: 2}})
		health := s.withHealth()
		s.respond("a")
		s.startMonitor()
		s.Run(1500 * time.Millisecond)
		health["p"].Set("disk", errBroken)
		assert.Equal(t, []float64{1}, s.levels())
		health["p"].Set("disk", nil)
		s.Run(protocol.Timeout)
		assert.True(t, s.ready())
	})
}

func TestAMonitorThatCannotReadHealthGetsOnlyTheKindsThatItKnows(t *testing.T) {
	s := newSystem(t, TimerBased, twoOfThree())
	health := s.withHealth()
	s.respond("a")
	s.After(0, func() { s.Inject("old", "a", pack(message{kind: query, tag: 1})) })
	s.After(100*time.Millisecond, func() { health["a"].Set("disk", errBroken) })
	s.After(200*time.Millisecond, func() { s.Inject("old", "a", pack(message{kind: query, tag: 1})) })
	var kinds []kind
	for _, packet := range s.record("old", time.Second) {
		body, err := wire.NewEnvelope(protocol.Name, "", nil).Open(packet.Bytes)
		require.NoError(t, err)
		kinds = append(kinds, kind(body[0]))
	}
	assert.Equal(t, []kind{answer, answer}, kinds)
}
