package link

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/mono"
)

const ms = time.Millisecond

// defaultTiming has a base timeout of 1.8 s, and a heartbeat is overdue after 1.1 s.
func defaultTiming() *Timing {
	t := NewTiming(time.Second, 2*time.Second, time.Hour, 200*ms)
	return &t
}

func at(d time.Duration) mono.Time { return mono.Start.Add(d) }

// hear gives v a packet that arrives now and echoes what was sent rtt ago.
func hear(v *liveness, now, rtt time.Duration) outcome {
	return v.onEcho(at(now), v.peer.timestamp+1, at(now-rtt), 0)
}

// aliveAtOneSecond returns a liveness that was last heard 1 s after the start.
func aliveAtOneSecond(t *testing.T) *liveness {
	v := newLiveness(defaultTiming(), mono.Start)
	require.True(t, hear(&v, time.Second, ms).cameAlive)
	return &v
}

// timeOut lets the silence last until the link is down, and returns when that was.
func timeOut(v *liveness) time.Duration {
	for v.alive() {
		v.tick(v.deadline())
	}
	return v.changedAt.Sub(mono.Start)
}

func TestSilenceFirstDegradesALinkAndThenTakesItDown(t *testing.T) {
	v := aliveAtOneSecond(t)
	assert.False(t, v.tick(at(2200*ms)))
	assert.True(t, v.tick(at(2300*ms)))
	assert.Equal(t, silent, v.phase)
	assert.Equal(t, 2800*ms, timeOut(v))
}

func TestAnOverdueHeartbeatDrawsAllTheProbesBeforeTheTimeout(t *testing.T) {
	v := aliveAtOneSecond(t)
	assert.Equal(t, at(2100*ms), v.probeAt(true, false))
	probes := 0
	for v.probeAt(true, false).Add(ms) < v.timeoutAt() {
		v.probedAt = v.probeAt(true, false)
		probes++
	}
	assert.Equal(t, probesPerTimeout, probes)
}

func TestAPacketWithAnOldEchoIsNoSignOfLife(t *testing.T) {
	v := aliveAtOneSecond(t)
	hear(v, 2500*ms, 1501*ms)
	assert.True(t, v.recentlyHeard(at(2600*ms)))
	assert.Equal(t, 2800*ms, timeOut(v))
}

func TestALinkComesBackOnlyByAnEchoFromAfterItWentDown(t *testing.T) {
	v := aliveAtOneSecond(t)
	down := timeOut(v)
	assert.False(t, hear(v, down+10*ms, 20*ms).cameAlive)
	o := hear(v, down+30*ms, 20*ms)
	assert.True(t, o.cameAlive)
	assert.True(t, o.falseTimeout)
	assert.False(t, v.timeout.AtBase())
}

func TestARoundTripAboveTheTimeoutRaisesItUntilTheLinkComesUp(t *testing.T) {
	v := newLiveness(defaultTiming(), mono.Start)
	const rtt = 5 * time.Second
	for now := rtt + ms; now < time.Minute && !v.alive(); now += time.Second {
		hear(&v, now, rtt)
	}
	assert.True(t, v.alive())
	assert.Less(t, v.timeout.Floor(), 1850*ms, "echoes that were already on their way count once")
}

func TestAShortStallPutsTheTimeoutOff(t *testing.T) {
	v := aliveAtOneSecond(t)
	assert.False(t, v.stalled(at(2500*ms), time.Second))
	assert.Equal(t, 3800*ms, timeOut(v))
}

func TestALongStallTakesALinkDownAndTeachesItNothing(t *testing.T) {
	v := aliveAtOneSecond(t)
	assert.True(t, v.stalled(at(10*time.Second), 8*time.Second))
	assert.False(t, hear(v, 10*time.Second, 8*time.Second).cameAlive)
	assert.True(t, hear(v, 10*time.Second+2*ms, ms).cameAlive)
	assert.True(t, v.timeout.AtBase())
}

func TestTheNextLinkWithAnInstanceInheritsWhatWasLearnt(t *testing.T) {
	v := aliveAtOneSecond(t)
	timeOut(v)
	var h history
	h.remember("b", closedLink{epoch: 7, learnt: v.learnt})
	_, ok := h.recall("b", 8)
	assert.False(t, ok, "another instance starts afresh")

	earlier, ok := h.recall("b", 7)
	require.True(t, ok)
	next := newLiveness(v.timing, at(20*time.Second))
	assert.True(t, next.inherit(at(20*time.Second), earlier.learnt))
	assert.False(t, next.timeout.AtBase())
}

func TestALossyLinkProbesMoreDenselyButNeverFasterThanAnswersCome(t *testing.T) {
	v := aliveAtOneSecond(t)
	usual := v.timing.probeSpacing
	assert.Equal(t, usual, v.probeSpacing(false))

	for range lossSmoothing {
		v.loss.Add(true, lossSmoothing)
	}
	assert.Equal(t, usual/maxProbeDensity, v.probeSpacing(false))
	assert.Equal(t, usual, v.probeSpacing(true), "while a fragment's size is tested")

	learning := *v
	learning.learnFromFalseTimeout(at(10*time.Second), at(10*time.Second))
	assert.Less(t, learning.probeSpacing(false), usual)
	learning.learnFromFalseTimeout(at(20*time.Second), at(20*time.Second))
	assert.Equal(t, usual, learning.probeSpacing(false), "after two false timeouts")

	v.rtt.AddOutlier(10 * ms)
	assert.Equal(t, 20*ms, v.probeSpacing(false))
	v.rtt.AddOutlier(100 * ms)
	assert.Equal(t, usual, v.probeSpacing(false))
}
