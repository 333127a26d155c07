package etcdraft_test

import (
	"encoding/binary"
	"io"
	"log"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/omega/etcdraft"
	"github.com/vigil-fd/vigil/transport"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	ms = time.Millisecond
	// An operation's number picks its register. With only one, the checker drowns in concurrent writes.
	registers = 8
)

// service is a few replicated registers, and the disks of its machines.
type service struct {
	t      vigiltest.TB
	ids    []vigil.ID
	logs   map[vigil.ID]*raft.MemoryStorage
	stores map[vigil.ID]*vigiltest.Store

	elector func(*service, vigil.Config) (vigil.Elector, error)
	oracle  func(vigil.Elector) etcdraft.Oracle
	started func(*replica)

	operations uint64 // each has its number, which a write also takes as its value
}

func newService(t vigiltest.TB, ids []vigil.ID) *service {
	s := &service{
		t: t, ids: ids, logs: map[vigil.ID]*raft.MemoryStorage{}, stores: map[vigil.ID]*vigiltest.Store{},
		oracle:  func(d vigil.Elector) etcdraft.Oracle { return d },
		started: func(*replica) {}, elector: startOmega,
	}
	for _, id := range ids {
		s.stores[id] = new(vigiltest.Store)
	}
	s.bootstrap(len(ids))
	return s
}

// bootstrap makes the first nodes voters. The rest run too, and wait to be added.
func (s *service) bootstrap(voters int) {
	for _, id := range s.ids {
		s.logs[id] = newStorage(voters)
	}
}

// electors are the two oracles: omega at its defaults, and cluster as docs/consensus.md sets it up.
var electors = map[string]func(*service, vigil.Config) (vigil.Elector, error){"omega": startOmega, "cluster": startCluster}

func startOmega(s *service, cfg vigil.Config) (vigil.Elector, error) {
	return omega.Start(cfg, &omega.Options{Store: s.stores[cfg.ID], Quorum: len(s.ids)/2 + 1})
}

func startCluster(s *service, cfg vigil.Config) (vigil.Elector, error) {
	cfg.Peers, cfg.Interval, cfg.Timeout = nil, 330*ms, 1070*ms
	opts := new(cluster.Options)
	for _, id := range s.ids {
		opts.Seeds = append(opts.Seeds, vigil.Addr(id))
	}
	return cluster.Start(cfg, opts)
}

func newStorage(voters int) *raft.MemoryStorage {
	members := new(raftpb.ConfState)
	for id := range uint64(voters) {
		members.Voters = append(members.Voters, id+1)
	}
	storage := raft.NewMemoryStorage()
	must(storage.ApplySnapshot(&raftpb.Snapshot{
		Metadata: &raftpb.SnapshotMetadata{Index: new(uint64(1)), Term: new(uint64(1)), ConfState: members},
	}))
	return storage
}

func newConfig(id uint64, storage raft.Storage) *raft.Config {
	return &raft.Config{
		ID: id, Storage: storage, ElectionTick: 10, HeartbeatTick: 1, PreVote: true, CheckQuorum: true, StepDownOnRemoval: true,
		MaxSizePerMsg: 512, MaxInflightMsgs: 16, MaxCommittedSizePerReady: 1 << 20,
		Logger: &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)},
	}
}

func (s *service) name(id uint64) vigil.ID { return s.ids[id-1] }

func (s *service) raftID(id vigil.ID) uint64 { return uint64(slices.Index(s.ids, id) + 1) }

// replica is one instance of a process: an oracle, a RawNode and a Driver.
type replica struct {
	vigil.Elector
	service *service
	clock   vigil.Clock
	link    vigil.Transport
	storage *raft.MemoryStorage
	raft    *raft.RawNode
	driver  *etcdraft.Driver
	health  *vigil.Health

	campaigns      int  // the driver's calls of Campaign
	losesTransfers bool // the message that completes a hand-over is not sent
	stalled        bool // the loop does not run, although the oracle does

	values  [registers]uint64
	applied uint64
	written map[uint64]bool // the network may duplicate a proposal
	reads   []raft.ReadState
	waiting map[uint64]func(value uint64)
}

func (s *service) start(cfg vigil.Config) (*replica, error) {
	mux := transport.NewMux(cfg.Transport)
	cfg.Transport = mux.Channel(0)
	r := &replica{
		service: s, clock: cfg.Clock, link: mux.Channel(1), storage: s.logs[cfg.ID],
		written: map[uint64]bool{}, waiting: map[uint64]func(uint64){},
	}
	r.health = vigil.NewHealth(cfg.Clock)
	cfg.Health = r.health
	var err error
	if r.Elector, err = s.elector(s, cfg); err != nil {
		return nil, err
	}
	config := newConfig(s.raftID(cfg.ID), r.storage)
	if r.raft, err = raft.NewRawNode(config); err != nil {
		return nil, err
	}
	r.driver, err = etcdraft.New(config, counted{r.raft, &r.campaigns}, s.oracle(r.Elector), &etcdraft.Options{
		Name: s.name, Clock: cfg.Clock,
		Wake: r.wake,
	})
	if err != nil {
		return nil, err
	}
	s.started(r)
	_, err = r.link.Listen(r.receive)
	return r, err
}

// counted counts campaigns, those too that Raft ignores.
type counted struct {
	*raft.RawNode
	campaigns *int
}

func (c counted) Campaign() error {
	*c.campaigns++
	return c.RawNode.Campaign()
}

func (r *replica) wake() {
	if !r.stalled {
		r.driver.Tick()
		r.drain()
	}
}

// stall blocks the loop for d, as a slow disk would. Raft's messages to it are lost meanwhile.
func (r *replica) stall(d time.Duration) {
	r.stalled = true
	r.clock.AfterFunc(d, func() {
		r.stalled = false
		r.wake()
	})
}

func (r *replica) term() uint64 { return r.raft.BasicStatus().GetTerm() }

// reconfigure proposes a change of membership. With no changes, it ends a joint configuration.
func (r *replica) reconfigure(transition raftpb.ConfChangeTransition, changes ...*raftpb.ConfChangeSingle) {
	_ = r.raft.ProposeConfChange(&raftpb.ConfChangeV2{Transition: &transition, Changes: changes}) // it may be dropped
	r.drain()
}

func change(kind raftpb.ConfChangeType, id uint64) *raftpb.ConfChangeSingle {
	return &raftpb.ConfChangeSingle{Type: &kind, NodeId: &id}
}

func (r *replica) Close() error {
	r.driver.Close()
	return r.Elector.Close()
}

func (r *replica) leads() bool { return r.raft.BasicStatus().RaftState == raft.StateLeader }

func (r *replica) receive(_ vigil.Addr, packet []byte) {
	if r.stalled {
		return
	}
	m := new(raftpb.Message)
	must(proto.Unmarshal(packet, m))
	r.driver.Observe(m)
	_ = r.raft.Step(m) // a proposal may be dropped
	r.drain()
}

// submit starts a write, or a read by ReadIndex, which may never be done.
func (r *replica) submit(write bool, done func(value uint64)) (operation uint64, accepted bool) {
	r.service.operations++
	operation, accepted = r.service.operations, true
	data := binary.BigEndian.AppendUint64(nil, operation)
	r.waiting[operation] = done
	if write {
		accepted = r.raft.Propose(data) == nil
	} else {
		r.raft.ReadIndex(data)
	}
	r.drain()
	return operation, accepted
}

func (r *replica) drain() {
	for r.raft.HasReady() {
		ready := r.raft.Ready()
		if !raft.IsEmptyHardState(ready.HardState) {
			must(r.storage.SetHardState(ready.HardState))
		}
		must(r.storage.Append(ready.Entries))
		for _, m := range ready.Messages {
			if r.losesTransfers && m.GetType() == raftpb.MsgTimeoutNow {
				continue
			}
			packet, err := proto.Marshal(m)
			must(err)
			_ = r.link.Send(vigil.Addr(r.service.name(m.GetTo())), packet) // best effort
		}
		for _, e := range ready.CommittedEntries {
			r.apply(e)
		}
		r.reads = slices.DeleteFunc(append(r.reads, ready.ReadStates...), func(read raft.ReadState) bool {
			if read.Index <= r.applied {
				r.finish(binary.BigEndian.Uint64(read.RequestCtx))
			}
			return read.Index <= r.applied
		})
		r.raft.Advance(ready)
	}
}

func (r *replica) apply(e *raftpb.Entry) {
	r.applied = e.GetIndex()
	if e.GetType() == raftpb.EntryConfChangeV2 {
		changes := new(raftpb.ConfChangeV2)
		must(proto.Unmarshal(e.GetData(), changes))
		r.raft.ApplyConfChange(changes)
		return
	}
	if len(e.GetData()) == 0 {
		return
	}
	if operation := binary.BigEndian.Uint64(e.GetData()); !r.written[operation] {
		r.written[operation], r.values[operation%registers] = true, operation
		r.finish(operation)
	}
}

func (r *replica) finish(operation uint64) {
	if done := r.waiting[operation]; done != nil {
		delete(r.waiting, operation)
		done(r.values[operation%registers])
	}
}

type group struct {
	*vigiltest.Cluster[*replica]
	*service
}

func newGroup(t vigiltest.TB, seed uint64, nodes int) group {
	topology := vigiltest.Clique(nodes)
	s := newService(t, topology.Nodes)
	return group{vigiltest.NewCluster(t, vigiltest.NewNetwork(seed), topology, s.start), s}
}

// fakeOracles gives each node that starts an oracle that trusts and lists everybody, until the test says otherwise.
func (c group) fakeOracles() map[vigil.ID]*vigiltest.FakeElector {
	fakes := make(map[vigil.ID]*vigiltest.FakeElector)
	c.elector = func(s *service, cfg vigil.Config) (vigil.Elector, error) {
		fake := vigiltest.NewFakeElector(cfg.ID, cfg.Clock)
		fake.Trust(s.ids...)
		fake.Elect(s.ids...)
		fakes[cfg.ID] = fake
		return fake, nil
	}
	return fakes
}

func (c group) open() (leader vigil.ID, followers []vigil.ID) {
	c.t.Helper()
	c.StartAll(100 * ms)
	c.nextCommit(time.Minute)
	c.Run(time.Second)
	leader = c.leader()
	return leader, slices.DeleteFunc(c.Running(), func(id vigil.ID) bool { return id == leader })
}

// leader returns the leader of the highest term, or "".
func (c group) leader() (leader vigil.ID) {
	var term uint64
	for _, id := range c.Running() {
		if r := c.Node(id); r.leads() && r.raft.BasicStatus().GetTerm() > term {
			leader, term = id, r.raft.BasicStatus().GetTerm()
		}
	}
	return leader
}

// nextCommit offers a write to each new leader, and returns how long it took for one to commit.
func (c group) nextCommit(limit time.Duration) time.Duration {
	c.t.Helper()
	committed, offered := false, map[uint64]bool{}
	took, ok := c.RunUntil(limit, func() bool {
		if id := c.leader(); id != "" {
			if term := c.Node(id).raft.BasicStatus().GetTerm(); !offered[term] {
				_, offered[term] = c.Node(id).submit(true, func(uint64) { committed = true })
			}
		}
		return committed
	})
	if !ok {
		c.t.Fatalf("nothing was committed in %v", limit)
	}
	return took
}
