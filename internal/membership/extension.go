package membership

import (
	"encoding/binary"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Extension is a further protocol that runs over the links which membership maintains, such as
// the election and the broadcasts of package cluster. Its payload travels at the start of each
// batch, so it arrives once and in order within a session. All nodes must have the same extension.
//
// All methods run under the node's lock. Those that report an event may run in the middle of a
// link's step, so they should only note it, and make Deadline due.
type Extension interface {
	// SessionStarted says that a link's streams start from nothing.
	SessionStarted(mono.Time, *link.Link)
	// LinkChanged says that the state of a link with a session may have changed.
	LinkChanged(mono.Time, *link.Link)
	// SessionEnded is the last call about a session.
	SessionEnded(mono.Time, *link.Link)
	// MemberChanged is called with each verdict, on this node too, and when only a member's traits
	// have changed. Unknown means forgotten. A member that is gone keeps the traits that it had.
	MemberChanged(now mono.Time, is vigil.Member, traits string)
	// ExitProven is called for each proof, after any MemberChanged that it causes. The instance may have
	// been replaced in the View already, or be an earlier one of this node.
	ExitProven(now mono.Time, id vigil.ID, epoch uint64)
	// Stopped says that this node did not run for a time.
	Stopped(mono.Time, Stop)

	// HasUnsent reports whether the neighbour is owed a payload.
	HasUnsent(*link.Link) bool
	// AppendPayload appends what the neighbour is owed, or as much as should go in one batch.
	AppendPayload(now mono.Time, b []byte, l *link.Link) []byte
	// ReceivePayload takes a payload that is not empty, and reports whether it is well formed.
	ReceivePayload(now mono.Time, l *link.Link, payload []byte) bool

	// Deadline returns when Tick is next due.
	Deadline() mono.Time
	// Tick does what is due, on verdicts that are up to date. Whatever is unsent is then flushed:
	// without waiting for the pacer, if Tick reports that it is urgent.
	Tick(mono.Time) (urgent bool)

	// Receipt describes, in up to 300 bytes, what every member should have before this node leaves.
	// It is empty if there is nothing.
	Receipt() []byte
	// Confirms takes the receipt of a node that is about to leave, and reports whether this node has all that.
	Confirms(now mono.Time, receipt []byte) bool
	// Leave is the last call but for Report. It returns a payload of up to 300 bytes for the leave announcements.
	Leave(mono.Time) []byte
	// ReceiveLeave takes that payload from another node, which need not be in the View. It comes several times.
	ReceiveLeave(now mono.Time, id vigil.ID, epoch uint64, payload []byte)
	// Report adds to the node's Stats.
	Report(*vigil.Stats)
}

// Stop describes a time in which this node did not run.
type Stop struct {
	For time.Duration
	// LinksWentDown says that it was long enough for the others to have timed this node out.
	LinksWentDown bool
	// ClockStopped says that the machine was suspended, or restored from a snapshot of its memory.
	ClockStopped bool
}

// Core is what an Extension may ask of the membership under it, under the node's lock.
type Core struct {
	Port  *engine.Port
	Clock vigil.Clock // only for the feeds that call the application
	// IsOwnSeed reports whether this node has found itself among its seeds, or has none.
	IsOwnSeed func() bool
	// SetMeta replaces this node's metadata.
	SetMeta func(now mono.Time, meta string)
	// SetTraits replaces this node's traits: a text that reaches the Extension of every member, and
	// causes no Event. Only the first table.MaxTraits bytes count. It may be called while the Extension
	// is being made. Later it calls MemberChanged, as SetMeta does, so no method that reports an event may call it.
	SetTraits func(now mono.Time, traits string)
}

func (m *machine[V]) isOwnSeed() bool { return len(m.seeds) == 0 || m.overlay.IsAmongSeeds() }

// appendPayload starts a batch with the extension's payload, behind its length.
func (m *machine[V]) appendPayload(now mono.Time, b []byte, l *link.Link) []byte {
	if m.extension == nil {
		return b
	}
	var payload []byte
	if m.extension.HasUnsent(l) {
		payload = m.extension.AppendPayload(now, nil, l)
	}
	return append(binary.AppendUvarint(b, uint64(len(payload))), payload...)
}

// tickExtension runs the extension if it is due.
func (m *machine[V]) tickExtension(now mono.Time) {
	if m.extension == nil || now < m.extension.Deadline() {
		return
	}
	if m.tables.NeedsRebuild() {
		m.rebuild(now)
		m.scheduleFlush(now)
	}
	urgent := m.extension.Tick(now)
	for _, l := range m.links.All() {
		m.Writable(now, l)
	}
	if urgent && m.flushAt != mono.Never {
		m.expediteFlush(now)
	}
}
