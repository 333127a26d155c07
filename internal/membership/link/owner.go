package link

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Owner is told what happens on a Set's links. Its methods are called in the middle of the
// Set's own work, so they may read the Set and its links, but must not change them.
type Owner interface {
	// Admits reports whether a node may have a link.
	Admits(vigil.ID) bool
	// Answered says who, this node included, has just been heard at an address.
	Answered(mono.Time, vigil.Peer)
	// Dialled says that another node's hello, which it sent to the given address, has arrived.
	// If its sender is not verified, the address may be made up.
	Dialled(addr vigil.Addr, verified bool)
	// SessionStarted says that the link's streams start from nothing, maybe not for the first time.
	SessionStarted(mono.Time, *Link)
	// Received takes a batch, and reports whether it is well formed.
	Received(mono.Time, *Link, []byte) bool
	// Writable says that the link takes a batch.
	Writable(mono.Time, *Link)
	// TimedOutByPeer says that the neighbour had timed this node out, and hears it again.
	TimedOutByPeer(mono.Time)
	// Failed says that a link that was up has lost its neighbour. Changed or Closed follows. It
	// is not called for a link that is closed, resynchronised, or taken down by a stall of this node.
	Failed(mono.Time, *Link, Failure)
	// Proven says that the neighbour's process has ended, for certain. It takes the place of Failed.
	// The link may have gone down long before, or have been closed a moment ago.
	Proven(mono.Time, *Link)
	// BelievesProofs reports whether the transport's proofs count as such.
	BelievesProofs() bool
	// HasDetours reports whether other routes can be relied on to cover a link that times out.
	HasDetours() bool
	// Suspended says that this node's clock has missed about the given time: it stood still, or
	// the machine was reverted to a snapshot. The Set has already done what Stalled does.
	Suspended(now mono.Time, by time.Duration, reverted bool)
	// Changed says that the link's State or SeenAs may have changed.
	Changed(mono.Time, *Link)
	// Left says that the neighbour has sent a leave message. Closed follows.
	Left(mono.Time, *Link)
	// Closed is the last call about a link, but for Proven.
	Closed(mono.Time, *Link)
}

// Failure is how a link has lost its neighbour.
type Failure uint8

// The failures.
const (
	TimedOut Failure = iota // it was silent for the link's timeout, or paused for MaxPause
	Replaced                // another instance has taken the link over
	Exited                  // its kernel says that the process has gone, but has not proven it
)
