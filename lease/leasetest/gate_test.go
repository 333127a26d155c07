package leasetest_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// The manual quotes this test.
func TestAShardedWorkerUnderFaults(t *testing.T) {
	const shards = 4
	proptest.Check(t, 4, vigiltest.ForStories(vigiltest.FleetChaos(2, 4), func(t vigiltest.T, story vigiltest.Story) {
		store := leasetest.NewStore()
		var writes [shards]int
		worker := func(ctx context.Context, p *vigiltest.Process) error {
			node, err := cluster.Start(p.Config(), &cluster.Options{Seeds: p.Seeds(), Role: cluster.RoleWorker})
			if err != nil {
				return err
			}
			defer func() { _ = node.Close() }()
			leases, err := lease.Start(node, store.Through(p.Do), &lease.Options{Clock: p.Config().Clock})
			if err != nil {
				return err
			}
			defer func() { _ = leases.Close() }()
			return leases.Share(ctx, "count", shards, func(ctx context.Context, shard int) {
				p.Track(fmt.Sprint("shard ", shard), vigil.TermOf(ctx))
				for range p.Ticks(ctx, time.Second) {
					_ = p.Do(func() { writes[shard]++ })
				}
			})
		}
		vigiltest.PlayService(t, story, worker, func(f *vigiltest.Fleet) {
			f.CheckTerms(0)
			before := writes
			f.Run(5 * time.Second)
			for shard := range shards {
				require.Greater(t, writes[shard], before[shard], "shard %d is idle", shard)
			}
		})
	}))
}

func TestADeadProcessDoesNotReachTheStore(t *testing.T) {
	store, dead := leasetest.NewStore(), errors.New("dead")
	gated := store.Through(func(func()) error { return dead })
	_, getErr := gated.Get(t.Context(), "key")
	_, listErr := gated.List(t.Context(), "")
	_, swapErr := gated.Swap(t.Context(), lease.Record{Key: "key", Value: []byte("value")})
	assert.Equal(t, []error{dead, dead, dead}, []error{getErr, listErr, swapErr})
	assert.Zero(t, store.Load().Calls)
}
