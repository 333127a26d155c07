package estimate

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
)

const (
	second = time.Second
	base   = 2 * second
	limit  = 16 * base
)

// peer drives a Timeout as a detector would.
type peer struct {
	Timeout
	policy        TimeoutPolicy
	now           mono.Time
	falseTimeouts int
}

func newPeer() *peer {
	return &peer{Timeout: NewTimeout(base), policy: TimeoutPolicy{Cap: time.Hour, OutageFactor: 16}}
}

// silentFor lets gap pass, and then hears the peer.
func (p *peer) silentFor(gap time.Duration) {
	p.now = p.now.Add(gap)
	if gap < p.Current() {
		p.Heard(&p.policy, p.now, gap)
		return
	}
	p.falseTimeouts++
	p.FalseTimeout(&p.policy, p.now, gap)
}

// punctualFor hears the peer once a second.
func (p *peer) punctualFor(d time.Duration) {
	for range d / second {
		p.silentFor(second)
	}
}

// silences plays each gap after ten punctual seconds.
func (p *peer) silences(gaps ...time.Duration) *peer {
	for _, gap := range gaps {
		p.punctualFor(10 * second)
		p.silentFor(gap)
	}
	return p
}

func TestOneLongSilenceRaisesOnlyTheFloor(t *testing.T) {
	p := newPeer()
	assert.True(t, p.AtBase())
	assert.Equal(t, base+base/128, p.silences(6*second).Current())
	assert.False(t, p.AtBase())
}

func TestASilenceThatRecursSetsTheTimeout(t *testing.T) {
	assert.Equal(t, 7*second, newPeer().silences(6*second, 6*second).Current())
	assert.Equal(t, 7*second, newPeer().silences(20*second, 6*second).Current())
	assert.Equal(t, 5*second, newPeer().silences(4*second, 20*second).Current(), "it recurs only in part")
}

func TestSilencesThatAreFarApartDoNotRecur(t *testing.T) {
	p := newPeer().silences(6 * second)
	p.punctualFor(2 * period)
	assert.Equal(t, p.silences(6*second).Floor(), p.Current())
}

func TestOnlyARaisedTimeoutLearnsFromSilencesThatItRidesOut(t *testing.T) {
	nearly := base - time.Millisecond
	assert.True(t, newPeer().silences(nearly, nearly, nearly).AtBase())
	assert.Equal(t, 7500*time.Millisecond, newPeer().silences(6*second, 6*second, 6600*time.Millisecond).Current())
}

func TestTheTimeoutFallsToTheLongestRecentSilenceAndThenToItsFloor(t *testing.T) {
	p := newPeer().silences(12*second, 12*second)
	p.punctualFor(period)
	assert.Equal(t, 14*second, p.Current())
	p.silences(6 * second).punctualFor(2 * period)
	assert.Equal(t, 7*second, p.Current())
	p.punctualFor(period)
	assert.Equal(t, p.Floor(), p.Current())
}

func TestOutagesRaiseOnlyTheFloor(t *testing.T) {
	p := newPeer().silences(time.Minute, time.Minute, time.Minute, time.Minute)
	assert.Equal(t, p.Floor(), p.Current())
	assert.Equal(t, limit, p.silences(limit, limit).Current())
}

func TestTheLimitIsLiftedOnlyWhileLongSilencesFollowEachOther(t *testing.T) {
	p := newPeer()
	p.punctualFor(time.Minute)
	for range 100 {
		p.silentFor(2 * time.Minute)
	}
	assert.Equal(t, 4*time.Minute, p.Current())
	assert.Equal(t, lastingSilences+1, p.falseTimeouts)
	p.punctualFor(spellBreak*base + second)
	assert.Equal(t, limit, p.Current())
}

func TestTheWideMarginEndsWithItsSpell(t *testing.T) {
	p := newPeer()
	for range 10 {
		p.silentFor(6 * second)
	}
	assert.Equal(t, 12*second, p.Current())
	p.punctualFor(spellBreak*base + second)
	assert.Equal(t, 7*second, p.Current())
}

func TestAQueueThatDrainsDoesNotLiftTheLimit(t *testing.T) {
	p := newPeer().silences(6*second, 6*second)
	for range 2 * lastingSilences { // each echo is 6 s old
		p.now = p.now.Add(second)
		p.Heard(&p.policy, p.now, 6*second)
	}
	assert.Equal(t, 7*second, p.Current())
}

// The floor must grow twentyfold, and 128 × ln 20 is 384.
func TestMistakesEndAfterSomeHundredOutagesOfAnyOneLength(t *testing.T) {
	p := newPeer()
	for range 1000 {
		p.silences(20 * base)
	}
	assert.InDelta(t, 384, p.falseTimeouts, 2)
}

func TestHarmlessTimeoutsRaiseTheFloorSlowlyAndWithoutBound(t *testing.T) {
	p := newPeer()
	for range 100 {
		p.HarmlessTimeout(&p.policy)
	}
	assert.Less(t, p.Current(), base+base/32)
	for range 40_000 {
		p.HarmlessTimeout(&p.policy)
	}
	assert.Equal(t, p.policy.Cap, p.Current())
}

func TestTheTimeoutStaysBetweenARisingFloorAndTheCap(t *testing.T) {
	proptest.Check(t, 100, func(t *rapid.T) {
		p := newPeer()
		p.policy.Cap = base * time.Duration(rapid.IntRange(1, 100).Draw(t, "cap"))
		for _, seconds := range rapid.SliceOf(rapid.IntRange(0, 600)).Draw(t, "gaps") {
			floor := p.Floor()
			p.silentFor(time.Duration(seconds) * second)
			p.punctualFor(time.Duration(seconds%3) * period)
			require.IsNonDecreasing(t, []time.Duration{base, floor, p.Floor(), p.Current(), p.policy.Cap})
		}
	})
}
