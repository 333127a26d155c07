package vigiltest_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/vigiltest"
)

// spell is a term that a process begins at a set time, and that expires by the clock alone.
type spell struct {
	name     string
	token    int64
	from, to time.Duration
}

func checkSpells(t *testing.T, allowed time.Duration, first, second spell, faults ...vigiltest.Fault) (failure string) {
	spells := map[vigil.ID]spell{"n0": first, "n1": second}
	return outcomeInBubble(t, func(t vigiltest.TB) {
		vigiltest.PlayService(t, storyOf(2, faults...), func(ctx context.Context, p *vigiltest.Process) error {
			s, clock := spells[p.Config().ID], p.Config().Clock
			delete(spells, p.Config().ID)
			if s.name != "" && p.Sleep(ctx, s.from) == nil {
				deadline := term.NewDeadline(clock)
				deadline.Set(clock.Now().Add(s.to - s.from))
				held := vigil.Term(term.Begin(s.token, deadline))
				p.Track(s.name, held)
				p.Track(s.name, held)
			}
			return idle(ctx, p)
		}).CheckTerms(allowed)
	}).failure
}

func TestTermsAreCheckedForOverlapsAndTokens(t *testing.T) {
	const s = time.Second
	first := spell{"job", 5, s, 10 * s}
	assert.Empty(t, checkSpells(t, 0, first, spell{"job", 6, 10 * s, 20 * s}))
	assert.Empty(t, checkSpells(t, 0, first, spell{"other", 1, 2 * s, 20 * s}))
	assert.Contains(t, checkSpells(t, 0, first, spell{"job", 6, 10*s - 1, 20 * s}),
		`two terms of "job" were valid together for 0s from 9.999999999s, where 0s is allowed: n0 (token 5, since 1s) and n1 (token 6`)
	assert.Empty(t, checkSpells(t, 2*s, first, spell{"job", 6, 8 * s, 20 * s}))
	assert.Contains(t, checkSpells(t, 2*s, first, spell{"job", 6, 7900 * time.Millisecond, 20 * s}), "valid together for 2.09s")
	assert.Contains(t, checkSpells(t, 0, first, spell{"job", 5, 15 * s, 20 * s}), `the tokens of "job" do not rise: n1 (token 5`)
	assert.Contains(t, checkSpells(t, 0, spell{}, spell{}), "no process has tracked a term")

	second := spell{"job", 6, 5 * s, 20 * s}
	assert.Empty(t, checkSpells(t, 0, first, second, vigiltest.Fault{After: 4 * s, Kind: vigiltest.FaultKill, Node: "n0"}))
	assert.NotEmpty(t, checkSpells(t, 0, first, second, vigiltest.Fault{After: 4 * s, Kind: vigiltest.FaultFreeze, Node: "n0", For: 20 * s}))
}

func TestTrackingTheZeroTermFailsTheTest(t *testing.T) {
	outcome := outcomeInBubble(t, func(t vigiltest.TB) {
		vigiltest.PlayService(t, storyOf(1), func(ctx context.Context, p *vigiltest.Process) error {
			p.Track("job", vigil.TermOf(ctx))
			return idle(ctx, p)
		})
	})
	assert.Contains(t, outcome.failure, `process n0 tracks the zero Term as "job"`)
}
