package broadcast

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// Suspended says that this node's clock has missed some time, as it does while a machine is suspended.
// Everything that the node remembers then happened longer ago than its clock says.
func (b *Broadcaster) Suspended(by time.Duration) {
	if b.joinedAt != mono.Never {
		// Otherwise what was sent meanwhile would seem to date from before this node joined.
		b.unclocked = min(b.unclocked+min(by, maxAge), maxAge)
	}
	for _, s := range b.logs {
		s.missedAt = s.missedAt.Add(-min(by, maxAge)) // or from before the last Missed
	}
	if by < b.retireAfter() {
		return
	}
	// The others may have forgotten these logs, and would deliver the messages again.
	for _, s := range b.logs {
		b.dropBacklog(s)
	}
}
