package cluster_test

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestAFleetOfAnySizeHasOneLeaderAndIsThenQuiet(t *testing.T) {
	sizes := []int{1, 2, 3, 16, 64}
	if os.Getenv("VIGIL_LONG") != "" {
		sizes = append(sizes, 256, 1024)
	}
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			f := ledFleet(t, size)
			f.Run(10 * second)
			const headers, window = 28, 20 // of IPv4 and UDP; seconds
			bytes := 0
			f.Tap(func(p vigiltest.Packet) { bytes += len(p.Bytes) + headers })
			f.Run(window * second)
			f.Tap(nil)
			t.Logf("a quiet node sends %d bytes/s", bytes/size/window)
			assert.LessOrEqual(t, bytes/size/window, 180)
			assert.Equal(t, []vigil.ID{"n0"}, f.began)

			if size > 2 {
				f.Crash("n0")
				_, took := f.awaitLeader(2500 * ms)
				t.Logf("a lost leader is replaced after %v", took)
			}
		})
	}
}

func TestGrowingNeverMovesTheLeader(t *testing.T) {
	f := ledFleet(t, 1, func(cfg *vigil.Config, o *cluster.Options) { o.Priority = len(cfg.ID) })
	for _, step := range [][]vigil.ID{ids(1, 2), ids(2, 3), ids(3, 40), {"a newcomer with the highest priority"}} {
		for _, id := range step {
			f.Start(id)
		}
		f.Run(timeout + second)
		assert.Len(t, f.Node("n0").Voters(), len(f.Running()))
	}
	f.awaitLeader(0)
	assert.Equal(t, []vigil.ID{"n0"}, f.began)
}

func TestALeaderSurvivesShrinkingByLeaves(t *testing.T) {
	size := 200
	if testing.Short() || os.Getenv("VIGIL_LONG") == "" {
		size = 40
	}
	for name, test := range map[string]struct {
		leaving []vigil.ID
		gap     time.Duration
	}{
		"all at once":               {ids(2, size), 0},
		"all at once, leader first": {ids(0, size-2), 0},
		"one by one":                {ids(2, size), 7 * ms},
		"one by one, leaders first": {ids(0, size-2), 30 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			f := ledFleet(t, size)
			for _, id := range test.leaving {
				f.Stop(id)
				f.Run(test.gap)
			}
			_, took := f.awaitLeader(2 * timeout)
			t.Logf("a leader after %v, and %d terms", took, len(f.began))
			f.Run(minute)
			f.awaitLeader(0)
			assert.ElementsMatch(t, f.Running(), f.Node(f.Running()[0]).Voters())
		})
	}
}

func TestALeaderSurvivesShrinkingByKills(t *testing.T) {
	f := ledFleet(t, 9)
	for _, id := range ids(0, 7) {
		f.Kill(id)
		leader, took := f.awaitLeader(100 * ms)
		t.Logf("%s leads after %v", leader, took)
		f.Run(3 * second)
	}
	assert.Equal(t, ids(0, 8), f.began)
	assert.Zero(t, f.terms.Longest())
}

func TestSuccessionGoesByPriorityThenSeniorityThenID(t *testing.T) {
	priorities := map[vigil.ID]int{"n3": 5, "n1": -1}
	f := ledFleet(t, 5, func(cfg *vigil.Config, o *cluster.Options) { o.Priority = priorities[cfg.ID] })
	f.Start("a")
	f.Run(timeout)
	want := []vigil.ID{"n3", "n0", "n2", "n4", "a", "n1"}
	for _, id := range f.Running() {
		assert.Equal(t, want, f.Node(id).Candidates())
	}
	for _, id := range want[:4] {
		f.Stop(id)
		f.Run(timeout)
	}
	assert.Equal(t, want[:5], f.began)
}

func TestResignHandsOverUnlessNobodyElseCanLead(t *testing.T) {
	f := ledFleet(t, 3)
	f.Node("n2").Resign()
	f.Node("n0").Resign()
	f.Run(50 * ms)
	f.Node("n1").Resign()
	f.Run(50 * ms)
	assert.Equal(t, []vigil.ID{"n0", "n1", "n2"}, f.began)

	f.Node("n0").SetEligible(false)
	f.Node("n1").SetEligible(false)
	f.Run(second)
	f.Node("n2").Resign()
	f.Run(second)
	assert.Len(t, f.began, 3)
	assert.Zero(t, f.terms.Longest())
}

func TestOnlyEligibleNodesLead(t *testing.T) {
	f := ledFleet(t, 3)
	f.Node("n1").SetEligible(false)
	f.Run(second)
	f.Node("n0").SetEligible(false)
	assert.Empty(t, f.Node("n0").Leader(), "as soon as the call returns")
	f.Run(50 * ms)
	assert.Equal(t, vigil.ID("n2"), f.Node("n1").Leader())

	f.Node("n2").SetEligible(false)
	f.Run(2 * timeout)
	f.requireNoLeader(f.Running()...)
	f.requireProblem("n0", "no_candidate")

	f.Start("newcomer") // it cannot become a voter until there is a leader
	leader, _ := f.awaitLeader(second)
	assert.Equal(t, vigil.ID("newcomer"), leader)
	assert.Empty(t, f.Node("n0").Stats().Problems)
}

func TestAPausedLeaderLosesTheLeadAndStaysAMember(t *testing.T) {
	f := ledFleet(t, 5)
	f.Freeze("n0", 1200*ms)
	f.Run(10 * second)
	require.Equal(t, []vigil.ID{"n0"}, f.began, "a short pause is ridden out")

	f.Freeze("n0", 10*second)
	_, took := f.awaitLeader(timeout+500*ms, ids(1, 5)...)
	f.Run(10*second - took - ms)
	assert.Equal(t, vigil.Trusted, f.Node("n1").Status("n0"))
	f.Run(2 * ms)
	assert.NotEqual(t, vigil.ID("n0"), f.Node("n0").Leader(), "it stops as soon as it wakes")
	f.Run(10 * second)
	f.awaitLeader(0)
	assert.Equal(t, []vigil.ID{"n0", "n1"}, f.began)
}

func TestALeaderSettlesOnANetworkSlowerThanItsLease(t *testing.T) {
	f := newFleet(t, vigiltest.NewNetwork(1), 5)
	f.SetChannel(vigiltest.Channel{Delay: 2 * second, Jitter: second, Loss: 0.5, K: 4, D: 3 * second})
	f.StartAll(second)
	f.Eventually(2*time.Hour, 30*minute, func() error {
		_, err := f.leaderOf(f.Running())
		return err
	})
}

func TestLossDoesNotMoveTheLeader(t *testing.T) {
	f := ledFleet(t, 16)
	f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Loss: 0.3})
	f.Run(10 * minute)
	assert.Equal(t, []vigil.ID{"n0"}, f.began)
}

func TestLeadRunsTheWorkOnOneNodeUntilItCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, vigiltest.NewBubbleNetwork(1), 3)
		f.StartAll(0)
		var working, terms atomic.Int32
		for _, id := range f.Running() {
			node := f.Node(id)
			go func() {
				err := node.Lead(context.Background(), func(ctx context.Context) {
					terms.Add(1)
					working.Add(1)
					<-ctx.Done()
					working.Add(-1)
				})
				assert.ErrorIs(t, err, vigil.ErrClosed)
			}()
		}
		f.Run(10 * second)
		assert.EqualValues(t, 1, working.Load())

		closed := f.Node("n0")
		f.Stop("n0")
		f.Run(100 * ms)
		assert.EqualValues(t, 1, working.Load())
		assert.EqualValues(t, 2, terms.Load())
		assert.Empty(t, closed.Leader())
		assert.Empty(t, closed.Candidates())
		assert.ErrorContains(t, closed.Lead(t.Context(), nil), "needs a function")
	})
}
