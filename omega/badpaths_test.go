package omega_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// The hold is 20 Timeouts long. That is an outage, so only the floor can outgrow it, which takes
// 384 mistakes. The quick run has them come nine times as often.
func TestChangesOfLeaderEndWithinADayOnALinkThatHoldsPacketsForTenSeconds(t *testing.T) {
	if testing.Short() {
		t.Skip("too slow for -short")
	}
	const hold = 10 * time.Second
	between := quickOrLong(3*time.Second, 110*time.Second)
	for _, quorum := range quickOrLong([]int{0}, []int{0, 2}) {
		c := newMesh(t, 2, omega.Options{Quorum: quorum})
		c.startAndElect()
		holding := vigiltest.LAN()
		holding.Shape = func(now time.Duration, _ []byte) (time.Duration, bool) {
			return max(hold-now%(hold+between), 0), false
		}
		c.SetChannel(holding)
		c.Run(720 * (hold + between))
		vigiltest.SettleLeader(c.Cluster, 0, 30*(hold+between))
		assert.Less(t, timeoutFor(t, c.Node("n0"), "n1"), hold+hold/4)
	}
}
