package lease_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
)

func TestOneCallerHoldsAJobAndKeepsIt(t *testing.T) {
	inFleet(t, func(f *fleet) {
		started := time.Now()
		all := f.startSharing(3, 1, "job")
		f.pass(10 * ttl)
		assert.Equal(f, map[vigil.ID]int{"p0": 1}, f.shares("job"))
		assert.Equal(f, 1, f.termsBegun())
		assert.GreaterOrEqual(f, f.spell("job", 0).term.Token(), started.UnixMilli())
		for _, p := range all {
			assert.Equal(f, vigil.ID("p0"), p.Holder("job", 0))
			assert.Empty(f, p.Holder("job", 1)+p.Holder("job", -1)+p.Holder("other", 0))
			assert.Empty(f, p.problems())
		}
		stats := all[0].Stats()
		assert.Equal(f, []lease.Holding{{Name: "job", Shards: 1, Held: []int{0}, Callers: 3}}, stats.Holdings)
		assert.Equal(f, [3]uint64{uint64(all[0].store.Load().Calls), 0, 1}, [3]uint64{stats.Calls, stats.Failures, stats.Terms})
	})
}

func TestSharesAreEvenAndAsFewShardsMoveAsCan(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.startSharing(4, 64, "s")
		require.Equal(f, []int{16, 16, 16, 16}, f.sortedShares("s"))

		before := f.termsBegun()
		newcomer := f.start("new")
		newcomer.share("s", 64)
		f.pass(poll + poll/3 + 10*time.Millisecond)
		assert.Equal(f, []int{12, 13, 13, 13, 13}, f.sortedShares("s"))
		assert.Equal(f, 12, f.termsBegun()-before)

		require.NoError(f, newcomer.Close())
		f.pass(poll)
		assert.Equal(f, []int{16, 16, 16, 16}, f.sortedShares("s"))
		assert.Equal(f, 24, f.termsBegun()-before)
	})
}

func TestFewerShardsThanCallersGoToDifferentCallers(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.startSharing(7, 3, "s")
		assert.Equal(f, []int{1, 1, 1}, f.sortedShares("s"))
	})
}

func TestAPlannedMoveWaitsForTheWork(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("a")
		a.shareWith("job", 1, func(ctx context.Context, _ int) {
			<-ctx.Done()
			time.Sleep(ttl + 2*time.Second) // so the session must be renewed meanwhile
		})
		f.start("b").share("job", 1)
		first := f.spell("job", 0)
		closed := make(chan error)
		go func() { closed <- a.Close() }()

		f.pass(ttl + time.Second)
		assert.ErrorIs(f, context.Cause(first.ctx), vigil.ErrHandover)
		assert.True(f, first.term.Valid())
		assert.NoError(f, first.term.Context().Err())

		require.NoError(f, <-closed)
		assert.False(f, first.term.Valid())
		f.tell(a.as(vigil.Left, vigil.ReasonNone))
		f.pass(0)
		assert.Equal(f, map[vigil.ID]int{"b": 1}, f.shares("job"), "the detector's news has b look at once")
		assert.Len(f, f.keys("session/"), 1)
	})
}

func TestDrainBoundsTheWait(t *testing.T) {
	for drain, want := range map[time.Duration]time.Duration{0: 15 * time.Second, 3 * time.Second: 3 * time.Second, -1: 0} {
		inFleet(t, func(f *fleet) {
			a := f.startWith("a", lease.Options{Drain: drain}, nil)
			release := make(chan struct{})
			stop := a.shareWith("job", 1, func(context.Context, int) { <-release })
			f.start("b").share("job", 1)
			first, asked := f.spell("job", 0), time.Now()

			require.NoError(f, a.Close())
			assert.Equal(f, want, time.Since(asked))
			assert.ErrorIs(f, context.Cause(first.ctx), vigil.ErrHandover)
			assert.ErrorIs(f, context.Cause(first.term.Context()), vigil.ErrDeposed)
			f.awaitHeld(poll, "job", 1)
			close(release)
			assert.ErrorIs(f, stop(), vigil.ErrClosed)
		})
	}
}

func TestTheEndOfTheCallersContextHandsOver(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("a")
		var validWhileWindingDown atomic.Bool
		stop := a.shareWith("job", 1, func(ctx context.Context, _ int) {
			<-ctx.Done()
			time.Sleep(time.Second)
			validWhileWindingDown.Store(vigil.TermOf(ctx).Valid())
		})
		f.start("b").share("job", 1)
		assert.Equal(f, context.Canceled, stop())
		assert.True(f, validWhileWindingDown.Load())
		f.awaitHeld(poll, "job", 1)

		calls := a.store.Load().Calls
		f.pass(3 * ttl)
		assert.Equal(f, calls, a.store.Load().Calls, "a Manager that asks for nothing is silent")
		assert.Empty(f, a.Stats().Holdings)
	})
}

func TestWorkThatReturnsEarlyIsCalledAgainAfterABackOff(t *testing.T) {
	inFleet(t, func(f *fleet) {
		start := time.Now()
		calls := make(chan time.Duration, 100)
		f.start("a").shareWith("job", 1, func(context.Context, int) { calls <- time.Since(start) })
		for _, want := range []time.Duration{0, 1, 3, 7, 15, 25, 35} {
			assert.Equal(f, want*time.Second, <-calls)
		}
	})
}

func TestAShardThatFailsInOneProcessMovesToAnother(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.start("a").shareWith("s", 4, func(ctx context.Context, shard int) {
			if shard != 0 {
				<-ctx.Done()
			}
		})
		f.start("b").share("s", 4)
		f.pass(6 * ttl)
		settled := f.termsBegun()
		f.pass(6 * ttl)
		assert.Equal(f, []int{2, 2}, f.sortedShares("s"))
		assert.Equal(f, settled, f.termsBegun())
	})
}

func TestWorkThatIgnoresItsContextIsNotCalledBesideItself(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.startWith("a", lease.Options{Drain: time.Second}, nil)
		release := make(chan struct{})
		var calls [2]atomic.Int32
		a.shareWith("s", 2, func(ctx context.Context, shard int) {
			calls[shard].Add(1)
			<-release
			<-ctx.Done()
		})
		b := f.start("b")
		b.share("s", 2)
		f.pass(2 * ttl)
		require.Equal(f, []int{1, 1}, f.sortedShares("s"))
		assert.Equal(f, []string{"lease_work_stuck"}, a.problems())

		require.NoError(f, b.Close())
		f.pass(ttl)
		assert.Equal(f, int32(2), calls[0].Load()+calls[1].Load())
		close(release)
		f.awaitHeld(poll, "s", 2)
		assert.Empty(f, a.problems())
	})
}

func TestASecondCallInOneProcessWaitsForTheFirst(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("a")
		stopFirst := a.share("s", 2)
		stopSecond := a.share("s", 2)
		a.share("s", 3)
		f.pass(ttl)
		assert.Equal(f, 2, f.termsBegun())
		assert.Equal(f, []string{"lease_shards_differ"}, a.problems())

		assert.Equal(f, context.Canceled, stopSecond())
		assert.Equal(f, context.Canceled, stopFirst())
		f.awaitHeld(poll, "s", 3)
		assert.Empty(f, a.problems())
	})
}

func TestManagersMayShareADetector(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("a")
		a.share("s", 4)
		second, err := lease.Start(a.detector, f.store, nil)
		require.NoError(f, err)
		twin := &process{Manager: second, fleet: f, id: "twin"}
		twin.share("s", 4)
		f.pass(ttl)
		assert.Equal(f, []int{2, 2}, f.sortedShares("s"))
		require.NoError(f, second.Close())
	})
}

func TestClosingTheWholeFleetLeavesOnlyTheNames(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(10, 16, "x", "y")
		results := make(chan error)
		for _, p := range append(all, all...) {
			go func() { results <- p.Close() }()
		}
		for range 2 * len(all) {
			assert.NoError(f, <-results)
		}
		assert.Equal(f, []string{"name/x", "name/y", "news"}, f.keys(""))

		f.start("next").share("x", 16)
		assert.Equal(f, 16, f.held("x"))
	})
}

func TestAnUnhealthyProcessGivesUpWithinAFifthOfTheTTL(t *testing.T) {
	for _, shards := range []int{1, 8} {
		inFleet(t, func(f *fleet) {
			a := f.start("a")
			deadlock := make(chan struct{})
			var deadlocked atomic.Bool
			a.shareWith("s", shards, func(ctx context.Context, _ int) {
				if <-ctx.Done(); deadlocked.Load() {
					<-deadlock
				}
			})
			f.startSharing(1, shards, "s")

			deadlocked.Store(true)
			f.tell(a.as(vigil.Trusted, vigil.ReasonUnhealthy))
			f.pass(ttl/5 - time.Millisecond)
			assert.Positive(f, f.shares("s")["a"])
			f.pass(poll + time.Millisecond)
			assert.Equal(f, map[vigil.ID]int{"p1": shards}, f.shares("s"))

			close(deadlock)
			f.pass(ttl)
			assert.Zero(f, f.shares("s")["a"])
			f.tell(a.as(vigil.Trusted, vigil.ReasonNone))
			f.pass(3 * poll)
			assert.Equal(f, shards/2, f.shares("s")["a"])
		})
	}
}

func TestTheLastVerdictOfAClosedDetectorDoesNotStand(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.startSharing(2, 4, "s")[0]
		a.detector.Set(a.as(vigil.Trusted, vigil.ReasonUnhealthy))
		f.pass(ttl)
		require.Equal(f, []int{4}, f.sortedShares("s"))
		require.NoError(f, a.detector.Close())
		f.pass(ttl)
		assert.Equal(f, []int{2, 2}, f.sortedShares("s"))
	})
}

func TestHealthFailsOpen(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(4, 8, "s")
		for _, p := range all {
			p.share("job", 1)
		}
		for i, want := range [][]int{{2, 3, 3}, {4, 4}, {2, 2, 2, 2}, {2, 2, 2, 2}} {
			f.tell(all[i].as(vigil.Trusted, vigil.ReasonUnhealthy))
			f.pass(ttl)
			assert.Equal(f, want, f.sortedShares("s"), "with %d unhealthy", i+1)
			require.Equal(f, 1, f.held("job"))
			assert.Greater(f, f.spell("job", 0).by.epoch, all[min(i, 2)].epoch, "a healthy one holds the job, and the last keeps it")
		}
	})
}
