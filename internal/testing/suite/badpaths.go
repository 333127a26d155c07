package suite

import (
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// stallingPath is silent for 5 s in every two minutes, at a phase that is each link's own.
func stallingPath() vigiltest.Channel {
	trace := &vigiltest.Trace{Interval: second, RoundTrips: make([]time.Duration, 120)}
	for i := range 5 {
		trace.RoundTrips[i] = -1
	}
	return vigiltest.Channel{Delay: ms, Trace: trace}
}

func (s suite) TestTimeoutsThatOtherRoutesCoverDoNotDelayACrash(t *testing.T) {
	for name, c := range map[string]*cluster{
		"join":      s.settledCluster(t, vigiltest.Nodes(8), withSeeds("n0")),
		"full mesh": s.settledCluster(t, vigiltest.Clique(5)),
	} {
		c.SetChannel(stallingPath())
		c.Run(10 * minute)
		requireNoFalsePositives(t, c)
		require.Greater(t, sumStats(c, falseTimeouts), uint64(50), name)
		c.Crash("n1")
		c.Settle(3*second, 0)
	}
}

func (s suite) TestLinksWithDetoursStillLearnFromFalseVerdicts(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Clique(4))
	suspicionsInThreeOutages := func() uint64 {
		before := c.Node("n0").Stats().Suspicions
		for range 3 {
			c.Partition([]vigil.ID{"n3"})
			c.Run(5 * second)
			c.Heal()
			c.Run(minute)
		}
		return c.Node("n0").Stats().Suspicions - before
	}
	assert.Positive(t, suspicionsInThreeOutages())
	assert.Zero(t, suspicionsInThreeOutages())
}

func (s suite) TestTwoNodesWaitLittleLongerThanTheSilencesThatRecur(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2))
	c.SetChannel(stallingPath())
	c.Run(time.Hour)
	assert.Zero(t, c.Quality(10*minute).Mistakes.Count)
	c.Crash("n1")
	c.Settle(8*second, 0)
}

func (s suite) TestAPathThatIsAlwaysSlowKeepsTheTimeoutThatItNeeds(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2))
	c.SetChannel(vigiltest.Channel{Delay: 3 * second})
	c.Run(time.Hour)
	assert.Zero(t, c.Quality(5*minute).Mistakes.Count)
}

// The timestamps of compact heartbeats wrap in 18 minutes, so some of these seem to be from the future.
func (s suite) TestPacketsThatArriveManyMinutesLateCauseNoMistake(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2))
	random := rand.New(rand.NewPCG(1, 0))
	late := vigiltest.LAN()
	late.Shape = func(time.Duration, []byte) (time.Duration, bool) {
		if random.IntN(5) > 0 {
			return 0, false
		}
		return time.Duration(random.Int64N(int64(25 * minute))), false
	}
	c.SetChannel(late)
	c.Run(3 * time.Hour)
	requireNoFalsePositives(t, c)
	assert.Zero(t, sumStats(c, func(s vigil.Stats) uint64 { return s.Stalls }), "nobody takes itself for suspended")
}

func (s suite) TestMistakesEndWithinDaysOnAChannelThatLoses99PacketsInARow(t *testing.T) {
	if os.Getenv("VIGIL_LONG") == "" {
		t.Skip("set VIGIL_LONG=1 to simulate a week")
	}
	const day = 24 * time.Hour
	c := s.settledCluster(t, vigiltest.Line(2))
	for _, link := range [][2]vigil.ID{{"n0", "n1"}, {"n1", "n0"}} {
		nextBurst, left := 10*minute, 0
		channel := vigiltest.LAN()
		channel.Shape = func(now time.Duration, _ []byte) (time.Duration, bool) {
			if now >= nextBurst {
				nextBurst, left = nextBurst+10*minute, 99
			}
			left--
			return 0, left >= 0
		}
		c.SetLink(link[0], link[1], channel)
	}
	for range 7 {
		c.Run(day)
		t.Logf("%d mistakes in a day, and a timeout of %v", c.Quality(c.Now()-day).Mistakes.Count, c.Node("n0").Stats().Links[0].Timeout)
	}
	assert.Zero(t, c.Quality(5*day).Mistakes.Count)
}
