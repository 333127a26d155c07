package main

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestARivalIsScoredByItsDeadlines(t *testing.T) {
	arrivals := []arrival{{0, 0}, {1, 1}, {5, 5}, {6, 6}} // three heartbeats are lost
	scores := make([]score, 2)
	addTrial(scores, []float64{1, 4}, arrivals, forecastFixed(arrivals, 1), 6.5)
	assert.Equal(t, []score{
		{Crashes: 1, Detection: 1.5, Watched: 6.5, Mistakes: 1, Wrong: 2},
		{Crashes: 1, Detection: 4.5, Watched: 6.5},
	}, scores)
}

func TestALateHeartbeatMovesEachRivalsForecastInItsOwnWay(t *testing.T) {
	arrivals := []arrival{{0, 0}, {1, 1}, {2, 2.8}}
	assert.InDelta(t, 3.8, forecastFixed(arrivals, 1)[2].expected, 1e-9)
	assert.InDelta(t, 3.4, forecastNFDE(2)(arrivals, 1)[2].expected, 1e-9)
	phi := forecastPhi(2)(arrivals, 1)[2]
	assert.InDeltaSlice(t, []float64{4.2, 0.4}, []float64{phi.expected, phi.spread}, 1e-9)
}

// againstRivals returns ttl's score on a path, and its detection time over that of the quickest rival with as few mistakes.
func againstRivals(t *testing.T, name string, trials int) (score, float64) {
	all, err := paths()
	require.NoError(t, err)
	i := slices.IndexFunc(all, func(p path) bool { return p.Name == name })
	if i < 0 || testing.Short() {
		t.Skipf("simulates days; a trace needs $%s", dataVariable)
	}
	r, err := quality{Side: defaultTTL, Path: all[i], Trials: trials, For: time.Hour, Rivals: true}.run()
	require.NoError(t, err)
	_, rival := r.quickest(score.mistakesAnHour)
	require.NotEqual(t, never, rival)
	return r.Vigil, ratio(r.Vigil.detectionTime(), rival)
}

func TestUnderBlackoutsALinkIsNearlyAsQuickAsTheBestTunedRival(t *testing.T) {
	_, slower := againstRivals(t, "blackouts", 60)
	assert.LessOrEqual(t, slower, 1.2)
}

func TestOnRural5GALinkWaitsLittleLongerThanItMust(t *testing.T) {
	s, slower := againstRivals(t, "5g-rural-spliced", 20)
	assert.LessOrEqual(t, slower, 1.5)
	assert.LessOrEqual(t, s.detectionTime(), 10*time.Second)
	assert.LessOrEqual(t, s.mistakesAnHour(), 2.6)
}
