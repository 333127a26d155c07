package redial

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

var now = time.Unix(1e9, 0)

func TestOnlyHangUpsInARowCountAsARefusal(t *testing.T) {
	var s Schedule
	for i, step := range []struct {
		err  error
		want Failure
	}{
		{ErrHungUp, Inconclusive}, {ErrHungUp, Inconclusive}, {os.ErrDeadlineExceeded, Unreachable},
		{ErrHungUp, Inconclusive}, {ErrHungUp, Inconclusive}, {ErrHungUp, Deserted}, {ErrHungUp, Deserted},
		{fmt.Errorf("dial: %w", ErrRefused), Refused},
	} {
		assert.Equal(t, step.want, s.Failed(now, step.err), "step %d", i)
		assert.Equal(t, step.want == Inconclusive, s.Wait(now, MaxBackOff) == 0, "step %d", i)
	}
}

func TestTheBackOffDoublesUpToItsLimit(t *testing.T) {
	var s Schedule
	s.Failed(now, ErrRefused)
	s.Failed(now, ErrRefused)
	assert.Equal(t, 2*MinBackOff, s.Wait(now, MaxBackOff))
	for range 100 {
		s.Failed(now, ErrRefused)
	}
	assert.Equal(t, MaxBackOff-time.Second, s.Wait(now.Add(time.Second), time.Hour))
	assert.Equal(t, time.Second, s.Wait(now, time.Second))
	s.Hurry()
	assert.Equal(t, MinBackOff, s.Wait(now, MaxBackOff))
}

func TestOnlyRepeatedBriefConnectionsDelayADial(t *testing.T) {
	var s Schedule
	s.Failed(now, ErrRefused)
	s.Lost(now, now)
	assert.Zero(t, s.Wait(now, MaxBackOff))
	s.Lost(now, now)
	assert.Equal(t, MinBackOff, s.Wait(now, MaxBackOff))
	s.Lost(now.Add(-stableAfter), now)
	assert.Zero(t, s.Wait(now, MaxBackOff))
}
