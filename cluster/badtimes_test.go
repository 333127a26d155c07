package cluster_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/vigiltest"
)

func TestALeaseLearntInBadTimesDoesNotDelayALaterFailover(t *testing.T) {
	for seed := range 3 {
		f := newFleet(t, vigiltest.NewNetwork(uint64(seed)), 5)
		f.StartAll(second)
		f.Run(20 * second)
		slow := f.Topology.Nodes[seed : seed+3]
		for range 8 {
			for _, id := range slow {
				f.Slow(id, 0, 10*second)
			}
			f.Run(30 * second)
			for _, id := range slow {
				f.Slow(id, 0, 0)
			}
			f.Run(20 * second)
		}
		old := vigiltest.SettleLeader(f.Cluster, 0, second)
		f.Crash(old)
		assert.NotEqual(t, old, vigiltest.SettleLeader(f.Cluster, 10*second, second))
	}
}
