package suite

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func (s suite) TestOnSlowADDChannelsFalseTimeoutsStopAndACrashIsStillDetected(t *testing.T) {
	// Heartbeats and probes take 34 bytes at most, so anything longer carries a table.
	dropsTables := func(_ time.Duration, packet []byte) (time.Duration, bool) { return 0, len(packet) > 34 }
	for name, channel := range map[string]vigiltest.Channel{
		"long gaps":       {Loss: 1, K: 120, D: 5 * ms, Delay: ms},
		"long delays":     {Delay: 7 * second, Jitter: 2 * second},
		"gaps and delays": {Loss: 0.9, Burst: 20, Jitter: 30 * second, K: 10, D: 8 * second},
		"only every 7th":  {Loss: 1, K: 7, D: 6 * second, Delay: 6 * second},
		"drops tables":    {Delay: ms, K: 9, D: second, Shape: dropsTables},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Line(4))
			c.SetChannel(channel)
			c.StartAll(second)
			t.Logf("exact for an hour from %v on", c.Settle(3*time.Hour, time.Hour))
			c.Crash("n2")
			t.Logf("crash known after %v", c.Settle(5*minute, 30*minute))
		})
	}
}

func (s suite) TestAfterLongOutagesACrashIsDetectedAsSoonAsBefore(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(3))
	for range 5 {
		c.Partition([]vigil.ID{"n2"})
		c.Settle(3500*ms, 20*minute)
		c.Heal()
		c.Settle(3*second, 10*second)
	}
	c.Crash("n2")
	t.Logf("known after %v", c.Settle(3500*ms, minute))
}

func (s suite) TestASilenceThatRecursRaisesTheTimeoutWhichThenFallsToAFloor(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2))
	timeout := func() time.Duration { return c.Node("n0").Stats().Links[0].Timeout }
	// Stats shows the link's timeout plus the hold-down of 200 ms. The link's own part starts at 1.8 s.
	const base, holdDown = 1800 * ms, 200 * ms
	cutFor := func(d time.Duration) {
		c.Cut("n0", "n1")
		c.Run(d)
		c.Heal()
		c.Run(10 * second)
	}
	cutFor(10 * second)
	floor := base + base/128
	assert.Equal(t, floor+holdDown, timeout())
	cutFor(10 * second)
	// The silence is the cut and up to an interval at each end.
	assert.InDelta(t, 11*second*7/6+holdDown, timeout(), float64(second*7/6))
	c.Run(15 * minute)
	assert.Equal(t, floor+floor/128+holdDown, timeout())

	c.Start("n1")
	c.Run(second)
	assert.Equal(t, 2*second, timeout(), "a new instance starts with a clean record")
}

func (s suite) TestMaxTimeoutCapsWhatIsLearnt(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2), func(_ *vigil.Config, o *options) { o.MaxTimeout = 3 * second })
	for range 20 {
		c.Cut("n0", "n1")
		c.Run(5 * second)
		c.Heal()
		c.Run(3 * second)
	}
	assert.Equal(t, 3*second, c.Node("n0").Stats().Links[0].Timeout)
}

func (s suite) TestDuplicatedPacketsTeachTheTimeoutsNothing(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(2))
	seen := collectEvents(c)
	c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Duplicate: 4})
	c.Run(10 * minute)
	c.SetChannel(vigiltest.Channel{Delay: 400 * ms})
	c.Run(second)
	c.SetChannel(vigiltest.LAN())
	c.Run(minute)
	assert.Empty(t, *seen)
	stats := c.Node("n0").Stats()
	assert.Equal(t, 2*second, stats.Links[0].Timeout)
	assert.GreaterOrEqual(t, stats.Dropped.Stale, uint64(4*599), "four copies of each heartbeat for ten minutes")
}
