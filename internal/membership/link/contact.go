package link

import "github.com/vigil-fd/vigil/internal/mono"

// LastContact returns the latest time at which the neighbour is known to have been hearing this
// node, or to have been paused. Unlike the timeout, it makes no allowance for this node's own stalls.
func (l *Link) LastContact() mono.Time { return max(l.liveness.echoed, l.liveness.pause.vouchedAt) }
