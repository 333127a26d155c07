package cluster_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

// podFleet returns a fleet with a leader, whose only seed is a name that stands for all of it.
func podFleet(t tb, seed uint64, size int, with ...option) *fleet {
	t.Helper()
	net := vigiltest.NewNetwork(seed)
	net.GiveEvidence()
	net.Publish("pods", 0)
	return startFleet(newFleet(t, net, size, append(with, withSeeds("pods"))...))
}

func eachSeed(t *testing.T, seeds uint64, test func(t *testing.T, seed uint64)) {
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, seed) })
	}
}

// each does something to each node in turn, with a gap after each.
func (f *fleet) each(nodes []vigil.ID, gap time.Duration, do func(vigil.ID)) {
	for _, id := range nodes {
		do(id)
		f.Run(gap)
	}
}

func (f *fleet) start(id vigil.ID) { f.Start(id) }

func (f *fleet) leaders() []vigil.ID {
	return slices.DeleteFunc(f.Running(), func(id vigil.ID) bool { return f.Node(id).Leader() != id })
}

// requireLastingLeader waits for a leader, and requires that the fleet is then whole.
func (f *fleet) requireLastingLeader(within time.Duration) {
	f.t.Helper()
	f.awaitLeader(within)
	f.Run(10 * second)
	leader, _ := f.awaitLeader(0)
	require.ElementsMatch(f.t, f.Running(), f.Node(leader).Voters())
}

func TestAFleetThatScalesDownByLeavesKeepsALeader(t *testing.T) {
	t.Run("a millisecond apart", func(t *testing.T) {
		eachSeed(t, 2, func(t *testing.T, seed uint64) {
			f := podFleet(t, seed, 30)
			f.each(ids(0, 27), ms, f.Stop)
			f.requireLastingLeader(3 * timeout)
		})
	})
	t.Run("at one instant, under loss", func(t *testing.T) {
		eachSeed(t, 4, func(t *testing.T, seed uint64) {
			f := podFleet(t, seed, 30)
			f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Loss: 0.05})
			f.each(ids(0, 29), 0, f.Stop)
			f.requireLastingLeader(3 * timeout)
		})
	})
}

func TestNewPodsOutliveTheOldOnes(t *testing.T) {
	t.Run("which close once the new ones name a leader", func(t *testing.T) {
		eachSeed(t, 5, func(t *testing.T, seed uint64) {
			f := podFleet(t, seed, 10)
			f.each(ids(10, 20), 0, f.start)
			f.awaitLeader(timeout)
			f.each(ids(0, 10), 2*ms, f.Stop)
			f.requireLastingLeader(3 * timeout)
		})
	})
	t.Run("which are all replaced within 100 ms", func(t *testing.T) {
		eachSeed(t, 5, func(t *testing.T, seed uint64) {
			f := podFleet(t, seed, 10)
			f.each(ids(0, 10), 10*ms, func(id vigil.ID) {
				f.Stop(id)
				f.Start(id + "-new")
			})
			f.Run(timeout)
			f.requireLastingLeader(5 * timeout)
		})
	})
}

func TestProvenExitsCountAsLeaves(t *testing.T) {
	for name, test := range map[string]struct {
		size    int
		joining []vigil.ID
		after   time.Duration
		killed  []vigil.ID
		within  time.Duration
	}{
		"the leader of two":                  {size: 2, killed: ids(0, 1), within: 50 * ms},
		"five of eight":                      {size: 8, killed: ids(0, 5), within: 2 * timeout},
		"four, once their successors are up": {size: 4, joining: ids(4, 8), after: 300 * ms, killed: ids(0, 4), within: 2 * timeout},
		"four that have just joined three":   {size: 3, joining: ids(3, 7), after: timeout, killed: ids(3, 7), within: timeout},
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, 5, func(t *testing.T, seed uint64) {
				f := podFleet(t, seed, test.size)
				f.each(test.joining, 0, f.start)
				f.Run(test.after)
				f.each(test.killed, 0, f.Kill)
				f.requireLastingLeader(test.within)
				assert.Zero(t, f.terms.Longest())
			})
		})
	}
}

func TestTheKillOfAPausedLeaderOfTwoCounts(t *testing.T) {
	eachSeed(t, 6, func(t *testing.T, seed uint64) {
		f := ledFleet(t, 2)
		f.Freeze("n0", minute)
		f.Run(500*ms + time.Duration(seed)*1100*ms)
		f.Kill("n0")
		f.requireLastingLeader(100 * ms)
	})
}

func TestAnExitThatIsNotProvenDoesNotCount(t *testing.T) {
	f := ledFleet(t, 2)
	f.Reject("n0", "n1")
	f.Run(minute)
	assert.Equal(t, []vigil.ID{"n0"}, f.began)
}

// n0 takes in two voters that cannot reach n1, while n1 is cut off. n1 then sees n0's exit.
func TestAnExitGivesNoQuorumToAVoterThatMissedAChange(t *testing.T) {
	for _, cutFor := range []time.Duration{300 * ms, second, 1400 * ms, 2200 * ms, 4 * second} {
		for phase := time.Duration(0); phase < second; phase += 190 * ms {
			t.Run(fmt.Sprint(cutFor, phase), func(t *testing.T) {
				f := ledFleet(t, 2)
				f.Run(phase)
				for _, id := range []vigil.ID{"n0", "n2", "n3"} {
					f.Cut(id, "n1")
				}
				f.each(ids(2, 4), 0, f.start)
				f.Run(cutFor)
				f.Mend("n0", "n1")
				f.Kill("n0")
				f.Run(20 * second)
				assert.LessOrEqual(t, len(f.leaders()), 1, "%v lead", f.leaders())
			})
		}
	}
}

func TestSilenceNeverTakesTheVotersBelowThree(t *testing.T) {
	t.Run("so the other two elect when a follower returns as the leader is lost", func(t *testing.T) {
		f := podFleet(t, 1, 3)
		f.Partition(ids(2, 3))
		f.Run(6 * second)
		assert.Equal(t, ids(0, 3), f.Node("n0").Voters())
		f.Heal()
		f.Crash("n0")
		f.awaitLeader(5 * timeout)
	})
	t.Run("and a tie does not fall to the silent one", func(t *testing.T) {
		f := ledFleet(t, 3)
		f.Crash("n1")
		f.Run(6 * second)
		f.Stop("n0")
		f.awaitLeader(100 * ms)
	})
	t.Run("which gives way to a newcomer", func(t *testing.T) {
		f := ledFleet(t, 3)
		f.Crash("n1")
		f.Run(20 * minute) // the View has forgotten it by now
		f.Start("n3")
		f.Run(second)
		assert.ElementsMatch(t, f.Running(), f.Node("n0").Voters())
	})
	t.Run("or to an operator's word", func(t *testing.T) {
		f := ledFleet(t, 3)
		f.Crash("n1")
		f.Run(6 * second)
		require.NoError(t, f.Node("n2").Remove("n1"))
		f.Run(second)
		f.Crash("n2")
		f.Run(10 * second)
		assert.Equal(t, []vigil.ID{"n0"}, f.began, "n0 is half of two voters, and breaks the tie")
		assert.Equal(t, []vigil.ID{"n0"}, f.leaders())
	})
}

func TestAFleetShrinksByHostsThatAreLostOneAtATime(t *testing.T) {
	f := ledFleet(t, 7)
	f.each(ids(2, 7), 3*second, f.Crash)
	f.Run(10 * second)
	assert.Equal(t, []vigil.ID{"n0"}, f.began)
	assert.Equal(t, []vigil.ID{"n0"}, f.leaders())
}

func withRoles(role cluster.Role, nodes ...vigil.ID) option {
	return func(cfg *vigil.Config, o *cluster.Options) {
		if slices.Contains(nodes, cfg.ID) {
			o.Role = role
		}
	}
}

func TestWorkersDoNotVoteSoLosingThemMovesNoLeader(t *testing.T) {
	f := ledFleet(t, 3, withRoles(cluster.RoleWorker, ids(3, 9)...))
	f.each(ids(3, 9), 0, f.start)
	f.Run(2 * timeout)
	assert.Equal(t, ids(0, 3), f.Node("n8").Voters())
	f.each(ids(3, 8), 0, f.Crash)
	f.Run(minute)
	f.awaitLeader(0)
	assert.Equal(t, []vigil.ID{"n0"}, f.began)
}
