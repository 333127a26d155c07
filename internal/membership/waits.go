package membership

import (
	"time"

	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file has the waits between a piece of news and the verdict that follows from it. They
// share one principle: a verdict waits until news that contradicts it could have arrived, and
// witnesses shorten the wait. Each is a pure function of a few facts, which the verdicts gather.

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

	// A refutation gets at least this many round trips, beside a Timeout.
	refutationRoundTrips = 4

	// Stale tables may go on listing a dead member for this many Timeouts: the links in
	// front of them must time out, and the entries that they fed must fade.
	staleTableTimeouts = 4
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

// absence is what is known about a member that has just dropped out of the table.
type absence struct {
	report     *table.Report // about its instance, or nil
	isNewcomer bool          // it has just joined, and is still replacing its first links
	hasOverlay bool          // lost links are replaced
}

// lengthFor returns how long the member must stay absent before it is suspected.
func (h holdDown) lengthFor(now mono.Time, timeout time.Duration, a absence) time.Duration {
	reported := a.report != nil
	switch {
	case reported && len(a.report.Witnesses) >= table.MaxWitnesses:
		return 0
	case reported && a.report.Reason == table.Exited:
		return h.afterExit
	case reported && a.report.Confirmed:
		// The member has had its time to refute. The usual hold-down follows the slowest
		// link, which must not delay what a healthy one has found.
		return baseHoldDown(timeout)
	case a.hasOverlay && now < h.relinkEnds:
		// A node that leaves or exits loses its links before their replacements are open, so
		// the members behind it need time for a handshake as well.
		return timeout
	case !reported && now < h.growthEnds:
		// No neighbour has lost the member. While the cluster grows, most links are new and routes
		// are passed on slowly, so the tables may list the old links no longer and the new ones not yet.
		// A report about another member does not shorten this, so in a partition the members behind
		// the failed links are suspected up to a Timeout later than those at their ends.
		return timeout
	case !reported && a.isNewcomer:
		// A member that has just joined drops the link with its seed once it has others. If the
		// shortest path to those leads through a node that has fallen silent, they stay unknown
		// here until that node answers again or its links time out.
		return timeout
	}
	return h.length
}

// openReport is what is known about a report that is neither refuted nor confirmed.
type openReport struct {
	*table.Report
	isSuspected bool // the verdict on its instance is Suspected already
	hops        int  // the member's distance in the table
	links       linkSummary
}

// linkSummary describes this node's own links.
type linkSummary struct {
	anyHealthy     bool
	hopDelay       time.Duration // the quickest round trip, and what churn adds to each hop
	longestTimeout time.Duration // among the links that are up
}

// refutationDue returns when this node stops waiting for the report to be refuted.
func (h holdDown) refutationDue(now mono.Time, timeout time.Duration, r openReport) mono.Time {
	switch {
	case r.isSuspected:
		return now // the tables have decided already
	case len(r.Witnesses) >= table.MaxWitnesses:
		return max(now, h.reportGraceEnds)
	case !r.links.anyHealthy && !r.Firsthand:
		// This node would not hear a refutation. If its links stay so, the tables will decide.
		return now.Add(h.length)
	}
	// The report must travel on to the member, and the refutation back. Round a failed link
	// that can be a long way, which the member's distance in the table shows.
	travel := time.Duration(max(refutationRoundTrips, 2*r.hops)) * r.links.hopDelay
	return max(r.Since.Add(r.Grace+timeout+travel), h.reportGraceEnds)
}

// mayBeStale reports whether a neighbour that lists a suspected member again may have that from a
// table behind a link that has yet to time out. If another member has arrived since the suspicion,
// it is more likely that the suspected one was behind that member, and is reachable again.
func mayBeStale(now mono.Time, timeout time.Duration, suspectedAt, lastArrival mono.Time) bool {
	return lastArrival < suspectedAt && now < suspectedAt.Add(staleTableTimeouts*timeout)
}
