package suite

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// n2 drops its link and opens it again. It is so patient that it suspects nobody meanwhile, and so
// publishes no new version. To n0, that is the same as a stale table that lists a dead member again.
func (s suite) TestAnOldRecordAtSecondHandRevivesNobodyForFourTimeouts(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Line(3), func(cfg *vigil.Config, _ *options) {
		switch cfg.ID {
		case "n1":
			cfg.Peers = nil
		case "n2":
			cfg.Timeout = minute
		}
	})
	becomes := func(status vigil.Status) func() bool {
		return func() bool { return c.Node("n0").Status("n2") == status }
	}
	n1 := vigil.Peer{ID: "n1", Addr: "n1"}
	require.NoError(t, c.Node("n2").RemovePeer(n1))
	_, suspected := c.RunUntil(5*second, becomes(vigil.Suspected))
	require.True(t, suspected)

	require.NoError(t, c.Node("n2").AddPeer(n1))
	took, trusted := c.RunUntil(minute, becomes(vigil.Trusted))
	require.True(t, trusted)
	assert.InDelta(t, 8*second, took, float64(300*ms))
}
