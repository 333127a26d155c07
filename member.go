package vigil

import (
	"fmt"
	"slices"
	"time"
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
