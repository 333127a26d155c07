package hashiraft

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vigil-fd/vigil"
)

// Driver hastens one server's elections, and has it give up the lead when it cannot work.
// It stops when its Raft is shut down, by whatever means. Its methods are safe for concurrent use.
type Driver struct {
	opts      Options
	raft      *raft.Raft
	oracle    vigil.Elector
	order     order
	transport *transport
	snapshots *snapshotStore
	header    raft.RPCHeader // of the requests that the Driver makes
	timeout   *heartbeatTimeout
	exits     *exits // nil without CampaignOnExit

	woken          chan struct{} // something has changed, in Raft or in the oracle
	wokenForHealth chan struct{} // the same, for leadOnlyWhileHealthy
	done           chan struct{} // Raft is shut down
	stop           func()        // closes done
}

// NewRaft is raft.NewRaft, with a Driver. The oracle is the caller's to close, after
// Raft is shut down. Nil options mean the defaults.
func NewRaft(config *raft.Config, fsm raft.FSM, logs raft.LogStore, stable raft.StableStore, snapshots raft.SnapshotStore,
	transport raft.Transport, oracle vigil.Elector, opts *Options,
) (*raft.Raft, *Driver, error) {
	d, err := newDriver(config, transport, oracle, opts)
	if err != nil {
		return nil, nil, fmt.Errorf("hashiraft: %w", err)
	}
	d.snapshots = &snapshotStore{SnapshotStore: snapshots}
	d.raft, err = raft.NewRaft(config, fsm, logs, stable, d.snapshots, d.transport)
	if err != nil {
		return nil, nil, fmt.Errorf("hashiraft: %w", err)
	}
	d.start(config)
	return d.raft, d, nil
}

func newDriver(config *raft.Config, network raft.Transport, oracle vigil.Elector, opts *Options) (*Driver, error) {
	if config == nil || network == nil || oracle == nil {
		return nil, errors.New("NewRaft needs a raft.Config, a transport and an oracle")
	}
	if opts == nil {
		opts = new(Options)
	}
	o, err := opts.complete(config)
	if err := errors.Join(err, checkConfig(config, network)); err != nil {
		return nil, err
	}
	d := &Driver{opts: o, oracle: oracle, done: make(chan struct{})}
	d.woken, d.wokenForHealth = make(chan struct{}, 1), make(chan struct{}, 1)
	d.stop = sync.OnceFunc(func() { close(d.done) })
	d.transport = newTransport(network, d.done)
	return d, nil
}

func (d *Driver) start(config *raft.Config) {
	d.order = order{raft: d.raft, oracle: d.oracle, name: d.opts.Name, self: config.LocalID}
	d.timeout = &heartbeatTimeout{raft: d.raft, floor: config.LeaderLeaseTimeout + d.opts.Margin}
	d.header = raft.RPCHeader{ProtocolVersion: config.ProtocolVersion, ID: []byte(config.LocalID)}
	d.snapshots.raft.Store(d.raft)
	if d.opts.CampaignOnExit {
		d.exits = &exits{raft: d.raft, order: d.order, transport: d.transport, header: d.header, stagger: d.opts.Stagger}
	}
	// Raft calls the filter itself, so unlike a channel it can miss nothing.
	d.raft.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		d.observe(o)
		return false
	}))
	_, leader := d.raft.LeaderWithID() // one may have been heard already
	d.observe(&raft.Observation{Data: raft.LeaderObservation{LeaderID: leader}})
	stopEvents := d.oracle.Subscribe(func(e vigil.Event) {
		if d.exits != nil {
			d.exits.note(e)
		}
		d.wake()
	})
	stopLeaders := d.oracle.OnLeader(func(vigil.ID) { d.wake() })
	go d.transport.forward()
	go d.leadOnlyWhileHealthy()
	if d.opts.StallTimeout > 0 {
		go d.guardMainLoop()
	}
	go func() {
		defer stopEvents()
		defer stopLeaders()
		d.run()
	}()
}

// observe runs on Raft's goroutines, and must not block.
func (d *Driver) observe(o *raft.Observation) {
	switch data := o.Data.(type) {
	case raft.RaftState:
		if data == raft.Shutdown {
			d.stop()
		}
		d.wake()
	case raft.LeaderObservation:
		if d.exits != nil {
			d.exits.noteLeader(data.LeaderID)
		}
		d.wake()
	}
}

func (d *Driver) wake() {
	for _, woken := range [...]chan struct{}{d.woken, d.wokenForHealth} {
		select {
		case woken <- struct{}{}:
		default:
		}
	}
}

// never is a wait that only a change in Raft or in the oracle ends.
const never = time.Duration(1<<63 - 1)

func (d *Driver) run() {
	defer d.timeout.restore()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-d.woken:
		case <-timer.C:
		case <-d.done:
			return
		}
		wait := d.watchLeader()
		if d.exits != nil {
			wait = min(wait, d.exits.campaignIfDue())
		}
		timer.Reset(wait)
	}
}

// watchLeader makes a follower check on its leader as soon as the oracle doubts that
// leader and its lease has run out. It returns how long to wait before looking again.
func (d *Driver) watchLeader() time.Duration {
	_, leader := d.raft.LeaderWithID()
	following := d.raft.State() == raft.Follower && leader != ""
	if !following || !d.doubtsLeader(leader) {
		d.timeout.restore()
		return never
	}
	floor := d.timeout.floor
	if silence := time.Since(d.raft.LastContact()); silence < floor {
		d.timeout.restore()
		return floor - silence
	}
	d.transport.hurry(&campaign{
		raft: d.raft, order: d.order, stagger: d.opts.Stagger, done: d.done,
		lost: leader, until: time.Now().Add(floor),
	})
	// Raft reads the timeout later, on its own goroutine, so it must stay low until
	// Raft has forgotten the leader or has heard it.
	d.timeout.lower()
	return d.opts.Stagger
}

// doubtsLeader also covers a leader that has restarted, and so is trusted again but leads no more.
func (d *Driver) doubtsLeader(leader raft.ServerID) bool {
	changedSinceHeard := d.member(leader).Since.After(d.raft.LastContact())
	return changedSinceHeard || d.doubts(leader)
}

// doubts reports whether the oracle says that a server does no work. A paused one is still trusted.
func (d *Driver) doubts(id raft.ServerID) bool {
	member := d.member(id)
	return member.Status == vigil.Suspected || member.Status == vigil.Left || member.Reason == vigil.ReasonPaused
}

// member returns what the oracle knows of a server.
func (d *Driver) member(id raft.ServerID) vigil.Member {
	member, _ := d.oracle.View().Member(d.opts.Name(id))
	return member
}

// ReloadableConfig is Raft's method of that name, but never shows a HeartbeatTimeout that the Driver has lowered.
func (d *Driver) ReloadableConfig() raft.ReloadableConfig { return d.timeout.config() }

// ReloadConfig is Raft's method of that name, for an application that changes settings
// while it runs. Raft replaces all of them at once, so a direct call that coincides with
// one of the Driver's may be undone.
func (d *Driver) ReloadConfig(config raft.ReloadableConfig) error {
	defer d.wake()
	return d.timeout.reload(config)
}
