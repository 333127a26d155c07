package vigil

import (
	"fmt"
	"slices"
)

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
