package cluster_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
)

// n4 returns with an entry which says that n0 leads five voters. n0 gave those up long ago.
func TestAnEntryOfAForgottenGroupDoesNotKeepTheClusterLeaderless(t *testing.T) {
	f := ledFleet(t, 5)
	f.Partition(ids(4, 5))
	f.Run(10 * second)
	for _, id := range ids(1, 4) {
		f.Kill(id)
	}
	f.Run(second)
	f.StartAll(0)
	f.Run(30 * second)
	leader, _ := f.awaitLeader(0, ids(0, 4)...)
	terms := len(f.began)

	f.Heal()
	f.Run(30 * second)
	f.Kill("n3") // the leader must now show a majority
	f.Run(30 * second)
	after, _ := f.awaitLeader(0)
	assert.Equal(t, leader, after)
	assert.Len(t, f.began, terms)
	assert.ElementsMatch(t, f.Running(), f.Node(leader).Voters())
}

// As above, but the forgotten group has a majority again once the network heals.
func TestAllFollowOneGroupWhenAForgottenOneReturnsWithAMajority(t *testing.T) {
	f := ledFleet(t, 5)
	f.Partition(ids(0, 2), ids(2, 4))
	f.Run(10 * second)
	for _, id := range ids(2, 5) {
		require.NoError(t, f.Node("n0").Remove(id))
	}
	f.Run(30 * second)
	f.Kill("n4")
	f.Heal()
	f.Run(30 * second)
	f.awaitLeader(0)
	for _, id := range f.Running() {
		assert.ElementsMatch(t, f.Running(), f.Node(id).Voters(), "at %s", id)
	}
}

// Nodes drop the group that lost at different times, so some still have it when the leader dies.
func TestALeaderThatDiesSoonAfterGroupsMeetIsReplaced(t *testing.T) {
	for _, after := range []time.Duration{second, 8 * second} {
		t.Run(fmt.Sprint(after), func(t *testing.T) {
			f := ledFleet(t, 5)
			f.Crash("n0")
			f.Partition(ids(1, 2), ids(2, 4))
			f.Run(10 * second)
			for _, id := range []vigil.ID{"n0", "n1", "n4"} {
				require.NoError(t, f.Node("n2").Remove(id))
			}
			f.Run(25 * second)
			f.Heal()
			leader, _ := f.awaitLeader(minute)
			f.Run(after)
			f.Kill(leader)
			f.awaitLeader(minute)
		})
	}
}

func TestMinorityAfterAlsoOverrulesAMajorityThatIsPaused(t *testing.T) {
	f := ledFleet(t, 3, func(_ *vigil.Config, o *cluster.Options) { o.MinorityAfter, o.MaxPause = 5*second, minute })
	f.Freeze("n0", 50*second)
	f.Freeze("n1", 50*second)
	f.awaitLeader(5*second+2*timeout, "n2")
	f.Run(minute)
	f.awaitLeader(0)
}
