package vigiltest_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestAFakeElectorAnnouncesEachNewLeader(t *testing.T) {
	fake := vigiltest.NewFakeElector("me", nil)
	var leaders []vigil.ID
	fake.OnLeader(func(id vigil.ID) { leaders = append(leaders, id) })

	fake.Elect("me", "a", "b")
	fake.Elect("me", "b", "a")
	fake.Resign()
	fake.Resign()
	assert.Equal(t, []vigil.ID{"b", "a", "me"}, fake.Candidates())
	fake.Elect("me")
	fake.Resign() // with no successor, it leads on
	fake.SetEligible(false)
	assert.Empty(t, fake.Candidates())
	fake.SetEligible(true)
	fake.Flush()
	require.NoError(t, fake.Close())
	fake.Elect("a")
	fake.Flush()

	assert.Equal(t, []vigil.ID{"", "me", "b", "me", "", "me"}, leaders)
	assert.Empty(t, fake.Leader())
}

func TestAFakeElectorRunsWorkOnceInEachTerm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := vigiltest.NewFakeElector("me", nil)
		steps, returned := make(chan string, 10), make(chan error)
		go func() {
			returned <- fake.Lead(t.Context(), func(ctx context.Context) {
				steps <- "begins"
				<-ctx.Done()
				steps <- "ends"
			})
		}()
		after := func(change func()) (seen []string) {
			change()
			synctest.Wait()
			for len(steps) > 0 {
				seen = append(seen, <-steps)
			}
			return seen
		}
		assert.Empty(t, after(func() { fake.Elect("a", "me") }))
		assert.Equal(t, []string{"begins"}, after(func() { fake.Elect("me") }))
		assert.Empty(t, after(func() { fake.Elect("me", "a") }))
		assert.Equal(t, []string{"ends", "begins"}, after(func() { fake.Resign(); fake.Elect("me") }))
		assert.Equal(t, []string{"ends"}, after(func() { require.NoError(t, fake.Close()) }))
		assert.ErrorIs(t, <-returned, vigil.ErrClosed)
	})
}

func TestAFakeElectorsLeadEndsWithItsContext(t *testing.T) {
	fake := vigiltest.NewFakeElector("me", nil)
	fake.Elect("me")
	ctx, cancel := context.WithCancel(t.Context())
	assert.ErrorIs(t, fake.Lead(ctx, func(context.Context) { cancel() }), context.Canceled)
	assert.ErrorContains(t, fake.Lead(ctx, nil), "needs a function")
}

func TestAFakeElectorGivesTerms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := vigiltest.NewFakeElector("me", nil)
		works, finish := make(chan context.Context), make(chan struct{})
		go func() {
			_ = fake.Lead(t.Context(), func(ctx context.Context) {
				works <- ctx
				<-finish
			})
		}()
		for i, c := range []struct {
			end   func()
			cause error
			valid bool
		}{
			{fake.Resign, vigil.ErrHandover, true},
			{func() { fake.Elect("a") }, vigil.ErrDeposed, false},
			{func() { fake.Resign(); fake.Elect("a") }, vigil.ErrHandover, false},
			{func() { fake.SetEligible(false) }, vigil.ErrHandover, true},
			{func() { _ = fake.Close() }, vigil.ErrDeposed, false},
		} {
			fake.SetEligible(true)
			fake.Elect("me", "a")
			ctx := <-works
			term := vigil.TermOf(ctx)
			assert.True(t, term.Valid())
			assert.EqualValues(t, i+1, term.Token())
			c.end()
			assert.Equal(t, c.cause, context.Cause(ctx), i)
			assert.Equal(t, c.valid, term.Valid(), i)
			finish <- struct{}{}
			synctest.Wait()
			assert.False(t, term.Valid())
			assert.Error(t, term.Context().Err())
		}
	})
}
