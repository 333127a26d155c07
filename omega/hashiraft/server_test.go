package hashiraft_test

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/omega/hashiraft"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	ms = time.Millisecond
	// lease is Raft's default LeaderLeaseTimeout.
	lease = 500 * ms
	// An operation's number picks its register. With only one, the checker drowns in concurrent writes.
	registers = 4
)

// server is one instance of a process, and its state machine: a few registers.
type server struct {
	*raft.Raft
	driver   *hashiraft.Driver
	oracle   vigil.Elector
	endpoint *endpoint
	health   *vigil.Health
	applying gate

	mu      sync.Mutex
	values  [registers]uint64
	waiting map[uint64]func(value uint64)
}

// Apply runs a command: an operation's number, which a write also takes as its value, and 1 for a write.
func (s *server) Apply(entry *raft.Log) any {
	s.applying.pass()
	s.mu.Lock()
	defer s.mu.Unlock()
	operation := binary.BigEndian.Uint64(entry.Data)
	if entry.Data[8] == 1 {
		s.values[operation%registers] = operation
	}
	if done := s.waiting[operation]; done != nil {
		done(s.values[operation%registers])
	}
	return nil
}

func (*server) Snapshot() (raft.FSMSnapshot, error) { return nil, errors.ErrUnsupported }
func (*server) Restore(io.ReadCloser) error         { return errors.ErrUnsupported }

// submit starts an operation, which may never be done.
func (s *server) submit(operation uint64, write bool, done func(value uint64)) {
	s.mu.Lock()
	s.waiting[operation] = done
	s.mu.Unlock()
	command := append(binary.BigEndian.AppendUint64(nil, operation), 0)
	if write {
		command[8] = 1
	}
	s.Raft.Apply(command, ms)
}

// gate makes calls hang while it is shut.
type gate struct{ opens atomic.Pointer[chan struct{}] }

func (g *gate) shut() (open func()) {
	opens := make(chan struct{})
	g.opens.Store(&opens)
	return sync.OnceFunc(func() { close(opens) })
}

func (g *gate) pass() {
	if opens := g.opens.Load(); opens != nil {
		<-*opens
	}
}

// disk is a store whose writes to the log can hang.
type disk struct {
	*raft.InmemStore
	gate
}

func (d *disk) StoreLogs(logs []*raft.Log) error {
	d.pass()
	return d.InmemStore.StoreLogs(logs)
}

// group is a cluster of real Raft servers at their default settings. Each fault
// befalls both Raft's network and the oracles'.
type group struct {
	t       *testing.T
	ids     []vigil.ID
	oracles *vigiltest.Network
	network *network
	disks   map[vigil.ID]*disk
	servers map[vigil.ID]*server // those that run

	options    hashiraft.Options
	newOracle  func(*group, vigil.Config) (vigil.Elector, error)
	nonVoter   vigil.ID
	operations uint64
}

// inBubble runs test on a group that has yet to be opened. The bubble fails if a goroutine outlives its Raft.
func inBubble(t *testing.T, seed uint64, nodes int, test func(*group)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		g := &group{
			t: t, ids: vigiltest.Nodes(nodes).Nodes, oracles: vigiltest.NewBubbleNetwork(seed), network: newNetwork(seed),
			disks: map[vigil.ID]*disk{}, servers: map[vigil.ID]*server{}, newOracle: startCluster,
		}
		g.oracles.GiveEvidence()
		defer func() {
			for _, id := range g.running() {
				g.kill(id)
			}
			g.run(3 * time.Second) // for the timers on which Raft's goroutines wait
		}()
		test(g)
	})
}

var oracles = map[string]func(*group, vigil.Config) (vigil.Elector, error){"cluster": startCluster, "omega": startOmega}

// startCluster has the settings that docs/consensus.md gives.
func startCluster(g *group, cfg vigil.Config) (vigil.Elector, error) {
	cfg.Peers, cfg.Interval, cfg.Timeout = nil, 330*ms, 1070*ms
	opts := new(cluster.Options)
	for _, id := range g.ids {
		opts.Seeds = append(opts.Seeds, vigil.Addr(id))
	}
	return cluster.Start(cfg, opts)
}

func startOmega(g *group, cfg vigil.Config) (vigil.Elector, error) {
	return omega.Start(cfg, &omega.Options{Quorum: len(g.ids)/2 + 1})
}

// startFake trusts and lists everybody, until the test says otherwise.
func startFake(g *group, cfg vigil.Config) (vigil.Elector, error) {
	fake := vigiltest.NewFakeElector(cfg.ID, nil)
	fake.Trust(g.ids...)
	fake.Elect(g.ids...)
	return fake, nil
}

// tell calls f with the fake oracle of each running server.
func (g *group) tell(f func(*vigiltest.FakeElector)) {
	for _, id := range g.running() {
		f(g.servers[id].oracle.(*vigiltest.FakeElector))
	}
}

func exited(id vigil.ID) vigil.Member {
	return vigil.Member{ID: id, Status: vigil.Suspected, Reason: vigil.ReasonExited}
}

func newConfig(id vigil.ID) *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = raft.ServerID(id), hclog.NewNullLogger()
	return config
}

func (g *group) start(id vigil.ID) {
	s := &server{endpoint: g.network.listen(raft.ServerID(id)), waiting: map[uint64]func(uint64){}}
	config, snapshots := newConfig(id), raft.NewDiscardSnapshotStore()
	if g.disks[id] == nil {
		g.disks[id] = &disk{InmemStore: raft.NewInmemStore()}
		require.NoError(g.t, raft.BootstrapCluster(config, g.disks[id], g.disks[id], snapshots, s.endpoint, g.configuration()))
	}
	var err error
	cfg := g.oracles.Config(id, g.ids...)
	s.health = vigil.NewHealth(cfg.Clock)
	cfg.Health = s.health
	s.oracle, err = g.newOracle(g, cfg)
	require.NoError(g.t, err)
	s.Raft, s.driver, err = hashiraft.NewRaft(config, s, g.disks[id], g.disks[id], snapshots, s.endpoint, s.oracle, &g.options)
	require.NoError(g.t, err)
	g.servers[id] = s
}

func (g *group) configuration() (c raft.Configuration) {
	for _, id := range g.ids {
		member := raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(id)}
		if id == g.nonVoter {
			member.Suffrage = raft.Nonvoter
		}
		c.Servers = append(c.Servers, member)
	}
	return c
}

// open starts all servers, and returns once Raft and the oracles have settled.
func (g *group) open() (leader vigil.ID, followers []vigil.ID) {
	for _, id := range g.ids {
		g.start(id)
	}
	g.run(5 * time.Second)
	g.nextCommit(time.Minute)
	g.run(200 * ms)
	leader = g.leader()
	return leader, slices.DeleteFunc(g.running(), func(id vigil.ID) bool { return id == leader })
}

func (g *group) run(d time.Duration) { g.oracles.Run(d) }

func (g *group) running() []vigil.ID {
	return slices.DeleteFunc(slices.Clone(g.ids), func(id vigil.ID) bool { return g.servers[id] == nil })
}

// kill ends a process, and crash loses its host.
func (g *group) kill(id vigil.ID)  { g.end(id, g.oracles.Kill) }
func (g *group) crash(id vigil.ID) { g.end(id, g.oracles.Crash) }

func (g *group) end(id vigil.ID, fault func(vigil.ID)) {
	s := g.servers[id]
	delete(g.servers, id)
	fault(id)
	s.endpoint.close()
	require.NoError(g.t, s.Shutdown().Error())
	require.NoError(g.t, s.oracle.Close())
	g.network.locked(func() { delete(g.network.resumes, raft.ServerID(id)) })
}

func (g *group) pause(id vigil.ID, d time.Duration) {
	g.oracles.Freeze(id, d)
	g.network.locked(func() { g.network.resumes[raft.ServerID(id)] = time.Now().Add(d) })
}

// cut parts a from each of the others.
func (g *group) cut(a vigil.ID, others ...vigil.ID) {
	for _, b := range others {
		if a == b {
			continue
		}
		g.oracles.Cut(a, b)
		g.network.locked(func() {
			g.network.cut[[2]raft.ServerID{raft.ServerID(a), raft.ServerID(b)}] = true
			g.network.cut[[2]raft.ServerID{raft.ServerID(b), raft.ServerID(a)}] = true
		})
	}
}

func (g *group) heal() {
	g.oracles.Heal()
	g.network.locked(func() { clear(g.network.cut) })
}

// leaders returns the servers whose state is Leader.
func (g *group) leaders() []vigil.ID {
	return slices.DeleteFunc(g.running(), func(id vigil.ID) bool { return g.servers[id].State() != raft.Leader })
}

// leader returns the leader of the highest term, or "".
func (g *group) leader() (leader vigil.ID) {
	for _, id := range g.leaders() {
		if leader == "" || g.servers[id].CurrentTerm() > g.servers[leader].CurrentTerm() {
			leader = id
		}
	}
	return leader
}

// nextCommit offers a write to each new leader, and returns how long it took for one to commit.
func (g *group) nextCommit(limit time.Duration) time.Duration {
	g.t.Helper()
	var committed atomic.Bool
	offered, began := map[uint64]bool{}, time.Now()
	for !committed.Load() {
		require.Less(g.t, time.Since(began), limit, "nothing was committed")
		if s := g.servers[g.leader()]; s != nil && !offered[s.CurrentTerm()] {
			offered[s.CurrentTerm()] = true
			g.operations++
			s.submit(g.operations, true, func(uint64) { committed.Store(true) })
		}
		g.run(2 * ms)
	}
	return time.Since(began)
}
