package membership

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/internal/mono"
)

func atMillisecond(n int) mono.Time { return mono.Start.Add(time.Duration(n) * time.Millisecond) }

// growthAfter returns a growth with the default timing, in which members have arrived at these milliseconds.
func growthAfter(arrivals ...int) *growth {
	g := &growth{interval: time.Second, timeout: 2 * time.Second, enabled: true}
	for _, at := range arrivals {
		g.memberArrived(atMillisecond(at))
	}
	return g
}

func TestOnlyABurstOfArrivalsIsPacedAndOnlyForAWhile(t *testing.T) {
	assert.False(t, growthAfter(1000, 1000, 1000).paces(atMillisecond(1000)), "one table")
	assert.False(t, growthAfter(1000, 1100).paces(atMillisecond(1100)), "two joins")
	assert.False(t, growthAfter(1000, 1300, 1600).paces(atMillisecond(1600)), "joins that are far apart")

	g := growthAfter(1000, 1100, 1200)
	assert.True(t, g.paces(atMillisecond(4199)))
	assert.False(t, g.paces(atMillisecond(4200)))
	g.sentAt = atMillisecond(4100)
	assert.Equal(t, atMillisecond(4200), g.dueAt(false), "no batch waits beyond the end")
}

func TestAReportStopsThePacingForATimeoutAndTheFirstReleaseForGood(t *testing.T) {
	g := growthAfter(1000, 1100, 1200)
	g.holdOff(atMillisecond(1300))
	assert.False(t, g.paces(atMillisecond(3299)))
	assert.True(t, g.paces(atMillisecond(3300)))
	g.mixedReleases = true
	assert.False(t, g.paces(atMillisecond(3300)))
}
