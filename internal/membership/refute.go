package membership

import (
	"math"
	"slices"

	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file has the machine's part in reports: it publishes them about its neighbours, and
// refutes those about itself.

// suspect publishes a report about the instance at the other end of a link.
func (m *machine[V]) suspect(now mono.Time, l *link.Link, report table.Report) {
	slot, known := m.tables.Slot(l.ID)
	if !known {
		return
	}
	report.Epoch = l.Epoch
	m.tables.Suspect(now, slot, report)
	m.verdicts.reportAdded(now, slot)
	m.announceProof(now, slot, report.Epoch)
	if report.Reason == table.Exited {
		m.expediteFlush(now)
	}
}

// vouch tells everybody that a neighbour is paused. They show it, and wait for it. Should this
// node fail meanwhile, the report turns into an ordinary suspicion when its grace ends.
func (m *machine[V]) vouch(now mono.Time, l *link.Link) {
	m.suspect(now, l, table.Report{Reason: table.Paused, Grace: m.maxPause})
}

// reportReceived acts on a neighbour's report that said something new.
func (m *machine[V]) reportReceived(now mono.Time, slot table.Slot, report table.Report) {
	m.verdicts.reportAdded(now, slot)
	m.announceProof(now, slot, report.Epoch)
	switch report.Reason {
	case table.Left:
		m.verdicts.left(now, slot, report.Epoch)
	case table.Exited:
		m.expediteFlush(now)
	case table.Silent:
		// A link that has no evidence, such as one through a proxy, times a paused member
		// out. The member cannot refute that, so a node that knows better does.
		l := m.links.To(m.tables.ID(slot))
		if l != nil && l.Epoch == report.Epoch && l.Paused() {
			m.vouch(now, l)
		}
	}
}

// publishAbove replaces this node's record, under a version above both its own and the given one.
func (m *machine[V]) publishAbove(me table.Record, version uint32) {
	// The last version stands for good. No report but a leave can cover it.
	me.Version = min(max(me.Version, version), math.MaxUint32-1) + 1
	m.tables.SetMe(me)
}

func (m *machine[V]) publish(me table.Record) { m.publishAbove(me, 0) }

// refute answers a report about this instance.
func (m *machine[V]) refute(report table.Report) {
	me := *m.tables.Me()
	if report.Reason != table.Left && report.Version >= me.Version {
		m.publishAbove(me, report.Version)
	}
}

// checkOwnRecord looks at what a neighbour's table says about this node's ID.
func (m *machine[V]) checkOwnRecord(now mono.Time, l *link.Link, theirs *table.Record) {
	me := *m.tables.Me()
	if theirs.Epoch != me.Epoch {
		// That is most likely this node before it restarted, kept in the tables by a link that has
		// yet to time out. It is suspected only once, since a live instance would refute each time.
		if !l.Up() && theirs.Epoch != m.predecessor {
			m.predecessor = theirs.Epoch
			m.tables.Suspect(now, table.Self, table.Report{Epoch: theirs.Epoch})
			m.verdicts.reportAdded(now, table.Self)
		}
		return
	}
	// A process that was restored from a snapshot of its memory meets records from its own
	// future. The highest version wins everywhere, so it must get ahead of them.
	differs := theirs.Addr != me.Addr || theirs.Meta != me.Meta
	if !theirs.IsBare() {
		differs = differs || theirs.Unhealthy != me.Unhealthy || theirs.Traits != me.Traits
	}
	if theirs.Version > me.Version || (theirs.Version == me.Version && differs) {
		m.publishAbove(me, theirs.Version)
	}
}

func (m *machine[V]) summariseLinks(now mono.Time) linkSummary {
	churn := m.pacer.gapAt(now) - m.pacer.minGap
	summary := linkSummary{anyHealthy: m.hasHealthyLink(), hopDelay: m.links.MinLatestRTT() + churn}
	for _, l := range m.links.All() {
		if l.Up() {
			summary.longestTimeout = max(summary.longestTimeout, l.Timeout())
		}
	}
	return summary
}

func (m *machine[V]) hasHealthyLink() bool {
	return slices.ContainsFunc(m.links.All(), (*link.Link).Healthy)
}
