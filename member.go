package vigil

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/snapshot"
)

// ID names a node. It is 1 to [MaxIDLen] bytes long and stable across restarts.
type ID string

// Addr says where a node listens. It is opaque: only the [Transport] reads it.
type Addr string

// Peer is a node that this one talks to directly.
type Peer struct {
	ID   ID // may be empty: learnt at first contact
	Addr Addr
}

// Status is a detector's verdict on a member.
type Status uint8

// The verdicts.
const (
	Unknown   Status = iota // no evidence yet; in an Event, forgotten
	Trusted                 // believed alive and reachable
	Suspected               // believed dead or cut off
	Left                    // announced that it was leaving
)

var statusNames = [...]string{"unknown", "trusted", "suspected", "left"}

// String returns the status in lower case.
func (s Status) String() string {
	if int(s) < len(statusNames) {
		return statusNames[s]
	}
	return fmt.Sprintf("Status(%d)", uint8(s))
}

// MarshalText returns the same text as String.
func (s Status) MarshalText() ([]byte, error) {
	if int(s) >= len(statusNames) {
		return nil, fmt.Errorf("vigil: %v is not a status", s)
	}
	return []byte(s.String()), nil
}

// UnmarshalText reads what MarshalText wrote.
func (s *Status) UnmarshalText(text []byte) error {
	i := slices.Index(statusNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("vigil: %q is not a status: use one of %q", text, statusNames)
	}
	*s = Status(i)
	return nil
}

// Member is what a detector knows of one node.
type Member struct {
	ID     ID
	Status Status
	Reason Reason    // why it has that status
	Since  time.Time // when Status or Epoch last changed, on this node's Clock
	Epoch  uint64    // a random number that names one run of the process; has no order
	Addr   Addr
	Meta   string
	Hops   int // links between this node and the member, when last trusted

	// Proven, with ReasonExited, says that the process that ran this epoch has ended, for
	// certain. No firewall, pause or split can cause it.
	Proven bool
}

// Event is a change in a member's status, reason, proof, epoch, address or metadata.
type Event struct {
	Member
	Was Status // the status that this subscriber last heard of
}

// Reason says why a member has its status. Only a transport that asks the peer's
// kernel (see [Watcher]) can tell an exit or a pause from silence.
type Reason uint8

// The reasons. More may be added.
const (
	ReasonNone      Reason = iota // the status says it all: the member is heard, has left, or is Unknown
	ReasonSilent                  // Suspected: nothing has been heard from it for too long
	ReasonExited                  // Suspected: its kernel says that its process has gone
	ReasonPaused                  // Trusted: it is silent, but its kernel says that its process is still there
	ReasonUnhealthy               // Trusted: it runs and relays, but says that its service is not working
)

var reasonNames = [...]string{"none", "silent", "exited", "paused", "unhealthy"}

// String returns the reason as one word in lower case, such as "silent".
func (r Reason) String() string {
	if int(r) < len(reasonNames) {
		return reasonNames[r]
	}
	return fmt.Sprintf("Reason(%d)", uint8(r))
}

// MarshalText returns the same text as String.
func (r Reason) MarshalText() ([]byte, error) {
	if int(r) >= len(reasonNames) {
		return nil, fmt.Errorf("vigil: %v is not a reason", r)
	}
	return []byte(r.String()), nil
}

// UnmarshalText reads what MarshalText wrote.
func (r *Reason) UnmarshalText(text []byte) error {
	i := slices.Index(reasonNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("vigil: %q is not a reason: use one of %q", text, reasonNames)
	}
	*r = Reason(i)
	return nil
}

// View is an immutable snapshot of a detector's members. The zero View is empty.
type View snapshot.Map[ID, Member]

// NewView builds a View, for those who wrap or fake a [Detector]. Of two members
// with one ID, the later counts.
func NewView(members ...Member) View {
	var builder snapshot.Builder[ID, Member]
	for _, m := range members {
		builder.Set(m.ID, m)
	}
	return View(builder.Commit())
}

// Member returns the member with the given ID, and whether there is one.
func (v View) Member(id ID) (Member, bool) {
	if m := snapshot.Map[ID, Member](v).Get(id); m != nil {
		return *m, true
	}
	return Member{}, false
}

// Len returns the number of members, whatever their status.
func (v View) Len() int { return snapshot.Map[ID, Member](v).Len() }

// All yields every member, in ID order.
func (v View) All() iter.Seq[Member] { return snapshot.Map[ID, Member](v).Sorted() }

// Trusted returns the trusted members' IDs in order, in a new slice.
func (v View) Trusted() []ID { return v.with(Trusted) }

// Suspected returns the suspected members' IDs in order, in a new slice.
func (v View) Suspected() []ID { return v.with(Suspected) }

func (v View) with(status Status) []ID {
	var ids []ID
	for m := range v.All() {
		if m.Status == status {
			ids = append(ids, m.ID)
		}
	}
	return ids
}
