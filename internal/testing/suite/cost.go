package suite

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/vigiltest"
)

func (s suite) TestAQuietLinkCarriesSixteenBytesAndAllocatesNothing(t *testing.T) {
	// Encryption makes a heartbeat of 25 bytes: see docs/formats.md.
	for size, with := range map[int][]option{16: nil, 25: {withKey(t)}} {
		c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Grid(3, 3), with...)
		c.StartAll(second)
		c.Run(10 * second)
		packets := 0
		c.Tap(func(p vigiltest.Packet) {
			packets++
			if len(p.Bytes) != size {
				t.Errorf("a packet of %d bytes", len(p.Bytes))
			}
		})
		assert.Zero(t, testing.AllocsPerRun(5, func() { c.Run(10 * second) }))
		// AllocsPerRun makes six runs of 10 s, and each link carries a heartbeat a second each way.
		assert.Equal(t, 60*2*len(c.Topology.Edges), packets)
		c.Tap(nil)
	}
}

func (s suite) TestStatusAndViewAllocateNothing(t *testing.T) {
	d := s.settledCluster(t, vigiltest.Ring(20)).Node("n0")
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		if m, _ := d.View().Member("n7"); d.Status("n7") != m.Status {
			t.Fail()
		}
	}))
}

// countBytes adds up what all nodes send from now on, with the headers of UDP and IP.
func countBytes(c *cluster) *float64 {
	sent := new(float64)
	c.Tap(func(p vigiltest.Packet) { *sent += float64(len(p.Bytes) + udpHeader) })
	return sent
}

func (s suite) TestLosingHalfOfAllPacketsCostsLittleMoreThanTheProbes(t *testing.T) {
	skipIfShort(t)
	const (
		nodes = 32
		lasts = 5 * minute
		// Heartbeats, probes and their answers come to about 670 bytes a second. Links that were
		// replaced or timed out because of the loss would more than double that.
		mostByteRate = 800.0
	)
	c := s.settledCluster(t, vigiltest.Nodes(nodes), withSeeds("n0", "n1"))
	c.SetChannel(lossyLAN(0.5))
	sent := countBytes(c)
	c.Run(lasts)
	assert.LessOrEqual(t, *sent/nodes/lasts.Seconds(), mostByteRate)
	requireNoFalsePositives(t, c)
}
