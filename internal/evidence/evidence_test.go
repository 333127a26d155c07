package evidence

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/internal/mono"
)

func TestEvidenceThatKeepsLyingIsIgnoredForTwiceAsLongEachTime(t *testing.T) {
	var c Credibility
	now := mono.Start
	for errors := range 10 {
		assert.True(t, c.Believes(now))
		c.WasWrong(now, 2*time.Second)
		now = now.Add(time.Minute << errors)
		assert.False(t, c.Believes(now-1))
	}
}

func TestPatienceIsAQuarterOfTimeoutUnlessThePathIsSlower(t *testing.T) {
	assert.Equal(t, 500*time.Millisecond, Patience(2*time.Second, time.Millisecond))
	assert.Equal(t, 1200*time.Millisecond, Patience(2*time.Second, 600*time.Millisecond))
}
