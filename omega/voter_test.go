package omega

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// twoCandidates returns a voter with a Timeout of 500 ms, and two members that each say that they lead.
func twoCandidates(saved promise) (v *voter, a, b *member) {
	t := newTiming(100*time.Millisecond, 500*time.Millisecond, time.Hour, state{incarnation: 1})
	r := &roster{timing: t, byID: map[vigil.ID]*member{}}
	a, b = r.add("a", 1), r.add("b", 2)
	for _, m := range r.members {
		m.epoch, m.status = m.hash, vigil.Trusted
		m.last = lastHeartbeat{leader: m.hash, hasOffer: true}
	}
	return newVoter(r, saved), a, b
}

func votesFor(v *voter, now time.Duration, m *member) bool {
	v.update(mono.Start.Add(now), m)
	return v.votes && v.vote.instance == tagOf(m.epoch)
}

func TestAVoterBacksNobodyElseUntilItsPromiseEnds(t *testing.T) {
	v, a, b := twoCandidates(promise{})
	a.last.offer.hold = time.Second
	require.True(t, votesFor(v, 0, a))
	a.status, a.reason = vigil.Suspected, vigil.ReasonExited // which may be wrong
	assert.False(t, votesFor(v, time.Second-1, b))
	assert.True(t, votesFor(v, time.Second, b))
}

func TestAPromiseOutlastsARestartOfTheVoter(t *testing.T) {
	v, a, b := twoCandidates(promise{to: 1, hold: time.Second})
	a.epoch, a.status, a.last = 0, vigil.Unknown, lastHeartbeat{} // it has not been heard since
	assert.False(t, votesFor(v, time.Second-1, b))
	assert.True(t, votesFor(v, time.Second, b))
}

func TestAVoterThatTurnsAwayAndBackGivesItsVoteANewNumber(t *testing.T) {
	v, a, b := twoCandidates(promise{})
	for _, meanwhile := range []*member{b, nil} {
		require.True(t, votesFor(v, 0, a))
		before := v.vote.number
		v.update(mono.Start, meanwhile)
		require.True(t, votesFor(v, 0, a))
		assert.NotEqual(t, before, v.vote.number)
	}
}
