package omega

import (
	"context"
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Detector is one node's part in an election. Its methods are safe for concurrent use.
type Detector struct {
	node    *engine.Node
	machine *machine
	clock   *stallClock
	outcome *leadership.Outcome
	saver   *saver
	options *Options // a pointer keeps Detector comparable, which its API promises
}

var _ vigil.Elector = (*Detector)(nil)

// Start joins an election. cfg.Peers are this node's outgoing links. Interval
// defaults to 100 ms, and Timeout to five Intervals. Nil options mean the defaults.
//
// Start loads the Store and saves a new incarnation there, and fails if it cannot.
// The node then listens for about one Timeout, its grace period, before it is a candidate.
func Start(cfg vigil.Config, opts *Options) (*Detector, error) {
	if opts == nil {
		opts = new(Options)
	}
	d, err := start(cfg, *opts)
	if err != nil {
		return nil, fmt.Errorf("omega: %w", err)
	}
	return d, nil
}

func start(cfg vigil.Config, o Options) (*Detector, error) {
	n, err := engine.New(cfg, protocol(o.Algorithm))
	if err != nil {
		return nil, err
	}
	port := n.Port()
	if o, err = o.complete(n.Config()); err != nil {
		return nil, err
	}
	s, err := beginInstance(o.Store, port.ID)
	if err != nil {
		return nil, err
	}
	d := &Detector{node: n, options: &o, outcome: leadership.New(n.Config().Clock), saver: newSaver(o.Store, n)}
	d.machine = newMachine(port, o, s, d.saver, d.outcome, engine.NewFeed(n.Config().Clock, engine.Latest[struct{}]))
	d.clock = newStallClock(d.machine)
	return d, n.Run(d.clock)
}

// do runs f as one step of the machine, unless the detector is closed.
func (d *Detector) do(f func(now mono.Time)) {
	d.node.Do(func(now mono.Time) { f(d.clock.read(now)) })
}

// protocol keeps apart the packets of rules that would misread each other's silence.
func protocol(a Algorithm) engine.Protocol {
	p := engine.Protocol{Name: "omega", Interval: 100 * time.Millisecond, Timeout: 500 * time.Millisecond}
	if a == FewestRestarts {
		p.Name = "omega-restarts"
	}
	return p
}

// Leader returns the node that this one takes to lead. It takes no lock.
//
// It is "" when nobody is eligible, when Options.Quorum is not heard, and after Close.
// With a Quorum, it is this node only while that many vote for it. During the grace period it is the leader that this node hears or, until
// then, the one in its Store; it is never this node.
func (d *Detector) Leader() vigil.ID { return d.outcome.Leader() }

// Candidates returns the leader and then those who would succeed it, best first,
// in a new slice. It is empty when there is no leader. FewestRestarts knows of no
// successor but this node.
func (d *Detector) Candidates() (ids []vigil.ID) {
	d.node.Read(func() { ids = d.machine.candidates() })
	return ids
}

// OnLeader calls f with the present leader, which may be "", and then with each
// new one: in order, one at a time, and never under a lock. If f lags far behind,
// it skips to the latest. Calls end with cancel or Close.
func (d *Detector) OnLeader(f func(vigil.ID)) (cancel func()) {
	d.node.Read(func() { cancel = d.outcome.Subscribe(f) })
	return cancel
}

// Lead calls work, on the caller's goroutine, each time that this node becomes the
// leader, with a context that is cancelled when it no longer is. So the calls never
// overlap, though work on another node may: this is not a lock. With a majority as
// Options.Quorum, that lasts for two Timeouts at most, unless a leader is paused. If work
// returns early, the node still leads, and work is not called again until its next term.
//
// Lead returns when work has, and either ctx has ended (with its error) or the
// detector is closed (with [vigil.ErrClosed]). Separate calls of Lead are independent.
// The node may lead whether or not Lead runs: to stop, use SetEligible or Close.
func (d *Detector) Lead(ctx context.Context, work func(context.Context)) error {
	return d.outcome.Lead(ctx, "omega", d.Done(), work)
}

// Resign hands the lead to another node at once, if this one has it. The node stays
// eligible: if there is no other it leads on or, with FewestRestarts, again after one Timeout.
func (d *Detector) Resign() { d.do(d.machine.resign) }

// SetEligible says whether this node may lead, as it may at first. A leader that
// becomes ineligible hands over at once. It still relays, and counts toward quorums.
func (d *Detector) SetEligible(eligible bool) {
	d.do(func(now mono.Time) { d.machine.setEligible(now, eligible) })
}

// OnRejoin calls f each time that this node learns that the others had dropped it, after
// a pause or a cut, so that it can discard stale state. That is when at least half of the
// nodes that are up had suspected it. With FewestRestarts, only a leader is ever
// suspected. The calls are made as for OnLeader.
func (d *Detector) OnRejoin(f func()) (cancel func()) {
	if f == nil {
		return func() {}
	}
	return d.machine.rejoins.feed.Subscribe(func(struct{}) { f() })
}

// AddPeer adds an entry to Config.Peers, or gives the peer with that ID a new address.
// It does not change the quorum: see SetQuorum.
func (d *Detector) AddPeer(peer vigil.Peer) error {
	cfg := d.node.Config()
	if peer.ID == cfg.ID {
		return nil
	}
	if err := engine.CheckPeer("Peer", peer, cfg.Transport); err != nil {
		return fmt.Errorf("omega: %w", err)
	}
	return d.change(func(now mono.Time) error { return d.machine.addPeer(now, peer) })
}

// RemovePeer removes the entries of Config.Peers with peer's ID or, if that is empty, its
// address. It does not expel a node that is still running: one that sends to this node
// is heard and answered. A node that has stopped is forgotten ten minutes later.
func (d *Detector) RemovePeer(peer vigil.Peer) error {
	return d.change(func(now mono.Time) error { return d.machine.removePeer(now, peer) })
}

// SetQuorum changes Options.Quorum on this node, until it restarts.
//
// Every node's quorum must stay a majority of the nodes that may be running. So to grow,
// first call SetQuorum and AddPeer on every node, and then start the new one. To shrink,
// first stop the old one for good, and then call RemovePeer and SetQuorum on the rest.
// Change one node at a time.
func (d *Detector) SetQuorum(quorum int) error {
	return d.change(func(now mono.Time) error {
		if err := d.options.checkQuorum("the quorum", quorum); err != nil {
			return err
		}
		d.machine.setQuorum(now, quorum)
		return nil
	})
}

// change runs f as one step of the machine, and returns its error or that the detector is closed.
func (d *Detector) change(f func(now mono.Time) error) error {
	err := vigil.ErrClosed
	d.do(func(now mono.Time) { err = f(now) })
	if err != nil {
		return fmt.Errorf("omega: %w", err)
	}
	return nil
}

// Status says whether id's heartbeats are arriving. It takes no lock. With
// FewestRestarts only leaders have heartbeats, so the other nodes are Unknown.
func (d *Detector) Status(id vigil.ID) vigil.Status { return d.node.Status(id) }

// View returns an immutable snapshot of the members.
func (d *Detector) View() vigil.View { return d.node.View() }

// Subscribe reports the members' states and their changes, as [vigil.Detector] describes.
func (d *Detector) Subscribe(f func(vigil.Event)) (cancel func()) { return d.node.Subscribe(f) }

// Stats returns a copy of the counters. Links has every member that has a timer,
// however far away; links may be one-way, so RTT is 0.
func (d *Detector) Stats() vigil.Stats { return d.node.Stats() }

// Done returns a channel that is closed when the detector is.
func (d *Detector) Done() <-chan struct{} { return d.node.Done() }

// Close sends a leave message, which hands over the lead at once, and stops the detector.
// It cancels a Save in flight and waits for it. It cancels the work of Lead, and
// does not wait for that. It closes neither the Transport nor the Store.
func (d *Detector) Close() error {
	err := d.node.Close()
	d.saver.close()
	return err
}
