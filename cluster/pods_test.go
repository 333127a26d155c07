package cluster_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/pods"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/internal/testing/upgrade"
)

func TestAFleetOfPodsEndsWithOneLeaderOrSaysWhyNot(t *testing.T) {
	proptest.Check(t, 30, func(t *rapid.T) { checkPods(t, startToday) })
}

func TestAFleetOfPodsOfTwoReleasesEndsWithOneLeaderOrSaysWhyNot(t *testing.T) {
	upgrade.WithReleases(t, "cluster", func(t *testing.T, r upgrade.Release) {
		proptest.Check(t, 30, func(t *rapid.T) { checkPods(t, drawRelease(t, r)) })
	})
}

// bootstraps is a log handler that counts the groups that were started, in the words of any release.
type bootstraps struct {
	slog.Handler
	count *int
}

func (b bootstraps) Enabled(_ context.Context, level slog.Level) bool { return level == slog.LevelInfo }
func (b bootstraps) WithAttrs([]slog.Attr) slog.Handler               { return b }

func (b bootstraps) Handle(_ context.Context, r slog.Record) error {
	if strings.Contains(r.Message, "has bootstrapped") || strings.Contains(r.Message, "has founded") {
		*b.count++
	}
	return nil
}

func checkPods(t *rapid.T, start starter) {
	story := pods.Draw(func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") })
	t.Logf("%d pods: %v", story.Size, story.Steps)
	groups := 0
	f := pods.Play(t, story, func(cfg vigil.Config, opts *cluster.Options) (pods.Node, error) {
		cfg.Logger = slog.New(bootstraps{slog.DiscardHandler, &groups})
		return start(cfg, opts)
	})

	require.Positive(t, groups)
	if groups == 1 {
		require.NoError(t, f.Terms.Brief(timeout))
	}
	leaders := f.Leaders()
	require.LessOrEqual(t, len(leaders), 1, "%v lead", leaders)
	for _, id := range f.Running() {
		if len(leaders) == 1 {
			require.Equal(t, leaders[0], f.Node(id).Leader(), "at %s", id)
			continue
		}
		require.NoError(t, f.ExplainsItself(id))
		if node, isToday := f.Node(id).(*cluster.Node); isToday {
			// Some set of voters must have lost at least half of its members. Those that left do not count.
			require.True(t, slices.ContainsFunc(node.VoterSets(), func(voters []vigil.ID) bool {
				missing := slices.DeleteFunc(slices.Clone(voters), func(id vigil.ID) bool { return slices.Contains(f.Running(), id) })
				return len(missing) > 0 && 2*len(missing) >= len(voters)
			}), "%s has no leader, with the voters %v", id, node.VoterSets())
		}
	}
	if len(leaders) == 0 {
		// Close waits for nothing, so a newcomer misses the leaves of pods that go before they have heard of it.
		isHasty := slices.ContainsFunc(story.Steps, func(s pods.Step) bool { return s.Kind == pods.Rollout && s.Gap < 100*ms })
		require.True(t, isHasty || story.Has(pods.Kill) || story.Has(pods.LoseHosts) || story.Has(pods.Split), "leaves alone cost no leader")
	}
}
