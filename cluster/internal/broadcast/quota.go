package broadcast

import "github.com/vigil-fd/vigil/internal/mono"

// quota is a sliding window over the cost of this node's own messages.
//
// Invariant: used is the sum of the charges, and at most MaxOwnBacklog.
type quota struct {
	charges []charge // oldest first
	used    int
}

type charge struct {
	until mono.Time
	cost  int
}

// take charges a cost until the given time, and reports whether there was room for it.
func (q *quota) take(now, until mono.Time, cost int) bool {
	q.release(now)
	if q.used+cost > MaxOwnBacklog {
		return false
	}
	q.charges = append(q.charges, charge{until, cost})
	q.used += cost
	return true
}

func (q *quota) release(now mono.Time) {
	for len(q.charges) > 0 && q.charges[0].until <= now {
		q.used -= q.charges[0].cost
		q.charges = q.charges[1:]
	}
	if len(q.charges) == 0 {
		q.charges = nil
	}
}
