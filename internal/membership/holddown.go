package membership

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// The base hold-down is Timeout/holdDownShare. It is counted inside Timeout: a link
	// times out that much sooner.
	holdDownShare = 10

	// An update must go round a failed link before the hold-down ends. These allow for a
	// detour of six links, at half a round trip each, with eight waits for a flush.
	detourRoundTrips = 3
	detourFlushes    = 8
	exitFlushes      = 2

	// The members behind one that left or exited drop out of the table within this many hold-downs.
	relinkHoldDowns = 2
	// After a long stall, the links have a Timeout to come up again, and the tables this
	// many hold-downs to settle.
	resyncHoldDowns = 4
)

func baseHoldDown(timeout time.Duration) time.Duration { return timeout / holdDownShare }

// holdDown says how long a verdict lags behind the table. As in distance-vector routing, a
// member can drop out of a table for a moment while updates about another path are on their way.
//
// Invariant: baseHoldDown(Timeout) <= length <= Timeout.
type holdDown struct {
	length    time.Duration
	afterExit time.Duration // the length for a member whose exit one neighbour has reported
	graceEnds mono.Time     // nobody is suspected before this, because this node has stalled
	// reportGraceEnds takes its place for a member under a report. It does not grow with the round
	// trips, since a slow link must not delay what a healthy one has found.
	reportGraceEnds mono.Time
	relinkEnds      mono.Time // a member that drops out before this may only have been behind one that left or exited
	growthEnds      mono.Time // before this the cluster is growing, and a member may drop out only because paced routes are late
}

// adapt fits the length to how quickly updates now travel.
func (h *holdDown) adapt(timeout, rtt, flushGap time.Duration) {
	detour := detourRoundTrips*rtt + detourFlushes*flushGap
	h.length = min(max(baseHoldDown(timeout), detour), timeout)
	// That report may come from a firewall that rejects one link. Such reports are not paced, so
	// a detour shows sooner.
	h.afterExit = min(detourRoundTrips*rtt+exitFlushes*flushGap, h.length)
}

// memberVanished notes that some member has just left or exited, which gave its neighbours no warning.
func (h *holdDown) memberVanished(now mono.Time) { h.relinkEnds = now.Add(relinkHoldDowns * h.length) }

// stalled gives the updates that queued up during a stall time to be read.
func (h *holdDown) stalled(now mono.Time, by, timeout time.Duration, linksWentDown bool) {
	if linksWentDown {
		h.graceEnds = max(h.graceEnds, now.Add(timeout+resyncHoldDowns*h.length))
		h.reportGraceEnds = now.Add(timeout + resyncHoldDowns*baseHoldDown(timeout))
		return
	}
	// Short stalls earn no grace back to back. A node whose timers are always late would
	// otherwise put off every verdict for ever.
	stallBegan := now.Add(-by)
	if stallBegan > h.graceEnds.Add(h.length) {
		h.graceEnds = now.Add(min(by, h.length))
		h.reportGraceEnds = now.Add(min(by, baseHoldDown(timeout)))
	}
}
