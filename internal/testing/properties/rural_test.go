package properties

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestEightNodesOnRural5GKnowOfALostHostWithinFiveSecondsAndMakeNoMistake(t *testing.T) {
	trace := readData(t, "traces/5g-rural-spliced.txt", vigiltest.ReadTrace)
	c := vigiltest.NewCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(8), func(cfg vigil.Config) (*ttl.Detector, error) {
		return ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: []vigil.Addr{"n0"}}})
	})
	c.SetChannel(vigiltest.Channel{Trace: trace})
	c.StartAll(time.Second)
	c.Settle(time.Minute, 0)
	c.Record()
	c.Run(replayed)
	c.Crash("n7")
	c.Settle(5*time.Second, time.Minute)
	assert.Zero(t, c.Quality(0).Mistakes.Count)
}
