package omega

import (
	"math"
	"time"

	"github.com/vigil-fd/vigil/internal/estimate"
)

const (
	// outageFactor is the silence, in base timeouts, from which a member is away rather than slow:
	// about 8 s. A timeout that is too long leaves the whole cluster without a leader for that long.
	outageFactor = 16

	// At first, a false timeout of a leader adds Timeout/savedFloorSteps to the saved floor.
	// The step is divided by one more for each
	// Timeout/savedFloorSlowing that the floor has grown, so a thousand add under three Timeouts.
	savedFloorSteps   = 32
	savedFloorSlowing = 8
	// That floor applies to every member, so a silence of this many timeouts adds nothing to it.
	savedFloorOutage = 8

	// Each doubling of the incarnation adds Interval/incarnationShare to the base timeout.
	// The paper adds the incarnation itself. Its proof needs only growth without bound,
	// and a logarithm keeps failover quick after thousands of restarts.
	incarnationShare = 10

	// maxSlowness bounds how many times longer than this node's Interval another's is
	// believed to be, or one packet could have its sender trusted for days. A node
	// that really is slower earns the rest through false timeouts.
	maxSlowness = 32
)

// timing holds what all of a node's timeouts are made from. It does not change.
//
// Invariant: interval < timeout <= base <= policy.Cap.
type timing struct {
	interval, timeout time.Duration // as configured
	// base is the paper's "η + incarnation": the length of the grace period, and the
	// timeout that each member starts with.
	base   time.Duration
	policy estimate.TimeoutPolicy
}

func newTiming(interval, timeout, maxTimeout time.Duration, s state) *timing {
	growth := time.Duration(float64(interval/incarnationShare) * math.Log2(float64(s.incarnation)))
	return &timing{
		interval: interval,
		timeout:  timeout,
		base:     min(timeout+s.floor+growth, maxTimeout),
		policy:   estimate.TimeoutPolicy{Cap: maxTimeout, OutageFactor: outageFactor},
	}
}

// timerFor returns a stopped timer, which has learnt nothing, for a member with the given Interval.
func (t *timing) timerFor(interval time.Duration) timer {
	return timer{timeout: estimate.NewTimeout(t.baseFor(interval))}
}

// baseFor returns the base timeout for a member with the given Interval. A slower
// node may lose as many heartbeats in a row as this one may.
func (t *timing) baseFor(interval time.Duration) time.Duration {
	slowerBy := min(max(interval-t.interval, 0), (maxSlowness-1)*t.interval)
	extra := float64(slowerBy) * float64(t.timeout) / float64(t.interval)
	extra = min(extra, float64(t.policy.Cap)) // so that the conversion cannot overflow
	return min(t.base+time.Duration(extra), t.policy.Cap)
}
