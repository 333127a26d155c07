package cluster_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
)

func TestALeaderReturnsAfterARollingRestart(t *testing.T) {
	stops := map[string]func(*fleet, vigil.ID){"leaves": (*fleet).Stop, "kills": (*fleet).Kill, "lost hosts": (*fleet).Crash}
	for how, stop := range stops {
		for _, suffix := range []string{"", "-new"} {
			t.Run(how+suffix, func(t *testing.T) {
				f := ledFleet(t, 3, withSeeds("n0", "n1", "n2", "n0-new", "n1-new", "n2-new"))
				for _, id := range ids(0, 3) {
					stop(f, id)
					f.Run(second)
					f.Start(id + vigil.ID(suffix))
					f.Run(3 * second)
					f.awaitLeader(0)
				}
				assert.ElementsMatch(t, f.Running(), f.Node(f.Running()[0]).Voters())
				assert.Zero(t, f.terms.Longest())
			})
		}
	}
}

func TestALeaderReturnsAfterManyRestartAtOnce(t *testing.T) {
	for _, restarting := range [][]vigil.ID{ids(0, 3), ids(1, 5), ids(2, 5), ids(0, 5)} {
		for _, away := range []time.Duration{0, 15 * minute} {
			t.Run(fmt.Sprint(restarting, away), func(t *testing.T) {
				f := ledFleet(t, 5)
				for _, id := range restarting {
					f.Crash(id)
				}
				f.Run(away)
				f.StartAll(0)
				f.Run(10 * second)
				f.awaitLeader(0)
				terms := len(f.began)
				f.Run(minute)
				assert.Len(t, f.began, terms)
				assert.NoError(t, f.terms.Brief(timeout))
			})
		}
	}
}

func TestAMajorityThatIsGoneForGoodIsReportedAndCanBeRemoved(t *testing.T) {
	var log bytes.Buffer
	f := ledFleet(t, 5, func(cfg *vigil.Config, _ *cluster.Options) { cfg.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	assert.ErrorContains(t, f.Node("n3").Remove("n0"), `"n0" is trusted`)
	assert.ErrorContains(t, f.Node("n3").Remove("typo"), `"typo" is neither a member nor a voter`)
	for _, id := range ids(0, 3) {
		f.Crash(id)
	}
	f.Run(10 * second)
	for _, words := range []string{"majority of the voters is out of reach", "missing: n0, n1, n2", "Remove", "MinorityAfter", "package lease"} {
		assert.Contains(t, log.String(), words)
	}

	f.Run(20 * minute) // the View has forgotten them by now
	require.NoError(t, f.Node("n3").Remove("n0"))
	require.NoError(t, f.Node("n4").Remove("n1"))
	f.Run(10 * second)
	f.requireNoLeader("n3", "n4")
	assert.Contains(t, f.requireProblem("n3", "no_majority"), "missing: n2")
	assert.Equal(t, ids(2, 5), f.Node("n3").Voters())
	require.NoError(t, f.Node("n4").Remove("n2"))
	f.awaitLeader(timeout)
	assert.Equal(t, ids(3, 5), f.Node("n3").Voters())
}

func TestAFleetOfTwoSurvivesTheLossOfItsLeadersHostOnlyWithMinorityAfter(t *testing.T) {
	f := ledFleet(t, 2)
	f.Crash("n0")
	f.Run(minute)
	f.requireNoLeader("n1")

	f = ledFleet(t, 2, func(_ *vigil.Config, o *cluster.Options) { o.MinorityAfter = 5 * second })
	f.Crash("n0")
	_, took := f.awaitLeader(5*second + timeout + second)
	assert.Greater(t, took, 5*second)
}
