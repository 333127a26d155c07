//go:build !race

// The search has one goroutine, so the race detector would only make it slow.

package safety

import (
	"hash/maphash"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNoOrderOfStepsGivesTwoValidTermsOrALowerToken(t *testing.T) {
	for name, c := range map[string]struct {
		budget
		underWay bool
	}{
		"start":     {budget{sessions: 2, writes: 2, losses: 1}, false},
		"expiry":    {budget{sessions: 1, writes: 1, ticks: 2, losses: 1}, true},
		"hand-over": {budget{writes: 3, losses: 1, kills: 1}, true},
	} {
		t.Run(name, func(t *testing.T) {
			c.sessions += *extra
			c.writes += *extra
			e := &explorer{T: t, seed: maphash.MakeSeed(), seen: map[uint64]struct{}{}}
			for e.add(newWorld(t, c.budget, c.underWay)); len(e.queue) > 0; e.queue = e.queue[1:] {
				e.expand(e.queue[0])
				e.queue[0] = nil
			}
			t.Logf("%d states, and %d ways for a term to follow another", len(e.seen), e.takeovers)
			require.Positive(t, e.takeovers)
		})
	}
}
