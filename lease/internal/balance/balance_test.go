package balance

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

func counts(t record.Table) (held []int, free int) {
	held = make([]int, len(t.Callers))
	for _, g := range t.Grants {
		if i, ok := t.Find(g.Session); ok {
			held[i]++
		} else {
			free++
		}
	}
	return held, free
}

// fewestMoves is the naive twin of Plan: the largest holders keep the largest even shares.
func fewestMoves(t record.Table) (moves int) {
	held, _ := counts(t)
	slices.Sort(held)
	slices.Reverse(held)
	for rank, count := range held {
		share := len(t.Grants) / len(held)
		if rank < len(t.Grants)%len(held) {
			share++
		}
		moves += max(count-share, 0)
	}
	return moves
}

func TestCallersThatPlanInAnyOrderEndEvenWithTheFewestMoves(t *testing.T) {
	proptest.Check(t, 500, func(t *rapid.T) {
		table := record.Table{Grants: make([]record.Grant, rapid.IntRange(1, 30).Draw(t, "shards"))}
		for i := range rapid.IntRange(1, 8).Draw(t, "callers") {
			table.Put(record.Caller{Session: record.NewSession(uint64(i), time.Second)})
		}
		for shard := range table.Grants {
			if i := rapid.IntRange(0, len(table.Callers)).Draw(t, "holder"); i < len(table.Callers) {
				table.Grants[shard].Session = table.Callers[i].Session
			}
		}

		left := fewestMoves(table)
		for before := (record.Table{}); !table.Equal(before); {
			before = table.Clone()
			for _, c := range rapid.Permutation(table.Callers).Draw(t, "order") {
				planner := Planner{Self: c.Session, Doubted: func(record.Session) bool { return false }}
				for range planner.Plan(&table) {
					table.Grants[slices.Index(table.Grants, record.Grant{Session: c.Session})] = record.Grant{}
					left--
				}
				require.GreaterOrEqual(t, left, 0, "too many shards have moved")
			}
		}
		held, free := counts(table)
		require.Zero(t, free)
		require.LessOrEqual(t, slices.Max(held)-slices.Min(held), 1)
	})
}
