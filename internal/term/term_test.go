package term

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

type setClock struct{ now time.Time }

func (c *setClock) Now() time.Time { return c.now }

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }

func TestATermIsValidUntilItsDeadlineOrItsEnd(t *testing.T) {
	clock := &setClock{time.Unix(100, 0)}
	deadline := NewDeadline(clock)
	term := Begin(7, deadline)
	assert.False(t, term.Valid(), "no deadline has been set")

	deadline.Set(clock.now.Add(time.Second))
	assert.True(t, term.Valid())
	assert.Zero(t, testing.AllocsPerRun(100, func() { term.Valid() }))
	clock.now = clock.now.Add(time.Second)
	assert.False(t, term.Valid())
	assert.NoError(t, term.Context().Err())

	deadline.Set(clock.now.Add(time.Second))
	assert.True(t, term.Valid())
	term.End()
	assert.False(t, term.Valid())
	assert.Equal(t, ErrDeposed, context.Cause(term.Context()))
	assert.EqualValues(t, 7, term.Token())
}

func TestATermTravelsInAContext(t *testing.T) {
	term := Begin(7, nil)
	derived, cancel := context.WithCancel(term.Attach(t.Context()))
	cancel()
	assert.Equal(t, term, Of(derived))
	assert.Equal(t, term, Of(term.Context()))
	assert.True(t, term.Valid())
}

func TestTheZeroTermHasEnded(t *testing.T) {
	term := Of(t.Context())
	term.End()
	assert.Zero(t, term.Token())
	assert.False(t, term.Valid())
	assert.Equal(t, ErrDeposed, context.Cause(term.Context()))
}

func TestBothCausesAreCancellations(t *testing.T) {
	assert.ErrorIs(t, ErrHandover, context.Canceled)
	assert.ErrorIs(t, ErrDeposed, context.Canceled)
	assert.NotErrorIs(t, ErrHandover, ErrDeposed)
}

func BenchmarkValid(b *testing.B) {
	deadline := NewDeadline(systemClock{})
	deadline.Set(time.Now().Add(time.Hour))
	term := Begin(1, deadline)
	for b.Loop() {
		term.Valid()
	}
}
