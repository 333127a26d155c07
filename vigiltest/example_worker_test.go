package vigiltest_test

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

var fence = flag.Bool("fence", true, "have the example's ledger refuse a former leader's writes")

// ledger is the store that the workers share. It keeps the token of each write.
type ledger struct{ tokens []int64 }

func (l *ledger) write(token int64) {
	if stale := len(l.tokens) > 0 && token < slices.Max(l.tokens); stale && *fence {
		return
	}
	l.tokens = append(l.tokens, token)
}

// worker is what the service's main would call. The leader writes a batch every second.
func (l *ledger) worker(ctx context.Context, p *vigiltest.Process) error {
	node, err := cluster.Start(p.Config(), &cluster.Options{Seeds: p.Seeds(), Expect: 2})
	if err != nil {
		return err
	}
	defer func() { _ = node.Shutdown(context.Background()) }()
	return node.Lead(ctx, func(ctx context.Context) {
		term := vigil.TermOf(ctx)
		for range p.Ticks(ctx, time.Second) {
			if term.Valid() {
				_ = p.Sleep(context.Background(), 900*time.Millisecond) // it prepares the batch
				_ = p.Do(func() { l.write(term.Token()) })
			}
		}
	})
}

func TestAWorkerThatFencesPasses(t *testing.T) {
	chaos := vigiltest.FleetChaos(3, 5)
	chaos.Kinds = []vigiltest.FaultKind{vigiltest.FaultFreeze, vigiltest.FaultKill, vigiltest.FaultRestart}
	proptest.Check(t, 20, vigiltest.ForStories(chaos, func(t vigiltest.T, story vigiltest.Story) {
		var l ledger
		vigiltest.PlayService(t, story, l.worker, func(f *vigiltest.Fleet) {
			before := len(l.tokens)
			f.Run(5 * time.Second)
			require.Greater(t, len(l.tokens), before, "no write lands")
			require.True(t, slices.IsSorted(l.tokens), "a former leader wrote after its successor")
		})
	}))
}

// The failure is provoked in another process, since rapid.SyncTest needs a real test to fail.
func TestAWorkerThatDoesNotFenceFailsAndShrinksToOnePause(t *testing.T) {
	if testing.Short() {
		t.Skip("shrinking plays some hundred stories")
	}
	output, err := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestAWorkerThatFencesPasses$", "-fence=false",
		"-rapid.seed=466", "-rapid.checks=100", "-rapid.nofailfile", "-rapid.shrinktime=0").CombinedOutput()
	report := string(output)
	t.Log(report)
	require.Error(t, err)
	assert.Contains(t, report, "a former leader wrote after its successor")
	assert.Contains(t, report, "Topology: vigiltest.Nodes(3)")
	assert.Equal(t, 1, strings.Count(report, "Kind: vigiltest.Fault"))
	assert.Contains(t, report, "Kind: vigiltest.FaultFreeze")
}
