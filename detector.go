package vigil

import (
	"context"
	"errors"
	"iter"
)

// ErrClosed is wrapped by the error of a call that needs a running detector.
var ErrClosed = errors.New("the detector is closed")

// Detector is a running failure detector. Its methods are safe for concurrent use.
type Detector interface {
	// Status takes no lock and allocates nothing. A node trusts itself.
	Status(ID) Status

	// View returns an immutable snapshot, which is free to take.
	View() View

	// Subscribe calls f with the present state of each member, and then with
	// each change: in order, one at a time, and never under a lock, so f may
	// call any method. A subscriber that lags gets each member's latest state,
	// and holds up nobody. No call starts after cancel or Close has returned,
	// but for one that was already on its way.
	Subscribe(f func(Event)) (cancel func())

	// Stats returns a copy of the detector's counters.
	Stats() Stats

	// Close sends a leave message, waits for no answer, and stops the detector.
	// It may be called twice, concurrently or from a subscriber. It does not
	// close the Transport.
	Close() error
}

// Membership is a detector of who is alive, whose neighbours can change while it
// runs. Those of packages ttl and addpath are such, and describe the methods in full.
type Membership interface {
	Detector

	// Done returns a channel that is closed when the detector is.
	Done() <-chan struct{}

	// AddPeer adds a fixed neighbour, or gives one a new address.
	AddPeer(Peer) error

	// RemovePeer removes the fixed neighbour with the peer's ID or, if that is empty, its address.
	RemovePeer(Peer) error

	// SetMeta replaces this node's metadata, of up to MaxMetaLen bytes.
	SetMeta(string) error

	// WaitJoined returns nil once this node has trusted another, or has found that it has
	// nobody to join. With Join it also waits until the View lists the cluster: until a neighbour
	// has itself joined, or every seed is trusted. If only newcomers answer, it waits a
	// Timeout for the other seeds. Its error says what stands in the way.
	WaitJoined(context.Context) error

	// OnRejoin calls f once each time that this node learns that the others had
	// dropped it, after a pause or a cut, so that it can discard stale state.
	OnRejoin(f func()) (cancel func())
}

// Elector is a detector that names a leader. That of package omega is one, and
// describes the methods in full. It is not a lock: two nodes may both lead for a while.
type Elector interface {
	Detector

	// Done returns a channel that is closed when the detector is.
	Done() <-chan struct{}

	// Leader returns the node that this one takes to lead, or "" if there is none.
	Leader() ID

	// Candidates returns the leader and then those who would succeed it, best first.
	Candidates() []ID

	// OnLeader calls f with the present leader, and then with each new one.
	OnLeader(f func(ID)) (cancel func())

	// Lead calls work each time that this node becomes the leader, with a context
	// that is cancelled when it no longer is. It returns when ctx ends or the detector is closed.
	Lead(ctx context.Context, work func(context.Context)) error

	// Resign hands the lead to another node, if this one has it.
	Resign()

	// SetEligible says whether this node may lead.
	SetEligible(bool)
}

// Events yields what [Detector.Subscribe] reports, until ctx ends or the loop
// breaks. It also ends when d is closed, if d has the method Done, as this module's
// detectors do, or wraps a detector that has (see [As]).
func Events(ctx context.Context, d Detector) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		var closed <-chan struct{}
		if d, ok := As[interface{ Done() <-chan struct{} }](d); ok {
			closed = d.Done()
		}
		ctx, stop := context.WithCancel(ctx)
		defer stop()

		// The channel has no buffer, so that a slow loop falls behind in the
		// detector's own queue, which is bounded.
		events := make(chan Event)
		subscribed := make(chan func(), 1)
		// Subscribe gets a goroutine of its own, because a wrapper may call back
		// from inside it, and that call waits for the loop below.
		go func() {
			subscribed <- d.Subscribe(func(e Event) {
				select {
				case events <- e:
				case <-ctx.Done():
				}
			})
		}()
		defer func() {
			stop()
			unsubscribe := <-subscribed
			unsubscribe()
		}()

		for ctx.Err() == nil {
			select {
			case e := <-events:
				if !yield(e) {
					return
				}
			case <-closed:
				return
			case <-ctx.Done():
			}
		}
	}
}

// maxWrappers bounds the search of As, so that wrappers in a cycle cannot hang it.
const maxWrappers = 100

// As returns the first detector that has type T, among d and those that it wraps.
// A wrapper shows what it wraps by having the method
//
//	Unwrap() vigil.Detector
//
// A wrapper that only embeds [Detector] hides every other method of what it wraps,
// such as Done, Leader and Trust. With Unwrap, [Events] and packages observe and
// prom still find them. Embedding [Membership] or [Elector] keeps those
// interfaces' methods for every caller.
func As[T any](d Detector) (found T, ok bool) {
	for range maxWrappers {
		if found, ok = d.(T); ok {
			return found, true
		}
		wrapper, wraps := d.(interface{ Unwrap() Detector })
		if !wraps {
			break
		}
		d = wrapper.Unwrap()
	}
	return found, false
}
