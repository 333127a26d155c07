package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/estimate"
)

const (
	// probesPerTimeout is how many probes fit between an overdue heartbeat and the base
	// timeout. With 30% loss each way, all 15 fail once in 24,000 times.
	probesPerTimeout = 15

	// outageFactor is the silence, in base timeouts, from which a neighbour is away rather than
	// slow: about half a minute. Mobile networks hold packets back for many seconds.
	outageFactor = 16

	// abandonAfter is the silence, in timeouts, after which a link that is down is closed.
	// The dialer's hellos are then the only traffic to that neighbour.
	abandonAfter = 8

	// A wanted link that has not been up yet gets abandonNewAfter timeouts, about four minutes.
	// It has had no chance to learn its path. If that loses nearly every packet, a new handshake
	// would take far longer, since an unverified peer gets only one answer for each hello.
	abandonNewAfter = 128

	// minWarnAfter allows for the time that other processes take to start, which does not scale with Timeout.
	minWarnAfter = 3 * time.Second

	// batchesPerInterval sets the time over which changes and acknowledgements are
	// gathered. An update pays that once for each hop, so it is far below Interval.
	batchesPerInterval = 100
)

// Timing holds the durations that follow from Interval and Timeout. The figures in
// brackets are those of the defaults, 1 s and 2 s.
type Timing struct {
	Interval time.Duration // between heartbeats
	Hold     time.Duration // the hold-down: the part of Timeout that passes after a link has timed out
	Batch    time.Duration // over which changes and acknowledgements are gathered [10 ms]
	// WarnAfter is how long a fault must last to be reported as a problem [4 s]. An ordinary
	// start, or a burst of loss, is over by then.
	WarnAfter time.Duration

	MaxPause time.Duration // the longest pause that the kernel may vouch for; NewTiming leaves it 0, which is none

	timeout      time.Duration // as configured
	baseTimeout  time.Duration // the rest of Timeout: the silence that takes a new link down [1.8 s]
	overdueAfter time.Duration // the silence at which probing starts [1.1 s]
	probeSpacing time.Duration // [47 ms]
	policy       estimate.TimeoutPolicy
}

// NewTiming derives the durations.
func NewTiming(interval, timeout, maxTimeout, holdDown time.Duration) Timing {
	t := Timing{Interval: interval, Hold: holdDown, Batch: interval / batchesPerInterval, timeout: timeout, baseTimeout: timeout - holdDown}

	// A heartbeat gets a tenth of an interval for jitter, but the last fifth of the
	// timeout is kept for probes, even if Timeout is barely longer than Interval.
	punctual := interval + interval/10
	t.overdueAfter = min(punctual, t.baseTimeout-t.baseTimeout/5)
	t.probeSpacing = min((t.baseTimeout-t.overdueAfter)/probesPerTimeout, interval)

	t.WarnAfter = max(2*timeout, minWarnAfter)
	t.policy = estimate.TimeoutPolicy{Cap: maxTimeout - holdDown, OutageFactor: outageFactor}
	return t
}
