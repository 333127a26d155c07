package etcdraft

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/vigil-fd/vigil"
)

// Oracle is what a Driver asks of a [vigil.Elector], such as a *cluster.Node or an
// *omega.Detector. Its answers may be stale or wrong, but its methods must not block.
type Oracle interface {
	Status(vigil.ID) vigil.Status
	Candidates() []vigil.ID
	Subscribe(func(vigil.Event)) (cancel func())
	OnLeader(func(vigil.ID)) (cancel func())
}

var _ Oracle = vigil.Elector(nil)

// Driver holds one Raft node's elections. Its methods are safe for concurrent use,
// but Tick and Observe call the node: with a RawNode, call them from its own loop.
type Driver struct {
	due     chan struct{}
	cancels [2]func()

	mu     sync.Mutex
	closed bool
	elections
}

// New returns a Driver for node, which was made from config. The application must
// stop ticking the node itself. Nil options mean the defaults.
func New(config *raft.Config, node Raft, oracle Oracle, opts *Options) (*Driver, error) {
	if config == nil || node == nil || oracle == nil {
		return nil, errors.New("etcdraft: New needs a raft.Config, a node and an oracle")
	}
	if opts == nil {
		opts = new(Options)
	}
	o, err := opts.complete()
	if err == nil {
		err = checkConfig(config)
	}
	if err != nil {
		return nil, fmt.Errorf("etcdraft: %w", err)
	}

	d := &Driver{due: make(chan struct{}, 1)}
	if o.Wake == nil {
		o.Wake = d.signal
	}
	idle := polledTimer{clock: o.Clock, wake: o.Wake}
	d.elections = elections{
		opts:            o,
		raft:            node,
		oracle:          oracle,
		verdicts:        newVerdicts(oracle),
		self:            config.ID,
		quietTicks:      2*config.HeartbeatTick + 1,
		electionTicks:   config.ElectionTick,
		pauseTicks:      config.ElectionTick + 1,
		lastResortTicks: 2 * config.ElectionTick,
		random:          rand.New(rand.NewPCG(config.ID, uint64(o.Clock.Now().UnixNano()))),
		tick:            idle,
		turn:            idle,
		recheck:         idle,
	}
	d.tick.set(o.Tick)
	d.cancels = [2]func(){
		oracle.Subscribe(func(e vigil.Event) {
			d.verdicts.note(e)
			o.Wake()
		}),
		oracle.OnLeader(func(vigil.ID) { o.Wake() }),
	}
	return d, nil
}

func (d *Driver) signal() {
	select {
	case d.due <- struct{}{}:
	default:
	}
}

// Due signals that Tick should be called.
func (d *Driver) Due() <-chan struct{} { return d.due }

// Tick does what is due: it ticks the node if that leads, drops a leader that is
// gone, and campaigns when it is this node's turn. Extra calls do no harm.
func (d *Driver) Tick() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.advance()
	}
}

// Observe must be shown each message from another node, just before the node steps it.
func (d *Driver) Observe(m *raftpb.Message) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.observe(m)
	}
}

// Close stops the Driver's timers and subscriptions. It may be called twice. For a
// planned stop, end the node's loop and then close the oracle, whose leave message
// starts the election.
func (d *Driver) Close() {
	for _, cancel := range d.cancels {
		cancel()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	d.tick.stop()
	d.turn.stop()
	d.recheck.stop()
}
