package vigiltest_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/vigiltest"
)

func TestTrustLogTellsAlwaysFromEventually(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	net.Run(time.Hour)
	log := vigiltest.NewTrustLog(net)
	assert.ErrorContains(t, log.Always(time.Second), "never been trusted")
	assert.ErrorContains(t, log.Eventually(0), "not been trusted")

	net.Run(time.Second)
	log.Record(true)
	net.Run(time.Minute)
	log.Record(true)
	assert.NoError(t, log.Always(time.Second))
	assert.ErrorContains(t, log.Always(time.Second/2), "first trusted after 1s")
	assert.NoError(t, log.Eventually(time.Minute))

	log.Record(false)
	log.Record(true) // a lapse of no length is a lapse
	assert.ErrorContains(t, log.Always(time.Second), "withdrawn 1 times, first at 1h1m1s")
	assert.ErrorContains(t, log.Eventually(time.Minute), "only 0s")
	net.Run(time.Minute)
	assert.NoError(t, log.Eventually(time.Minute))
}
