package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/election"
	"github.com/vigil-fd/vigil/internal/membership"
	"github.com/vigil-fd/vigil/internal/membership/distance"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/transport/dual"
)

// name begins each error, and keeps this protocol's packets apart from ttl's.
const name = "cluster"

// Node is one running member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	core    *membership.Detector[distance.Hops]
	machine *machine
	socket  *dual.Transport // nil if the caller gave a Transport
	id      vigil.ID
	owners  *Pool // those among which Owner chooses
}

var _ vigil.Elector = (*Node)(nil)

// Start starts a node, and does not wait for any other. Of cfg it needs only the ID, which must
// be unique in the cluster. Interval defaults to 1 s and Timeout to twice Interval.
func Start(cfg vigil.Config, opts *Options) (*Node, error) {
	var o Options
	if opts != nil {
		o = *opts
	}
	if err := o.check(cfg); err != nil {
		return nil, named(err)
	}
	tags, err := encodeTags(o.Tags, o.Priority)
	if err != nil {
		return nil, named(fmt.Errorf("Options.Tags: %w", err))
	}
	n := &Node{id: cfg.ID, machine: &machine{role: o.Role, priority: o.Priority, tags: tags, stance: election.Stance{Eligible: o.Role.mayLead()}}}
	n.owners = &Pool{node: n, keepPaused: true}
	if cfg.Transport == nil {
		n.socket, err = dual.Listen(o.Listen, nil)
		if err != nil {
			return nil, named(fmt.Errorf("Options.Listen: %w", err))
		}
		cfg.Transport = n.socket
	}
	if err := o.checkAddrs(cfg.Transport); err != nil {
		return nil, errors.Join(named(err), n.closeSocket())
	}
	if err := n.run(cfg, &o); err != nil {
		return nil, errors.Join(err, n.closeSocket())
	}
	n.machine.outcome.WorkChanged = func() { n.tell(n.machine.election.WorkChanged) }
	return n, nil
}

func (n *Node) run(cfg vigil.Config, o *Options) (err error) {
	o.MaxPause = o.maxPause(cfg.Transport)
	algorithm := membership.Algorithm[distance.Hops]{
		Name: name, Rule: new(distance.Rule), Codec: distance.Codec{},
		Extend: func(core membership.Core) membership.Extension {
			if n.socket != nil && cfg.Keyring == nil && !isLoopback(n.socket.Addr()) {
				core.Port.Raise(problem.OpenPort, string(n.socket.Addr()), "")
			}
			return n.machine.start(core, o)
		},
	}
	n.core, err = membership.Start(algorithm, cfg, &membership.Options{
		Join:     &vigil.Join{Seeds: o.Seeds, Advertise: o.Advertise},
		Meta:     n.machine.meta(),
		MaxPause: o.MaxPause,
	})
	return err
}

func isLoopback(addr vigil.Addr) bool {
	parsed, err := netip.ParseAddrPort(string(addr))
	return err == nil && parsed.Addr().IsLoopback()
}

func named(err error) error { return fmt.Errorf("%s: %w", name, err) }

// Status implements [vigil.Detector].
func (n *Node) Status(id vigil.ID) vigil.Status { return n.core.Status(id) }

// View implements [vigil.Detector]. A member's Meta holds its tags, which [TagsOf] reads.
func (n *Node) View() vigil.View { return n.core.View() }

// Subscribe implements [vigil.Detector]. A change of a member's tags is an event too.
func (n *Node) Subscribe(f func(vigil.Event)) (cancel func()) { return n.core.Subscribe(f) }

// Stats implements [vigil.Detector].
func (n *Node) Stats() vigil.Stats { return n.core.Stats() }

// Done returns a channel that is closed when the node is.
func (n *Node) Done() <-chan struct{} { return n.core.Done() }

// Close leaves the cluster, which hands over the lead at once, and closes the transport if the
// node opened it. It waits for nothing: the work of Lead is cancelled with [vigil.ErrDeposed], and
// messages that were broadcast just before may not arrive. [Node.Shutdown] waits for both.
func (n *Node) Close() error {
	err := n.core.Close()
	<-n.Done() // another call may still be sending the leave message
	return errors.Join(err, n.closeSocket())
}

func (n *Node) closeSocket() error {
	if n.socket == nil {
		return nil
	}
	return n.socket.Close()
}

// WaitJoined returns nil once the View lists the cluster, so call it before Owner or Select. That is
// when this node has heard from a member that has itself joined, or trusts every seed, or has no seed
// but itself. If only other newcomers answer, it waits a Timeout for the remaining seeds.
// It fails, with the likely cause, if ctx ends or the node is closed first.
func (n *Node) WaitJoined(ctx context.Context) error { return n.core.WaitJoined(ctx) }

// OnRejoin calls f once each time that this node learns that the others had dropped it, so that
// it can discard stale state. The calls come one at a time and under no lock.
func (n *Node) OnRejoin(f func()) (cancel func()) { return n.core.OnRejoin(f) }

// Tags returns a member's tags in a new map, or nil if the member is not in the View.
func (n *Node) Tags(id vigil.ID) map[string]string {
	m, ok := n.View().Member(id)
	if !ok {
		return nil
	}
	return TagsOf(m)
}

// SetTags replaces this node's tags, and spreads them at once. Written as key=value,key=value they
// may take 510 bytes, or a few less with a Priority: they share the 512 bytes of a member's metadata.
func (n *Node) SetTags(tags map[string]string) error {
	m := n.machine
	return n.core.Step(func(now mono.Time) error {
		encoded, err := encodeTags(tags, m.priority)
		if err == nil {
			m.tags = encoded
			m.core.SetMeta(now, m.meta())
		}
		return err
	})
}
