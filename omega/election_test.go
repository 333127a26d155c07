package omega_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// failover crashes the leader, and returns how long it took until all named the next for good.
func (c *cluster) failover() time.Duration {
	c.Crash(c.settle(2 * timeout))
	start := c.Now()
	c.settle(time.Minute)
	return c.Now() - start - 3*timeout
}

func TestAllNameANewLeaderWithin700ms(t *testing.T) {
	pasts := map[string]func(c *cluster, follower vigil.ID){
		"fresh": func(*cluster, vigil.ID) {},
		"after outages and restarts": func(c *cluster, id vigil.ID) {
			c.Crash(id)
			c.Run(scaled(10*time.Second, time.Minute))
			c.restartOften(id, 100)
			c.Run(time.Second)
		},
		"after restarts and cuts": func(c *cluster, id vigil.ID) {
			c.restartOften(id, 100)
			c.Run(time.Second)
			c.Partition([]vigil.ID{id})
			c.Run(scaled(10*time.Second, time.Minute))
			c.Heal()
			c.Run(time.Second)
		},
	}
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for name, past := range pasts {
			var times []time.Duration
			for seed := range scaled[uint64](2, 200) {
				if o.Algorithm != omega.FewestRestarts {
					o.Quorum = 3 * int(seed%2)
				}
				c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(5), o)
				_, followers := c.open()
				for _, id := range followers {
					past(c, id)
				}
				c.Run(time.Duration(seed) * 37 * ms % interval)
				times = append(times, c.failover())
			}
			slices.Sort(times)
			t.Logf("%s: median %v, longest %v", name, times[len(times)/2], slices.Max(times))
			assert.Less(t, slices.Max(times), 700*ms, name)
		}
	})
}

func TestNobodyDeposesAHealthyLeader(t *testing.T) {
	// The leader is a poor one: it has restarted often, and has the last ID.
	const leader = vigil.ID("n4")
	intrusions := map[string]func(c *cluster){
		"a follower that restarts": func(c *cluster) { c.Start("n1") },
		"a follower that leaves and returns": func(c *cluster) {
			c.Stop("n1")
			c.Start("n1")
		},
		"a wiped node": func(c *cluster) {
			c.Crash("n1")
			c.store("n1").Wipe()
			c.Start("n1")
		},
		"a new node": func(c *cluster) { c.Start("n0") },
		"an old leader that keeps restarting": func(c *cluster) {
			for i := range 20 {
				c.Start("n3")
				c.Run(time.Duration(i) * 70 * ms)
			}
		},
	}
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for name, intrude := range intrusions {
			c := newMesh(t, 5, o)
			c.Start("n3")
			c.Run(time.Second)
			c.restartOften(leader, 50)
			c.Run(time.Second)
			c.Crash("n3")
			c.Run(time.Second)
			c.Start("n1")
			c.Start("n2")
			require.Equal(t, leader, c.settle(timeout))

			named := c.watch(leader, "n2")
			intrude(c)
			c.Run(5 * time.Second)
			assert.Equal(t, []vigil.ID{leader}, *named, name)
			assert.Equal(t, leader, c.settle(0), name)
		}
	})
}

func TestWithPreemptAWipedNodeTakesOver(t *testing.T) {
	c := newMesh(t, 3, omega.Options{Algorithm: omega.FewestRestarts, Preempt: true})
	for _, id := range c.Topology.Nodes {
		c.restartOften(id, 2)
	}
	_, followers := c.open()
	c.Crash(followers[0])
	c.store(followers[0]).Wipe()
	c.Start(followers[0])
	assert.Equal(t, followers[0], c.settle(2*timeout))
}

func TestWithQuorumAFollowerThatWasCutOffDeposesNobody(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		o.Quorum = 3
		for seed := range scaled[uint64](12, 1000) {
			c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(5), o)
			leader, followers := c.open()
			cut := followers[seed%4]
			named, namedByCut := c.watch(c.but(cut)...), c.watch(cut)
			c.Run(time.Duration(seed) * 37 * ms % interval)
			c.Partition([]vigil.ID{cut})
			if seed%3 == 0 { // and comes back with a new disk before the cut is mended
				c.Crash(cut)
				c.store(cut).Wipe()
				c.Start(cut)
				namedByCut = c.watch(cut)
			}
			c.Run(300*ms + time.Duration(seed)*131*ms%(2*time.Second))
			c.Heal()
			require.Equal(t, leader, c.settle(timeout))
			require.Equal(t, []vigil.ID{leader}, *named, "seed %d", seed)
			require.NotContains(t, *namedByCut, cut, "seed %d", seed)
		}
	})
}

func TestWithQuorumACutThatEndsJustBeforeTheTimeoutDeposesNobody(t *testing.T) {
	for seed := range scaled[uint64](30, 2000) {
		c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(5), omega.Options{Quorum: 3})
		leader, followers := c.open()
		c.Run(time.Duration(seed) * 37 * ms % interval)
		c.deafen(followers[seed%4])
		c.Run(350*ms + time.Duration(seed)*11*ms%interval)
		named := c.watch(leader)
		c.Heal()
		c.Run(time.Second)
		require.Equal(t, []vigil.ID{leader}, *named, "seed %d", seed)
	}
}

func TestAHealthyMeshSendsOnePacketALink(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for _, n := range []int{2, 5, 9} {
			c := newMesh(t, n, o)
			c.open()
			assert.LessOrEqual(t, c.packetsPerInterval(), float64(n*(n-1)))
		}
	})
	c := newMesh(t, 5, omega.Options{Algorithm: omega.FewestRestarts, Direct: true})
	c.open()
	assert.InDelta(t, 4, c.packetsPerInterval(), 0)
}

// namingHost stands for a transport that takes host names.
type namingHost struct{ vigil.Transport }

func literal(name vigil.Addr) vigil.Addr {
	return vigil.Addr(strings.TrimSuffix(string(name), ".example"))
}

func (h namingHost) Send(to vigil.Addr, packet []byte) error {
	return h.Transport.Send(literal(to), packet)
}

func (namingHost) Resolve(name vigil.Addr) ([]vigil.Addr, error) {
	return []vigil.Addr{literal(name)}, nil
}

func TestOneListOfHostNamesServesAllAndSparesRelays(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 5, o)
		c.configure = func(cfg *vigil.Config, _ *omega.Options) {
			cfg.Transport, cfg.Peers = namingHost{cfg.Transport}, nil
			for _, id := range c.Topology.Nodes {
				cfg.Peers = append(cfg.Peers, vigil.Peer{Addr: vigil.Addr(id + ".example")})
			}
		}
		leader, _ := c.open()
		assert.LessOrEqual(t, c.packetsPerInterval(), 25.0)
		assert.Zero(t, c.Node(leader).Stats().DuplicateIDs)
		assert.Less(t, c.failover(), 700*ms)
	})
}

func TestTheLeaderOutlastsTenPercentLoss(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 5, o)
		c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Loss: 0.1})
		leader, _ := c.open()
		named := c.watch(c.Topology.Nodes...)
		c.Run(scaled(time.Minute, 10*time.Hour))
		assert.Equal(t, []vigil.ID{leader}, *named)
		t.Logf("%.0f packets an interval", c.packetsPerInterval())
	})
}

func TestAOneWayRingElects(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newCluster(t, vigiltest.NewNetwork(1), vigiltest.Ring(6), o)
		next := func(id vigil.ID) vigil.ID { return c.Topology.Nodes[(slices.Index(c.Topology.Nodes, id)+1)%6] }
		c.configure = func(cfg *vigil.Config, _ *omega.Options) {
			cfg.Peers = []vigil.Peer{{Addr: vigil.Addr(next(cfg.ID))}}
		}
		leader, _ := c.open()
		seen, _ := c.Node(next(next(next(leader)))).View().Member(leader)
		assert.Equal(t, 3, seen.Hops)
		c.Node(leader).Resign()
		assert.NotEqual(t, leader, c.settle(2*interval))
	})
}

func TestTheLeaderHandsOverAtOnce(t *testing.T) {
	ways := map[string]func(c *cluster, leader vigil.ID){
		"Resign":      func(c *cluster, leader vigil.ID) { c.Node(leader).Resign() },
		"SetEligible": func(c *cluster, leader vigil.ID) { c.Node(leader).SetEligible(false) },
		"Close":       func(c *cluster, leader vigil.ID) { c.Stop(leader) },
	}
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for name, giveUp := range ways {
			for seed := range scaled[uint64](4, 200) {
				o.Preempt = seed%2 == 0
				c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(5), o)
				leader, followers := c.open()
				c.Run(time.Duration(seed) * 37 * ms % interval)
				giveUp(c, leader)
				require.Contains(t, followers, c.settle(25*ms), name)
			}
		}
	})
}

func TestResignationsPassTheLeadRoundTheCandidates(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 4, o)
		leader, followers := c.open()
		c.Node(followers[0]).Resign() // which has nothing to give up
		candidates := c.Node(leader).Candidates()
		require.ElementsMatch(t, c.Topology.Nodes, candidates)
		for _, id := range candidates {
			require.Equal(t, id, c.settle(25*ms))
			c.Node(id).Resign()
		}
		c.Crash(candidates[2])
		c.Node(candidates[3]).SetEligible(false)
		c.Run(time.Second)
		assert.Equal(t, candidates[:2], c.Node(leader).Candidates())
	})
}

func TestWithNobodyEligibleThereIsNoLeader(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.open()
		for _, id := range c.Topology.Nodes {
			c.Node(id).SetEligible(false)
		}
		c.Run(interval)
		for _, id := range c.Topology.Nodes {
			assert.Empty(t, c.Node(id).Leader())
			assert.Empty(t, c.Node(id).Candidates())
		}
		c.Node(followers[1]).SetEligible(true)
		require.Equal(t, followers[1], c.settle(25*ms))
		c.Node(leader).SetEligible(true)
		assert.Equal(t, followers[1], c.settle(0))
	})
}

func TestALoneNodeLeadsAfterItsWaitAndAfterResigning(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 1, o)
		d := c.Start("n0")
		c.Run(timeout - ms)
		assert.Empty(t, d.Leader())
		c.settle(ms)
		d.Resign()
		c.settle(timeout)
	})
}

func TestARestartedNodeNamesTheStoredLeaderAtOnce(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.open()
		c.Start(followers[0])
		assert.Equal(t, leader, c.settle(0))

		c.configure = func(_ *vigil.Config, o *omega.Options) { o.Store = nil }
		assert.Empty(t, c.Start(followers[0]).Leader())
		assert.Equal(t, leader, c.settle(interval+2*ms))
	})
}

func TestAPausedFollowerBlamesNobody(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.open()
		c.deafen(followers[0]) // as when its socket's buffer overflows
		c.Freeze(followers[0], time.Minute)
		c.After(time.Minute, c.Heal)
		assert.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 2*time.Minute))
		stats := c.Node(followers[0]).Stats()
		assert.Zero(t, stats.Suspicions)
		assert.EqualValues(t, 1, stats.Stalls)
	})
}

func TestNodesMayDifferInInterval(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		c.configure = func(cfg *vigil.Config, _ *omega.Options) {
			if cfg.ID == "n0" {
				cfg.Interval = time.Second
			}
		}
		c.StartAll(0)
		c.Run(10 * time.Second)
		c.Node("n1").SetEligible(false)
		c.Node("n2").SetEligible(false)
		assert.Equal(t, vigil.ID("n0"), vigiltest.SettleLeader(c.Cluster, time.Second, time.Minute))
		assert.Zero(t, c.Node("n1").Stats().Mistakes)
	})
}

func timeoutFor(t *testing.T, d *omega.Detector, id vigil.ID) time.Duration {
	t.Helper()
	links := d.Stats().Links
	i := slices.IndexFunc(links, func(l vigil.LinkStats) bool { return l.ID == id })
	require.GreaterOrEqual(t, i, 0, "no link for %s", id)
	return links[i].Timeout
}

func TestAMistakeDoublesATimeoutAndLeavesAFloor(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for limit, doubled := range map[time.Duration]time.Duration{0: 2 * timeout, 600 * ms: 600 * ms} {
			o.MaxTimeout = limit
			c := newMesh(t, 2, o)
			leader, followers := c.open()
			d := c.Node(followers[0])
			d.SetEligible(false)
			c.Freeze(leader, 700*ms)
			c.Run(time.Second)
			assert.EqualValues(t, 1, d.Stats().Mistakes)
			assert.Equal(t, doubled, timeoutFor(t, d, leader))

			c.Run(5*time.Minute + time.Second)
			floor := timeout + timeout/32
			assert.Equal(t, floor, timeoutFor(t, d, leader))

			d = c.Start(followers[0])
			c.Run(time.Second)
			assert.Equal(t, floor+interval/10, timeoutFor(t, d, leader), "the floor is saved, and incarnation 2 adds a step")
		}
	})
}

func TestVerdictsFollowTheTimers(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 4, o)
		c.Start("n0")
		c.Run(time.Second)
		d := c.Start("n1")
		d.SetEligible(false)
		c.Start("n2")
		assert.Equal(t, vigil.Unknown, d.Status("n3"))
		c.Run(time.Second)
		follower, absent := vigil.Trusted, vigil.Suspected
		if o.Algorithm == omega.FewestRestarts {
			follower, absent = vigil.Unknown, vigil.Unknown
		}
		assert.Equal(t, []vigil.Status{vigil.Trusted, vigil.Trusted, follower, absent},
			[]vigil.Status{d.Status("n0"), d.Status("n1"), d.Status("n2"), d.Status("n3")})

		c.Crash("n0")
		c.Run(time.Second)
		events := c.events("n1")
		c.Stop("n2")
		c.Run(10 * ms)
		require.Len(t, *events, 1)
		assert.Equal(t, vigil.Trusted, (*events)[0].Was)
		assert.Equal(t, vigil.Suspected, d.Status("n0"))
		assert.Equal(t, vigil.Left, d.Status("n2"))
	})
}

func TestLinksShowLoss(t *testing.T) {
	c := newMesh(t, 3, omega.Options{})
	c.SetLink("n1", "n0", vigiltest.Channel{Delay: ms, Loss: 1, K: 2, D: ms})
	c.SetLink("n2", "n1", vigiltest.Channel{})
	c.open()
	c.Run(10 * time.Second)
	links := c.Node("n0").Stats().Links
	require.Len(t, links, 2)
	assert.InDelta(t, 0.5, links[0].Loss, 0.05)
	assert.Equal(t, vigil.LinkStats{Peer: vigil.Peer{ID: "n2", Addr: "n2"}, Up: true, Timeout: timeout}, links[1])
}

func TestStrangersAreForgottenOrRefused(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 1, o)
		d := c.Start("n0")
		d.SetEligible(false)
		o.Members = []vigil.ID{"n0", "stranger"}
		stranger, err := omega.Start(c.Config("stranger", "n0"), &o)
		require.NoError(t, err)
		defer func() { require.NoError(t, stranger.Close()) }()
		c.Run(time.Second)
		if o.Algorithm == omega.LeastSuspectedFixed {
			assert.NotZero(t, d.Stats().Dropped.Refused)
		} else {
			assert.Equal(t, vigil.ID("stranger"), d.Leader())
		}
		c.Crash("stranger")
		c.Run(11 * time.Minute)
		_, known := d.View().Member("stranger")
		assert.False(t, known)
	})
}

func TestFieldCase12SixtyFourNodesWithLongIDsFitTheirPackets(t *testing.T) {
	var star vigiltest.Topology
	for i := range 64 {
		star.Nodes = append(star.Nodes, vigil.ID(fmt.Sprintf("%0255d", i)))
		if i > 0 {
			star.Edges = append(star.Edges, [2]vigil.ID{star.Nodes[0], star.Nodes[i]})
		}
	}
	c := newCluster(t, vigiltest.NewNetwork(1), star, omega.Options{Direct: true})
	ring := keyring(t, key(1))
	c.configure = func(cfg *vigil.Config, _ *omega.Options) { cfg.Keyring = ring }
	c.StartAll(interval)
	c.Run(time.Second)
	c.settle(0)
	hub := c.Node(star.Nodes[0])
	assert.Len(t, hub.Candidates(), 64)
	assert.Zero(t, hub.Stats().SendErrors)
}

func TestOneSeedGivesOneHistory(t *testing.T) {
	history := func() (packets []string) {
		c := newMesh(t, 4, omega.Options{Quorum: 2})
		c.SetChannel(vigiltest.Channel{Jitter: interval, Loss: 0.3})
		c.Tap(func(p vigiltest.Packet) { packets = append(packets, fmt.Sprint(p.At, p.To, string(p.Bytes))) })
		c.StartAll(interval)
		c.Run(3 * time.Second)
		c.Tap(nil)
		return packets
	}
	assert.Equal(t, history(), history())
}
