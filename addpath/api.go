// Code generated from ttl/api.go by go generate. DO NOT EDIT.

package addpath

import (
	"context"
	"time"

	"github.com/vigil-fd/vigil"
)

// Options holds the settings beyond [vigil.Config]. Nil means the defaults.
type Options struct {
	// Members, if set, is the whole cluster, this node included. Other IDs are
	// refused, and a member that is never heard becomes Suspected. Without it,
	// members are learnt, and a node that calls in is accepted.
	Members []vigil.ID

	// Join, if set, has this node choose neighbours of its own, beside its Peers.
	Join *vigil.Join

	// Meta is up to 512 bytes that every member learns.
	Meta string

	// Retention is how long a member that is suspected or has left stays in the
	// View: twice Timeout at least, and 10 minutes if it is 0. Members and Peers
	// stay for good.
	Retention time.Duration

	// MaxTimeout caps what a link's timeout can learn, and so gives up the
	// guarantee that false timeouts stop; 0 means no cap.
	MaxTimeout time.Duration

	// MaxPause is how long a silent neighbour stays Trusted, with [vigil.ReasonPaused],
	// while its kernel says that its process is only paused. It runs from the last
	// heartbeat, and 0 turns it off. It needs a Transport that is a [vigil.Watcher],
	// such as dual or tcp, and is otherwise logged as a problem.
	// A lost host, or a paused VM, is still suspected after Timeout.
	MaxPause time.Duration
}

var _ vigil.Membership = (*Detector)(nil)

// Status implements [vigil.Detector].
func (d *Detector) Status(id vigil.ID) vigil.Status { return d.core.Status(id) }

// View implements [vigil.Detector].
func (d *Detector) View() vigil.View { return d.core.View() }

// Subscribe implements [vigil.Detector].
func (d *Detector) Subscribe(f func(vigil.Event)) (cancel func()) { return d.core.Subscribe(f) }

// Stats implements [vigil.Detector].
func (d *Detector) Stats() vigil.Stats { return d.core.Stats() }

// Close implements [vigil.Detector]. The other nodes see this one as Left, if
// a neighbour hears the leave message and lives to pass it on.
func (d *Detector) Close() error { return d.core.Close() }

// Done returns a channel that is closed when the detector is.
func (d *Detector) Done() <-chan struct{} { return d.core.Done() }

// AddPeer adds a fixed neighbour, or gives one a new address. One end of a link is enough.
func (d *Detector) AddPeer(peer vigil.Peer) error { return d.core.AddPeer(peer) }

// RemovePeer removes the fixed neighbour with peer's ID or, if that is empty, its
// address. The link is dropped once neither end wants it.
func (d *Detector) RemovePeer(peer vigil.Peer) error { return d.core.RemovePeer(peer) }

// SetMeta replaces this node's metadata, of up to 512 bytes, and spreads it at once.
func (d *Detector) SetMeta(meta string) error { return d.core.SetMeta(meta) }

// OnRejoin calls f once each time that this node learns that the others had dropped it, so that
// it can discard stale state. That is after a pause or a cut that left it with no link, and after
// a split in which its side was no larger than the other. The calls come one at a time and under
// no lock, and end with cancel or Close.
func (d *Detector) OnRejoin(f func()) (cancel func()) { return d.core.OnRejoin(f) }

// WaitJoined returns nil once this node has trusted another, or has found that it
// has no seed or peer but itself. With Join it also waits until the View lists the cluster,
// as [vigil.Membership] says. It fails if ctx ends or the detector is closed first.
func (d *Detector) WaitJoined(ctx context.Context) error { return d.core.WaitJoined(ctx) }
