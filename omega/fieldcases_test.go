package omega_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/transport/udp"
	"github.com/vigil-fd/vigil/vigiltest"
)

// events records the changes that a node reports from now on.
func (c *cluster) events(id vigil.ID) *[]vigil.Event {
	events := new([]vigil.Event)
	c.Node(id).Subscribe(func(e vigil.Event) { *events = append(*events, e) })
	c.Run(0)
	*events = nil
	return events
}

func forEachInBubble(t *testing.T, nodes int, test func(t *testing.T, c *cluster)) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		synctest.Test(t, func(t *testing.T) {
			test(t, newCluster(t, vigiltest.NewBubbleNetwork(1), vigiltest.Clique(nodes), o))
		})
	})
}

func TestFieldCase1SlowNodesDisturbNobody(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		o.Quorum = 6
		for seed := range scaled[uint64](1, 20) {
			o.Direct = seed%2 == 1
			c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(10), o)
			leader, followers := c.open()
			slow := followers[:2]
			healthy := c.but(slow...)
			named := c.watch(healthy...)
			for _, id := range slow {
				c.Slow(id, 2*time.Second, 8*time.Second)
			}
			c.Run(scaled(20*time.Second, 5*time.Minute))
			for _, id := range slow {
				assert.Greater(t, c.Node(id).Stats().Lag, 1500*ms)
				c.Slow(id, 0, 0)
			}
			for _, id := range healthy {
				stats := c.Node(id).Stats()
				assert.Zero(t, stats.Suspicions)
				assert.Less(t, stats.Lag, interval)
			}
			c.Run(10 * time.Second)
			assert.Equal(t, []vigil.ID{leader}, *named)
			assert.Equal(t, leader, c.settle(0))
		}
	})
}

func TestFieldCase2ClockStepsChangeNothing(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		leader, followers := c.open()
		events := []*[]vigil.Event{c.events(followers[0]), c.events(followers[1]), c.events(leader)}
		for _, step := range []time.Duration{time.Hour, -2 * time.Hour} {
			for _, id := range c.Topology.Nodes {
				c.StepClock(id, step)
				require.Equal(t, leader, c.settle(0))
			}
		}
		for _, e := range events {
			assert.Empty(t, *e)
		}

		for _, id := range followers {
			c.Node(id).SetEligible(false)
		}
		c.StepClock(leader, -365*24*time.Hour)
		c.Start(leader)
		assert.Equal(t, leader, c.settle(timeout+15*ms))
	})
}

func TestFieldCase3DuplicatesTeachNothing(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		c := newMesh(t, 3, o)
		c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 20 * ms, Duplicate: 4})
		leader, followers := c.open()
		c.Run(scaled(time.Minute, 10*time.Minute))
		c.Freeze(leader, 2*interval)
		assert.Equal(t, leader, c.settle(0))
		d := c.Node(followers[0])
		assert.Equal(t, timeout, timeoutFor(t, d, leader))
		assert.Zero(t, d.Stats().Mistakes+d.Stats().Suspicions+d.Stats().DuplicateIDs)
		assert.Greater(t, d.Stats().Dropped.Stale, d.Stats().PacketsReceived*3/4)
	})
}

func TestFieldCase4TwoProcessesWithOneID(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		var log bytes.Buffer
		c := newMesh(t, 3, o)
		c.logTo(&log)
		leader, followers := c.open()
		events := c.events(followers[0])

		cfg := c.Config("elsewhere", followers...)
		cfg.ID, o.Members = leader, c.Topology.Nodes
		twin, err := omega.Start(cfg, &o)
		require.NoError(t, err)
		defer func() { require.NoError(t, twin.Close()) }()
		c.Run(10 * time.Second)

		assert.Empty(t, *events)
		assert.NotZero(t, c.Node(followers[0]).Stats().DuplicateIDs)
		assert.Contains(t, log.String(), `level=ERROR msg="two live processes use one ID"`)

		c.Network.Crash(leader)
		c.Run(time.Second)
		survivor, _ := c.Node(followers[0]).View().Member(leader)
		if o.Algorithm != omega.FewestRestarts {
			assert.Equal(t, vigil.Trusted, survivor.Status)
			assert.Equal(t, vigil.Addr("elsewhere"), survivor.Addr)
		}
	})
}

func TestFieldCase5AWipedNodeIsHeardAtOnceAndGainsNothing(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		const wiped, witness = vigil.ID("n0"), vigil.ID("n2")
		c := newMesh(t, 3, o)
		old := c.record(wiped, witness)
		c.restartOften(wiped, 100)
		c.Run(time.Second)
		c.restartOften("n1", 5)
		c.Run(time.Second)
		c.Start(witness).SetEligible(false)
		c.Run(time.Second)
		c.Crash(wiped)
		c.Tap(nil)
		require.Equal(t, vigil.ID("n1"), c.settle(2*timeout))

		named := c.watch("n1", witness)
		c.store(wiped).Wipe()
		self, _ := c.Start(wiped).View().Member(wiped)
		for i, packet := range *old {
			c.After(time.Duration(i)*interval, func() { c.Inject(wiped, witness, packet) })
		}
		c.Run(timeout + 3*ms)
		if o.Algorithm != omega.FewestRestarts {
			seen, _ := c.Node(witness).View().Member(wiped)
			assert.Equal(t, vigil.Trusted, seen.Status)
			assert.Equal(t, self.Epoch, seen.Epoch)
		}
		c.Run(time.Second)
		assert.Equal(t, []vigil.ID{"n1"}, *named)

		c.Stop("n1")
		assert.Equal(t, wiped, c.settle(25*ms))
		assert.Zero(t, c.Node(witness).Stats().DuplicateIDs)
	})
}

func TestFieldCase9CutLinksSuspectNobody(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		for seed := range scaled[uint64](4, 200) {
			nodes := 3 + 2*int(seed%2)
			c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(nodes), o)
			leader, followers := c.open()
			c.Run(time.Duration(seed) * 37 * ms % interval)
			spokes := c.but(followers[0])
			for i, a := range spokes {
				for _, b := range spokes[:i] {
					c.Cut(a, b)
				}
			}
			assert.Equal(t, leader, vigiltest.SettleLeader(c.Cluster, 0, 10*time.Second))
			for _, id := range c.Topology.Nodes {
				assert.Zero(t, c.Node(id).Stats().Suspicions)
			}
		}
	})
}

func TestFieldCase10ADeafLeaderStepsDown(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		o.Quorum = 3
		c := newMesh(t, 5, o)
		leader, followers := c.open()
		c.deafen(leader)
		c.Run(timeout + 15*ms)
		assert.Empty(t, c.Node(leader).Leader())
		named := c.watch(followers...)
		c.Run(time.Minute)
		c.Heal()
		next := c.settle(2 * interval)
		assert.Contains(t, followers, next)
		assert.Equal(t, []vigil.ID{next}, *named)
	})
}

func TestFieldCase11ADeafFollowerChangesNothing(t *testing.T) {
	forEach(t, counting, func(t *testing.T, o omega.Options) {
		o.Quorum = 3
		for seed := range scaled[uint64](2, 40) {
			c := newCluster(t, vigiltest.NewNetwork(seed), vigiltest.Clique(5), o)
			leader, followers := c.open()
			deaf := followers[seed%4]
			named := c.watch(c.but(deaf)...)
			c.deafen(deaf)
			for _, id := range c.but(deaf) {
				c.SetLink(deaf, id, vigiltest.Channel{Delay: ms, Loss: 0.5})
			}
			c.Run(scaled(time.Minute, 10*time.Minute))
			c.Heal()
			assert.Equal(t, leader, c.settle(2*interval))
			assert.Equal(t, []vigil.ID{leader}, *named)
		}
	})
}

func TestFieldCase15KeysRotate(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		var log bytes.Buffer
		c := newMesh(t, 4, o)
		rings := map[vigil.ID]*vigil.Keyring{"n0": keyring(t, key(1)), "n1": keyring(t, key(1)), "n2": keyring(t, key(1))}
		c.configure = func(cfg *vigil.Config, _ *omega.Options) {
			if cfg.Keyring = rings[cfg.ID]; cfg.Keyring == nil {
				cfg.Keyring = keyring(t, key(9))
			}
		}
		c.logTo(&log)
		c.StartAll(interval)
		c.Run(2 * time.Second)
		good := c.but("n3")
		named, events := c.watch(good...), c.events("n1")
		for _, step := range []func(*vigil.Keyring) error{
			func(k *vigil.Keyring) error { return k.Add(key(2)) },
			func(k *vigil.Keyring) error { return k.Use(key(2)) },
			func(k *vigil.Keyring) error { return k.Remove(key(1)) },
		} {
			for _, id := range good {
				require.NoError(t, step(rings[id]))
				c.Run(time.Second)
			}
		}
		assert.Equal(t, []vigil.ID{"n0"}, *named)
		assert.Empty(t, *events)
		assert.NotZero(t, c.Node("n1").Stats().Dropped.Key)
		assert.Contains(t, log.String(), "a key that this node lacks")
		record, err := c.store("n1").Load(t.Context())
		require.NoError(t, err)
		for _, secret := range []string{string(key(2)), hex.EncodeToString(key(2))} {
			assert.NotContains(t, log.String()+string(record), secret)
		}
	})
}

func TestFieldCase16AHungSaveDelaysNothing(t *testing.T) {
	forEachInBubble(t, 3, func(t *testing.T, c *cluster) {
		leader, followers := c.open()
		for _, id := range followers {
			c.store(id).Slow(time.Minute)
		}
		c.Stop(leader)
		next := vigiltest.SettleLeader(c.Cluster, 25*ms, 10*time.Second)
		assert.Contains(t, c.Node(next).Stats().SaveError, "has not returned")

		// Close cancels one node's save, and the other's ends by itself.
		other := c.but(leader, next)[0]
		saves, before := c.store(other).Saves(), time.Now()
		c.Stop(other)
		assert.Equal(t, before, time.Now())
		c.store(next).Slow(0)
		c.Run(time.Minute)
		assert.Equal(t, saves, c.store(other).Saves())
		assert.Empty(t, c.Node(next).Stats().SaveError)
	})
}

func TestFieldCase16AFailedSaveIsRetried(t *testing.T) {
	forEach(t, all, func(t *testing.T, o omega.Options) {
		var log bytes.Buffer
		c := newMesh(t, 3, o)
		c.logTo(&log)
		leader, followers := c.open()
		full := followers[0]
		c.Node(full).SetEligible(false)
		c.store(full).SetFull(true)
		c.Stop(leader)
		next := vigiltest.SettleLeader(c.Cluster, 25*ms, 5*time.Second)
		stats := c.Node(full).Stats()
		assert.InDelta(t, 10, stats.SaveErrors, 2)
		assert.Equal(t, vigiltest.ErrDiskFull.Error(), stats.SaveError)
		assert.Contains(t, log.String(), "the disk is full")

		c.store(full).SetFull(false)
		c.Run(time.Second)
		assert.Empty(t, c.Node(full).Stats().SaveError)
		assert.Equal(t, next, c.Start(full).Leader())
	})
}

func TestFieldCase16AnUnsavedIncarnationIsNeverAnnounced(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	net.Tap(func(vigiltest.Packet) { t.Error("a packet was sent") })
	var store vigiltest.Store
	store.SetFull(true)
	d, err := omega.Start(net.Config("a", "b"), &omega.Options{Store: &store})
	require.ErrorIs(t, err, vigiltest.ErrDiskFull)
	assert.Nil(t, d)
	net.Run(time.Minute)
}

func TestFieldCase17PowerLostInASaveLeavesTheOldLeaderOrTheNew(t *testing.T) {
	for _, landed := range []bool{false, true} {
		forEachInBubble(t, 3, func(t *testing.T, c *cluster) {
			want, followers := c.open()
			id := followers[0]
			c.Node(id).SetEligible(false)
			c.Node(followers[1]).SetEligible(false)
			c.Stop(want)
			c.Run(time.Second)
			c.store(id).Slow(time.Minute)
			c.Node(followers[1]).SetEligible(true)
			if next := c.settle(25 * ms); landed {
				want = next
			}
			c.store(id).Slow(0)
			c.Network.Crash(id)
			c.store(id).LosePower(landed)
			synctest.Wait()
			assert.Equal(t, want, c.Start(id).Leader())
		})
	}
}

func TestFieldCase18SubscribersHoldUpNobody(t *testing.T) {
	forEachInBubble(t, 2, func(t *testing.T, c *cluster) {
		leader, followers := c.open()
		d, release := c.Node(leader), make(chan struct{})
		var stuck, ordinary []vigil.ID
		d.OnLeader(func(id vigil.ID) { <-release; stuck = append(stuck, id) })
		d.Subscribe(func(vigil.Event) { <-release })
		d.OnLeader(func(vigil.ID) { d.Stats(); d.Candidates(); d.OnLeader(func(vigil.ID) {})() })
		var mu sync.Mutex
		d.OnLeader(func(id vigil.ID) { mu.Lock(); defer mu.Unlock(); ordinary = append(ordinary, id) })
		c.Stop(followers[0])
		for range 1000 {
			d.SetEligible(false)
			d.SetEligible(true)
			c.Run(ms)
		}
		close(release)
		synctest.Wait()
		assert.Len(t, ordinary, 2001)
		assert.Less(t, len(stuck), 300)
		assert.Equal(t, leader, stuck[len(stuck)-1])
	})
}

func TestFieldCase19CallersOwnWhatTheyPassAndGet(t *testing.T) {
	c := newMesh(t, 3, omega.Options{})
	var members []vigil.ID
	var peers []vigil.Peer
	c.configure = func(cfg *vigil.Config, o *omega.Options) {
		clear(members)
		clear(peers)
		members, peers = slices.Clone(c.Topology.Nodes), cfg.Peers
		o.Members = members
	}
	leader, _ := c.open()
	d := c.Node(leader)
	var editor sync.WaitGroup
	editor.Go(func() {
		for range 1000 {
			clear(d.Candidates())
			clear(d.View().Trusted())
			clear(d.Stats().Links)
		}
	})
	c.settle(0)
	editor.Wait()
	assert.ElementsMatch(t, c.Topology.Nodes, d.Candidates())
	assert.Equal(t, c.Topology.Nodes, d.View().Trusted())
	assert.True(t, d.Stats().Links[0].Up)
}

// watchedStore counts the saves that are running.
type watchedStore struct {
	vigiltest.Store
	running atomic.Int32
}

func (s *watchedStore) Save(ctx context.Context, record []byte) error {
	s.running.Add(1)
	defer s.running.Add(-1)
	return s.Store.Save(ctx, record)
}

func TestFieldCase20CloseFromEverywhere(t *testing.T) {
	socket, err := udp.Listen("127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, socket.Close()) }()
	for i := range 1000 {
		store := new(watchedStore)
		cfg := vigil.Config{ID: "a", Peers: []vigil.Peer{{Addr: socket.Addr()}}, Transport: socket, Interval: ms, Timeout: 2 * ms}
		d, err := omega.Start(cfg, &omega.Options{Algorithm: all[i%2*2], Store: store})
		require.NoError(t, err)
		store.Slow(time.Hour)
		d.OnLeader(func(id vigil.ID) {
			if id != "" {
				assert.NoError(t, d.Close())
			}
		})
		if i%10 < 2 {
			<-d.Done()
		}
		var closers sync.WaitGroup
		for range 10 {
			closers.Go(func() {
				assert.NoError(t, d.Close())
				assert.Zero(t, store.running.Load())
			})
		}
		closers.Wait()
		require.ErrorIs(t, d.Lead(t.Context(), func(context.Context) { t.Error("led after Close") }), vigil.ErrClosed)
		d.Resign()
		d.SetEligible(true)
		require.Empty(t, d.Leader())
		require.Empty(t, d.Candidates())
	}
}

func TestFieldCase21LeadNeverOverlaps(t *testing.T) {
	forEachInBubble(t, 3, func(t *testing.T, c *cluster) {
		leader, followers := c.open()
		c.Node(followers[1]).SetEligible(false)
		ctx, cancel := context.WithCancel(t.Context())
		var hosts sync.WaitGroup
		var running, calls atomic.Int32
		var term atomic.Pointer[context.Context]
		d, bystander := c.Node(leader), c.Node(followers[1])
		hosts.Go(func() {
			assert.ErrorIs(t, d.Lead(ctx, func(ctx context.Context) {
				assert.EqualValues(t, 1, running.Add(1))
				defer running.Add(-1)
				calls.Add(1)
				term.Store(&ctx)
				<-ctx.Done()
				time.Sleep(2 * time.Second)
			}), context.Canceled)
			assert.Zero(t, running.Load())
		})
		hosts.Go(func() {
			assert.ErrorIs(t, bystander.Lead(ctx, func(context.Context) { t.Error("it never led") }), context.Canceled)
		})
		c.Run(interval)
		for range 20 {
			d.SetEligible(false)
			require.Error(t, (*term.Load()).Err())
			c.Run(interval)
			d.SetEligible(true)
			c.Node(followers[0]).SetEligible(false)
			c.Run(2 * interval)
			require.Equal(t, leader, d.Leader())
			c.Node(followers[0]).SetEligible(true)
		}
		c.Run(3 * time.Second)
		assert.Greater(t, calls.Load(), int32(2))
		assert.NoError(t, (*term.Load()).Err(), "the last term is served")
		cancel()
		hosts.Wait()
	})
}
