package hashiraft_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega/hashiraft"
	"github.com/vigil-fd/vigil/vigiltest"
)

var errBroken = errors.New("broken")

func TestAnUnhealthyLeaderHandsOverOnlyToAHealthyVoter(t *testing.T) {
	for _, start := range oracles {
		inBubble(t, 1, 4, func(g *group) {
			g.newOracle, g.nonVoter = start, "n3"
			leader, followers := g.open()
			term := g.servers[leader].CurrentTerm()
			for _, id := range []vigil.ID{followers[0], followers[1], leader} {
				g.servers[id].health.Set("db", errBroken)
				g.run(time.Second)
			}
			g.run(5 * time.Second)
			require.Equal(g.t, term, g.servers[leader].CurrentTerm(), "a fault that all voters share moves nothing")

			g.servers[followers[1]].health.Set("db", nil)
			g.run(1200 * ms)
			require.Equal(g.t, followers[1], g.leader())

			g.servers[leader].health.Set("db", nil)
			g.run(5 * time.Second)
			g.servers[followers[1]].health.Set("db", errBroken)
			g.run(30 * ms)
			assert.Equal(g.t, leader, g.leader())
			g.nextCommit(20 * ms)
		})
	}
}

func TestAnUnhealthyLeaderGoesOnCommittingUntilItsSuccessorHasCaughtUp(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		leader, followers := g.open()
		open := g.disks[followers[0]].shut()
		defer open()
		g.nextCommit(20 * ms)
		g.servers[followers[1]].health.Set("db", errBroken)
		g.run(100 * ms)
		g.servers[leader].health.Set("db", errBroken)
		for range 50 {
			g.run(100 * ms)
			g.nextCommit(20 * ms)
		}
		open()
		g.run(10 * time.Second)
		assert.Equal(g.t, followers[0], g.leader())
	})
}

func TestServersThatWronglyTakeEachOtherForHealthyPassTheLeadEverMoreRarely(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.newOracle = startFake
		leader, _ := g.open()
		term := g.servers[leader].CurrentTerm()
		g.tell(func(o *vigiltest.FakeElector) {
			o.Set(vigil.Member{ID: o.Stats().ID, Status: vigil.Trusted, Reason: vigil.ReasonUnhealthy})
		})
		g.run(30 * time.Second)
		assert.LessOrEqual(g.t, g.servers[leader].CurrentTerm()-term, uint64(3*5))
	})
}

func TestALeaderThatCanNoLongerCommitIsReplaced(t *testing.T) {
	for name, hang := range map[string]func(*group, vigil.ID) (mend func()){
		"disk": func(g *group, id vigil.ID) func() { return g.disks[id].shut() },
		"FSM":  func(g *group, id vigil.ID) func() { return g.servers[id].applying.shut() },
	} {
		inBubble(t, 1, 3, func(g *group) {
			leader, _ := g.open()
			mend := hang(g, leader)
			defer mend()
			for range 150 { // more than Raft queues for its FSM
				g.servers[leader].submit(0, false, nil)
				g.run(5 * ms)
			}
			// Raft's own election is random, and now and then takes a second round.
			t.Logf("a hung %s: a commit after %v", name, 750*ms+g.nextCommit(20*time.Second))
			assert.NotEqual(g.t, leader, g.leader())

			mend()
			g.run(15 * time.Second)
			require.NoError(g.t, g.servers[g.leader()].LeadershipTransferToServer(raft.ServerID(leader), raft.ServerAddress(leader)).Error())
			g.run(5 * time.Second)
			assert.Equal(g.t, leader, g.leader(), "once mended, it can lead again")
		})
	}
}

func TestAStallWithinStallTimeoutMovesNothing(t *testing.T) {
	for limit, stall := range map[time.Duration]time.Duration{0: 3900 * ms, -1: time.Minute} {
		inBubble(t, 1, 3, func(g *group) {
			g.options.StallTimeout = limit
			leader, _ := g.open()
			term := g.servers[leader].CurrentTerm()
			time.AfterFunc(stall, g.disks[leader].shut())
			g.nextCommit(stall + 10*ms)
			g.run(10 * time.Second)
			assert.Equal(g.t, term, g.servers[g.leader()].CurrentTerm())
		})
	}
}

func TestShutdownKeepsToItsContextWhileTheDiskHangs(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.options.StallTimeout = -1
		leader, _ := g.open()
		defer g.disks[leader].shut()()
		g.servers[leader].submit(0, false, nil)
		g.run(10 * ms)
		began := time.Now()
		err := g.shutDown(leader, time.Second)
		assert.Less(g.t, time.Since(began), 1060*ms)
		assert.ErrorIs(g.t, err, context.DeadlineExceeded)
		assert.ErrorContains(g.t, err, "may still be using its stores")
		g.nextCommit(20 * time.Second)
	})
}

func TestShutdownPassesOverAChoiceThatIsFarBehind(t *testing.T) {
	for name, holdBack := range map[string]func(g *group, leader, behind vigil.ID) (release func()){
		"its disk is slow": func(g *group, _, behind vigil.ID) func() { return g.disks[behind].shut() },
		"it has only just returned": func(g *group, leader, behind vigil.ID) func() {
			g.cut(behind, leader)
			g.oracles.After(300*ms, g.heal)
			return func() {}
		},
	} {
		inBubble(t, 1, 5, func(g *group) {
			g.newOracle = startFake
			leader, followers := g.open()
			defer holdBack(g, leader, followers[0])()
			for range 60 {
				g.servers[leader].submit(0, false, nil)
				g.run(5 * ms)
			}
			began := time.Now()
			driver := g.servers[leader].driver
			go func() { assert.NoError(g.t, driver.Shutdown(context.Background())) }()
			for g.servers[followers[1]].State() != raft.Leader && time.Since(began) < time.Second {
				g.run(ms)
			}
			g.nextCommit(time.Second)
			t.Logf("%s: a commit after %v", name, time.Since(began))
			assert.Less(g.t, time.Since(began), 45*ms, name)
		})
	}
}

// pipelined starts three servers on Raft's own transport in memory, which unlike a group's has pipelines.
func pipelined(t *testing.T) (servers []*raft.Raft, disks []*disk) {
	var configuration raft.Configuration
	var transports []*raft.InmemTransport
	ids := vigiltest.Nodes(3).Nodes
	for _, id := range ids {
		address, transport := raft.NewInmemTransport(raft.ServerAddress(id))
		configuration.Servers = append(configuration.Servers, raft.Server{ID: raft.ServerID(id), Address: address})
		for _, other := range transports {
			transport.Connect(other.LocalAddr(), other)
			other.Connect(address, transport)
		}
		transports = append(transports, transport)
	}
	for i, id := range ids {
		store, snapshots, oracle := &disk{InmemStore: raft.NewInmemStore()}, raft.NewInmemSnapshotStore(), vigiltest.NewFakeElector(id, nil)
		require.NoError(t, raft.BootstrapCluster(newConfig(id), store, store, snapshots, transports[i], configuration))
		r, _, err := hashiraft.NewRaft(newConfig(id), new(raft.MockFSM), store, store, snapshots, transports[i], oracle, nil)
		require.NoError(t, err)
		t.Cleanup(func() {
			require.NoError(t, errors.Join(r.Shutdown().Error(), oracle.Close()))
			time.Sleep(time.Minute) // for the timers on which Raft's goroutines wait
		})
		servers, disks = append(servers, r), append(disks, store)
	}
	time.Sleep(20 * time.Second)
	return servers, disks
}

func leads(r *raft.Raft) bool { return r.State() == raft.Leader }

func TestAStuckLeaderFallsSilentOnItsPipelinesToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		servers, disks := pipelined(t)
		leader := slices.IndexFunc(servers, leads)
		defer disks[leader].shut()()
		servers[leader].Apply(nil, 0)
		followers := slices.Delete(servers, leader, leader+1)
		time.Sleep(4600 * ms)
		silentFrom := time.Now()
		time.Sleep(500 * ms)
		for _, r := range followers {
			assert.True(t, r.LastContact().Before(silentFrom))
		}
	})
}

// slowReader is empty, and takes that long to say so.
type slowReader time.Duration

func (r slowReader) Read([]byte) (int, error) {
	time.Sleep(time.Duration(r))
	return 0, io.EOF
}

func TestALongRestoreIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		servers, disks := pipelined(t)
		leader := slices.IndexFunc(servers, leads)
		term := servers[leader].CurrentTerm()
		data := io.MultiReader(slowReader(time.Minute), strings.NewReader("\x90")) // MockFSM's empty list
		require.NoError(t, servers[leader].Restore(&raft.SnapshotMeta{Version: 1, Size: 1}, data, 0))
		assert.Equal(t, term, servers[leader].CurrentTerm())

		time.Sleep(5 * time.Second)
		defer disks[leader].shut()()
		servers[leader].Apply(nil, 0)
		time.Sleep(30 * time.Second)
		assert.True(t, slices.ContainsFunc(slices.Delete(servers, leader, leader+1), leads), "but a later stall is one")
	})
}
