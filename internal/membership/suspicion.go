package membership

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file gives reports their timing. A member stays in the table while any path to it is
// up, so one link that has learnt a long timeout would keep a dead member trusted everywhere.
// Therefore a link that times out also publishes a report, and a member that does not refute
// the report in time is ignored in every table. An ordinary crash is decided by the tables
// long before that.

// A report is kept for at least this many Timeouts, however short Retention is. One that
// was dropped while copies of it were still on slow links could circle for ever.
const minReportTimeouts = 32

// reportAdded acts on a report about a member that is new or has changed.
func (v *verdicts[V]) reportAdded(now mono.Time, slot table.Slot) {
	v.onReport(now)
	v.timers.restart(slot, reportExpiryTimer, now.Add(v.reportLifetime()))
	reports := v.tables.Reports(slot)
	if len(reports) > 0 && reports[len(reports)-1].Reason == table.Exited {
		v.holdDown.memberVanished(now)
	}
	v.confirmOverdue(now, slot)
}

// challengeLostVersion deals with a neighbour that still sends an older record of itself than the
// View has shown. It was reverted to a snapshot too recent for its timestamps to reveal, and no table
// has the lost version any more. Every View would ignore its changes until it had caught up, so it
// is sent a report that covers that version. Its refutation puts it ahead again.
func (v *verdicts[V]) challengeLostVersion(now mono.Time, c memberCase) {
	shown := v.state(c.slot).version
	isSameNeighbour := v.sighting(c) == sameInstance && c.hops == 1
	if !isSameNeighbour || c.record.Version >= shown {
		return
	}
	v.tables.Suspect(now, c.slot, table.Report{Epoch: c.record.Epoch, Version: shown})
	v.reportAdded(now, c.slot)
}

func (v *verdicts[V]) reportLifetime() time.Duration {
	return max(v.retention, minReportTimeouts*v.port.Timeout)
}

// confirmOverdue confirms the reports about a member whose refutation is overdue, and sets
// the timer for the others.
func (v *verdicts[V]) confirmOverdue(now mono.Time, slot table.Slot) {
	next := mono.Never
	for _, report := range v.tables.Reports(slot) {
		if report.Confirmed {
			continue
		}
		due := v.holdDown.refutationDue(now, v.port.Timeout, v.describeReport(now, slot, report))
		if due <= now {
			v.tables.Confirm(slot, report)
		} else {
			next = min(next, due)
		}
	}
	if next != mono.Never {
		// The links may improve meanwhile, and the wait shorten with them.
		v.timers.restart(slot, refutationTimer, min(next, now.Add(v.port.Timeout/2)))
	}
}

func (v *verdicts[V]) describeReport(now mono.Time, slot table.Slot, report *table.Report) openReport {
	c := v.lookUp(slot)
	isSuspected := c.was.Status == vigil.Suspected && c.was.Epoch == report.Epoch
	return openReport{Report: report, isSuspected: isSuspected, hops: c.hops, links: v.summariseLinks(now)}
}

// expireReports drops the reports about a member that are no longer needed: those about
// instances that neither the View nor any neighbour still has.
func (v *verdicts[V]) expireReports(now mono.Time, slot table.Slot) {
	if len(v.tables.Reports(slot)) == 0 {
		return
	}
	shown := v.lookUp(slot).was
	v.tables.DropReports(slot, func(report *table.Report) bool {
		backsVerdict := shown.Epoch == report.Epoch && shown.Status != vigil.Trusted
		return !backsVerdict && !v.tables.Listed(slot, report)
	})
	if len(v.tables.Reports(slot)) == 0 {
		return
	}
	again := now.Add(v.reportLifetime())
	if forgetAt := v.timers.due(slot, retentionTimer); forgetAt < again {
		again = max(forgetAt, now).Add(time.Nanosecond) // just after the member has left the View
	}
	v.timers.restart(slot, reportExpiryTimer, again)
}

// reason returns what the reports say of why an instance has the given status.
func (v *verdicts[V]) reason(slot table.Slot, epoch uint64, status vigil.Status) vigil.Reason {
	report := v.tables.Report(slot, epoch)
	var shown vigil.Member
	if report != nil {
		shown = v.port.Member(v.tables.ID(slot))
	}
	switch {
	case status == vigil.Trusted && report != nil && report.Reason == table.Paused:
		return vigil.ReasonPaused
	case status == vigil.Trusted && report != nil && shown.Epoch == epoch && shown.Reason == vigil.ReasonPaused:
		return vigil.ReasonPaused // a paused member that is then killed or lost has not resumed
	case status == vigil.Suspected && report != nil && report.Reason == table.Exited:
		return vigil.ReasonExited
	case status == vigil.Suspected:
		return vigil.ReasonSilent
	}
	return vigil.ReasonNone
}
