package hashiraft_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega/hashiraft"
	"github.com/vigil-fd/vigil/vigiltest"
)

func runs() uint64 {
	if os.Getenv("VIGIL_LONG") != "" {
		return 200
	}
	return 7
}

// medianFailover kills a leader at a different moment in each run. Raft draws its own
// random numbers, so a single run may be unlucky.
func medianFailover(t *testing.T, oracle string, nodes int, opts hashiraft.Options) time.Duration {
	var times []time.Duration
	for seed := range runs() {
		inBubble(t, seed, nodes, func(g *group) {
			g.options, g.newOracle = opts, oracles[oracle]
			leader, _ := g.open()
			g.run(time.Duration(seed) * 37 * ms % (400 * ms))
			g.kill(leader)
			times = append(times, g.nextCommit(time.Minute))
		})
	}
	slices.Sort(times)
	t.Logf("%s, %d nodes: median %v, p99 %v", oracle, nodes, times[len(times)/2], times[len(times)*99/100])
	return times[len(times)/2]
}

func TestACommitFollowsAKillOnceTheLeaseHasEnded(t *testing.T) {
	for oracle := range oracles {
		for _, nodes := range []int{3, 5} {
			assert.Less(t, medianFailover(t, oracle, nodes, hashiraft.Options{}), lease+150*ms)
		}
	}
}

func TestWithCampaignOnExitACommitFollowsAKillAtOnce(t *testing.T) {
	for oracle := range oracles {
		for _, nodes := range []int{3, 5} {
			assert.Less(t, medianFailover(t, oracle, nodes, hashiraft.Options{CampaignOnExit: true}), 50*ms)
		}
	}
}

// inBothModes runs test on three servers with fake oracles, without CampaignOnExit and with it.
func inBothModes(t *testing.T, test func(*group)) {
	for _, onExit := range []bool{false, true} {
		t.Run(fmt.Sprint("CampaignOnExit=", onExit), func(t *testing.T) {
			inBubble(t, 1, 3, func(g *group) {
				g.options.CampaignOnExit, g.newOracle = onExit, startFake
				test(g)
			})
		})
	}
}

func TestTheOraclesChoiceWins(t *testing.T) {
	for choice := range 2 {
		inBothModes(t, func(g *group) {
			leader, followers := g.open()
			g.tell(func(o *vigiltest.FakeElector) { o.Elect(leader, followers[choice], followers[1-choice]) })
			g.kill(leader)
			g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
			g.nextCommit(lease + 150*ms)
			assert.Equal(g.t, followers[choice], g.leader())
		})
	}
}

func TestAChoiceWhoseLogIsBehindMakesWay(t *testing.T) {
	inBothModes(t, func(g *group) {
		leader, followers := g.open()
		g.tell(func(o *vigiltest.FakeElector) { o.Elect(followers...) })
		g.cut(leader, followers[0])
		g.nextCommit(20 * ms)
		g.run(10 * ms)
		g.kill(leader)
		g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
		limit := 100 * ms
		if !g.options.CampaignOnExit {
			limit += lease + 100*ms
		}
		g.nextCommit(limit)
		assert.Equal(g.t, followers[1], g.leader())
	})
}

func TestNewsOfAnExitCountsAfterAFailedCandidateHasClearedTheLeader(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.options.CampaignOnExit, g.newOracle = true, startFake
		leader, followers := g.open()
		g.cut(leader, followers[0])
		g.nextCommit(20 * ms)
		g.kill(leader)
		for _, id := range followers {
			g.servers[id].oracle.(*vigiltest.FakeElector).Set(exited(leader))
			g.run(10 * ms)
		}
		g.nextCommit(100 * ms)
	})
}

func TestALeaderThatRestartsAtOnceIsReplaced(t *testing.T) {
	for _, oracle := range oracles {
		inBubble(t, 1, 3, func(g *group) {
			g.newOracle = oracle
			leader, _ := g.open()
			g.kill(leader)
			g.run(20 * ms)
			g.start(leader)
			g.nextCommit(lease + 300*ms)
		})
	}
}

func TestANonVoterTakesNoTurn(t *testing.T) {
	inBubble(t, 1, 4, func(g *group) {
		g.options.CampaignOnExit, g.newOracle, g.nonVoter = true, startFake, "n0"
		leader, _ := g.open()
		g.kill(leader)
		g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
		g.nextCommit(30 * ms)
		assert.Equal(g.t, raft.Follower, g.servers["n0"].State())
	})
}

func TestALeaderThatIsPausedOrLostIsGivenUpWithinTheOraclesTimeout(t *testing.T) {
	for _, fault := range []func(*group, vigil.ID){(*group).crash, func(g *group, id vigil.ID) { g.pause(id, 3*time.Second) }} {
		inBubble(t, 1, 3, func(g *group) {
			leader, followers := g.open()
			fault(g, leader)
			g.run(1300 * ms)
			for _, id := range followers {
				_, known := g.servers[id].LeaderWithID()
				assert.NotEqual(g.t, raft.ServerID(leader), known)
			}
		})
	}
}

func TestAWrongOracleDeposesNoLeaderThatAMajorityHears(t *testing.T) {
	inBubble(t, 1, 5, func(g *group) {
		g.newOracle = startFake
		leader, followers := g.open()
		term := g.servers[leader].CurrentTerm()
		g.cut(leader, followers[:2]...)
		for range 10 {
			g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
			g.run(time.Second)
			g.tell(func(o *vigiltest.FakeElector) { o.Leave(leader) })
			g.run(time.Second)
			g.tell(func(o *vigiltest.FakeElector) { o.Trust(leader) })
			g.run(100 * ms)
		}
		g.heal()
		g.run(3 * time.Second)
		for _, s := range g.servers {
			assert.Equal(g.t, term, s.CurrentTerm())
			assert.Equal(g.t, time.Second, s.ReloadableConfig().HeartbeatTimeout)
		}
		assert.Equal(g.t, leader, g.leader())
	})
}

func TestALeaderThatIsCutOffStepsDownBeforeItsSuccessorIsElected(t *testing.T) {
	for seed := range runs() {
		inBubble(t, seed, 3, func(g *group) {
			g.newOracle = startFake
			leader, followers := g.open()
			g.cut(leader, followers...)
			g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
			for range 400 {
				g.run(2 * ms)
				require.LessOrEqual(g.t, len(g.leaders()), 1)
			}
			assert.Contains(g.t, followers, g.leader())
		})
	}
}

func TestRaftElectsAndKeepsALeaderWhenTheOracleIsStuck(t *testing.T) {
	for _, verdict := range []vigil.Member{{Status: vigil.Trusted}, {Status: vigil.Left}, exited("")} {
		inBothModes(t, func(g *group) {
			g.newOracle = func(g *group, cfg vigil.Config) (vigil.Elector, error) {
				fake := vigiltest.NewFakeElector(cfg.ID, nil)
				for _, verdict.ID = range g.ids {
					fake.Set(verdict)
				}
				return fake, nil
			}
			leader, _ := g.open()
			term := g.servers[leader].CurrentTerm()
			g.run(5 * time.Second)
			assert.Equal(g.t, term, g.servers[leader].CurrentTerm())
			g.kill(leader)
			g.nextCommit(15 * time.Second)
		})
	}
}

func TestWithCampaignOnExitAFalseExitCostsOneElection(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.options.CampaignOnExit, g.newOracle = true, startFake
		leader, _ := g.open()
		term := g.servers[leader].CurrentTerm()
		g.tell(func(o *vigiltest.FakeElector) { o.Set(exited(leader)) })
		g.run(5 * time.Second)
		g.tell(func(o *vigiltest.FakeElector) { o.Leave(leader) })
		g.run(5 * time.Second)
		assert.Equal(g.t, term+1, g.servers[g.leader()].CurrentTerm())
	})
}

// shutDown calls the driver's Shutdown, while the oracles' network runs.
func (g *group) shutDown(id vigil.ID, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- g.servers[id].driver.Shutdown(ctx) }()
	for len(result) == 0 {
		g.run(ms)
	}
	assert.Equal(g.t, raft.Shutdown, g.servers[id].State())
	assert.True(g.t, g.servers[id].endpoint.isClosed(), "Raft closes the application's transport")
	return <-result
}

func TestShutdownHandsOverToTheOraclesChoice(t *testing.T) {
	inBothModes(t, func(g *group) {
		leader, followers := g.open()
		g.tell(func(o *vigiltest.FakeElector) { o.Elect(leader, followers[1], followers[0]) })
		began := time.Now()
		require.NoError(g.t, g.shutDown(leader, time.Second))
		g.nextCommit(time.Second)
		assert.Less(g.t, time.Since(began), 30*ms)
		assert.Equal(g.t, followers[1], g.leader())

		require.NoError(g.t, g.shutDown(leader, time.Second), "a second call")
		require.NoError(g.t, g.shutDown(followers[0], 0), "a follower has nothing to hand over")
	})
}

func TestShutdownPassesOverAChoiceThatIsDead(t *testing.T) {
	inBubble(t, 1, 5, func(g *group) {
		g.newOracle = startFake
		leader, followers := g.open()
		g.kill(followers[0])
		require.NoError(g.t, g.shutDown(leader, 5*time.Second))
		g.nextCommit(30 * ms)
		assert.Equal(g.t, followers[1], g.leader())
	})
}

func TestShutdownSaysWhenTheLeadWasNotHandedOver(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.newOracle = startFake
		leader, followers := g.open()
		g.cut(leader, followers...)
		assert.ErrorIs(g.t, g.shutDown(leader, 100*ms), context.DeadlineExceeded)
	})
}

func TestTheApplicationsSettingsOutliveAnElection(t *testing.T) {
	inBubble(t, 1, 3, func(g *group) {
		g.newOracle = startFake
		leader, followers := g.open()
		want := g.servers[leader].driver.ReloadableConfig()
		want.HeartbeatTimeout, want.TrailingLogs = 900*ms, 7
		require.NoError(g.t, g.servers[followers[0]].driver.ReloadConfig(want))
		require.NoError(g.t, g.servers[followers[1]].ReloadConfig(want))
		require.Error(g.t, g.servers[followers[0]].driver.ReloadConfig(raft.ReloadableConfig{}))

		g.kill(leader)
		g.tell(func(o *vigiltest.FakeElector) { o.Suspect(leader) })
		g.nextCommit(lease + 150*ms)
		for _, s := range g.servers {
			assert.Equal(g.t, want, s.ReloadableConfig())
		}
	})
}

func TestNewRaftNamesTheBadSetting(t *testing.T) {
	type arguments struct {
		config    *raft.Config
		transport raft.Transport
		oracle    vigil.Elector
		options   hashiraft.Options
	}
	for want, spoil := range map[string]func(*arguments){
		"PreVoteDisabled": func(a *arguments) { a.config.PreVoteDisabled = true },
		"ProtocolVersion": func(a *arguments) { a.config.ProtocolVersion = 2 },
		"LocalID":         func(a *arguments) { a.config.LocalID = "" },
		"RequestPreVote":  func(a *arguments) { a.transport = struct{ raft.Transport }{a.transport} },
		"an oracle":       func(a *arguments) { a.oracle = nil },
		"a raft.Config":   func(a *arguments) { a.config = nil },
		"Options.Stagger": func(a *arguments) { a.options.Stagger = 1 },
		"Options.Margin":  func(a *arguments) { a.options.Margin = -1 },
		"StallTimeout":    func(a *arguments) { a.options.StallTimeout = 5 },
	} {
		a := arguments{config: newConfig("a"), transport: newNetwork(1).listen("a"), oracle: vigiltest.NewFakeElector("a", nil)}
		spoil(&a)
		disk := raft.NewInmemStore()
		_, _, err := hashiraft.NewRaft(a.config, new(server), disk, disk, raft.NewDiscardSnapshotStore(), a.transport, a.oracle, &a.options)
		assert.ErrorContains(t, err, want)
	}
}
