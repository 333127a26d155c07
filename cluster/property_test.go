package cluster_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// seededByAll makes every node a seed, so that any survivor can be found. Only the first start
// may bootstrap a group: "Brief overlap" is about one, and a seed that restarts behind a partition
// would bootstrap another.
func seededByAll(size int, firstStart *bool) option {
	return func(_ *vigil.Config, o *cluster.Options) {
		o.Seeds = nil
		for _, id := range ids(0, size) {
			o.Seeds = append(o.Seeds, vigil.Addr(id))
		}
		if !*firstStart {
			o.Expect = vigil.MaxMembers
		}
	}
}

// requireRecovery heals the network and starts every node. If any knows of a group, one leader must follow, and stay.
func (f *fleet) requireRecovery() {
	f.Heal()
	f.StartAll(0)
	f.Run(45 * second) // a link may have learnt to wait half a minute for an instance that is gone
	if !slices.ContainsFunc(f.Running(), func(id vigil.ID) bool { return len(f.Node(id).Voters()) > 0 }) {
		return
	}
	leader, _ := f.awaitLeader(0)
	terms := len(f.began)
	f.Run(10 * second)
	require.Len(f.t, f.began, terms)
	require.ElementsMatch(f.t, f.Running(), f.Node(leader).Voters())
}

func TestOverlapsAreBriefAndOneLeaderRemainsAfterAnyStory(t *testing.T) {
	kinds := []vigiltest.FaultKind{
		vigiltest.FaultCrash, vigiltest.FaultKill, vigiltest.FaultRestart, vigiltest.FaultLeave,
		vigiltest.FaultCut, vigiltest.FaultCutOneWay, vigiltest.FaultMend, vigiltest.FaultPartition, vigiltest.FaultHeal,
		vigiltest.FaultFreeze, vigiltest.FaultSuspend, vigiltest.FaultReject, vigiltest.FaultFalseExit, vigiltest.FaultFalsePause,
	}
	proptest.Check(t, 40, func(t *rapid.T) {
		size := rapid.IntRange(2, 8).Draw(t, "nodes")
		net := vigiltest.NewNetwork(uint64(rapid.Uint16().Draw(t, "seed")))
		net.GiveEvidence()
		firstStart := true
		f := startFleet(newFleet(t, net, size, seededByAll(size, &firstStart)))
		firstStart = false

		// Outages teach some links long timeouts first.
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, size-1), 0, 6).Draw(t, "outages") {
			f.Partition(ids(i, i+1))
			f.Run(15 * second)
			f.Heal()
			f.Run(10 * second)
		}
		f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 20 * ms, Loss: rapid.SampledFrom([]float64{0, 0, 0.3}).Draw(t, "loss")})
		f.Apply(vigiltest.Faults(f.Topology, vigiltest.Chaos{Kinds: kinds, Evidence: true}).Draw(t, "faults")...)
		f.Run(10 * second)
		f.SetChannel(vigiltest.LAN())
		f.requireRecovery()
		require.NoError(t, f.terms.Brief(timeout))
	})
}

// step is one event of the exhaustive check.
type step struct {
	name string
	do   func(*fleet)
}

// steps are the events on five nodes. n0 leads at first, and n1 is next in line; n3 and n4 are alike.
func steps() []step {
	all := []step{{"heal", (*fleet).Heal}}
	for _, side := range [][]vigil.ID{{"n0"}, {"n4"}, {"n0", "n1"}, {"n0", "n4"}, {"n1", "n2"}, {"n3", "n4"}} {
		all = append(all, step{fmt.Sprint("split ", side), func(f *fleet) { f.Partition(side) }})
	}
	for _, id := range []vigil.ID{"n0", "n1", "n2", "n4"} {
		all = append(all,
			step{"crash " + string(id), func(f *fleet) { f.Crash(id) }},
			step{"leave " + string(id), func(f *fleet) { f.Stop(id) }},
			step{"join " + string(id), func(f *fleet) { f.Start(id) }})
	}
	return all
}

// The gaps put the next event amid the first messages about the last, amid the election that a
// timeout starts, amid the change of voters, and after all is quiet.
var gaps = []time.Duration{3 * ms, 1950 * ms, 2500 * ms, 8 * second}

func TestEveryShortSequenceOfFaultsOnFiveNodesKeepsOneLeader(t *testing.T) {
	skipIfShort(t)
	length := 2
	if os.Getenv("VIGIL_LONG") != "" {
		length = 3
	}
	count := 0
	var extend func(sequence []step)
	extend = func(sequence []step) {
		if len(sequence) < length {
			for _, next := range steps() {
				extend(append(slices.Clip(sequence), next))
			}
			return
		}
		for _, gap := range gaps {
			count++
			runSequence(t, uint64(count), sequence, gap)
		}
	}
	extend(nil)
	t.Logf("%d runs", count)
}

func runSequence(t *testing.T, seed uint64, sequence []step, gap time.Duration) {
	var names []string
	for _, s := range sequence {
		names = append(names, s.name)
	}
	t.Run(fmt.Sprint(strings.Join(names, ","), ",", gap), func(t *testing.T) {
		firstStart := true
		f := startFleet(newFleet(t, vigiltest.NewNetwork(seed), 5, seededByAll(5, &firstStart)))
		firstStart = false
		for _, s := range sequence {
			s.do(f)
			f.Run(gap)
		}
		f.Run(12 * second)
		leaders := slices.DeleteFunc(f.Running(), func(id vigil.ID) bool { return f.Node(id).Leader() != id })
		require.LessOrEqual(t, len(leaders), 1, "%v lead", leaders)
		f.requireRecovery()
		require.NoError(t, f.terms.Brief(timeout))
	})
}
