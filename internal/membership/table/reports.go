package table

import (
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
)

// This file keeps a node's reports, spreads them, and applies them to the neighbours' tables.
//
// A new report goes to every neighbour. After that it goes to any neighbour that sends a record
// which it covers. That neighbour got the record from another, and so on back to the member
// itself, so a report about a live member always reaches it, however late a link comes up.

// maxReportsEach bounds the reports about one member. One in a crash loop has many past
// instances, but each stale table lists only one of them.
const maxReportsEach = 8

// Reports returns the reports about a member's instances, the one changed last at the end.
// The caller must not modify them.
func (t *Tables[V]) Reports(slot Slot) []*Report { return t.reports[slot] }

// Report returns the report about one instance, or nil.
func (t *Tables[V]) Report(slot Slot, epoch uint64) *Report {
	if !t.reported.has(slot) {
		return nil
	}
	for _, n := range t.reports[slot] {
		if n.Epoch == epoch {
			return n
		}
	}
	return nil
}

// Suspect publishes a report of this node's own. It raises the report's version past all that it knows of.
func (t *Tables[V]) Suspect(now mono.Time, slot Slot, report Report) {
	version := max(report.Version, t.highestVersion(slot, report.Epoch))
	known := t.Report(slot, report.Epoch)
	if known != nil {
		version = max(version, known.Version)
	}
	if version >= irrefutable-versionMargin {
		return // the instance has left, or has no versions left to refute with
	}
	report.Version = version + versionMargin
	isFirstProof := report.Proven && (known == nil || !known.Proven)
	switch {
	case isFirstProof && version < irrefutable-proofMargin-1:
		report.Version = version + proofMargin
	case isFirstProof:
		report.Proven = false // if it were false, the instance would have no version to answer it with
	}
	t.addReport(now, slot, report)
}

// highestVersion returns the highest version of an instance's record that any table here has.
func (t *Tables[V]) highestVersion(slot Slot, epoch uint64) (highest uint32) {
	consider := func(table *entries[V]) {
		if record, _ := table.get(slot); record != nil && record.Epoch == epoch {
			highest = max(highest, record.Version)
		}
	}
	consider(&t.own)
	for _, n := range t.neighbours {
		consider(&n.copy)
	}
	return highest
}

// addReport merges a report into those that this node holds, and reports whether it said anything new.
func (t *Tables[V]) addReport(now mono.Time, slot Slot, report Report) bool {
	if t.highestVersion(slot, report.Epoch) > report.Version {
		return false // its refutation has overtaken it
	}
	report.Proven = report.Proven && t.BelievesProofs()
	held := t.Report(slot, report.Epoch)
	if held == nil {
		held = new(report)
		held.Confirmed = false
		held.Since, held.sinceVersion, held.raisedAt = now, report.Version, now
	} else if changed := held.merge(now, report); !changed {
		return false
	}

	others := slices.DeleteFunc(t.reports[slot], func(n *Report) bool { return n == held })
	if len(others) == maxReportsEach {
		oldestUnlisted := slices.IndexFunc(others, func(n *Report) bool { return !t.Listed(slot, n) })
		evict := max(oldestUnlisted, 0)
		others = slices.Delete(others, evict, evict+1)
	}
	if held.Reason == Left || held.Proven {
		held.Confirmed = true
	}
	if held.Proven && held.proofNumber == 0 {
		t.proofs++
		held.proofNumber = t.proofs
	}
	t.setReports(slot, append(others, held))
	for _, n := range t.neighbours {
		n.unsent.reports.add(slot)
	}
	return true
}

// Confirm stops waiting for the refutation of a report. From now on the records that it covers
// are ignored, and so is the whole table of a neighbour whose own record is among them.
func (t *Tables[V]) Confirm(slot Slot, report *Report) {
	if !report.Confirmed {
		report.Confirmed = true
		t.reportsChanged(slot)
	}
}

// Listed reports whether a neighbour whose link is up has a record that the report covers.
func (t *Tables[V]) Listed(slot Slot, report *Report) bool {
	return slices.ContainsFunc(t.neighbours, func(n *Neighbour[V]) bool {
		record, _ := n.copy.get(slot)
		return n.linkUp && report.covers(record)
	})
}

// DropReports discards those of the reports about a member that match.
func (t *Tables[V]) DropReports(slot Slot, match func(*Report) bool) {
	before := t.reports[slot]
	after := slices.DeleteFunc(slices.Clone(before), match)
	if len(after) < len(before) {
		t.setReports(slot, after)
	}
}

// setReports keeps the slot's reference, and the index, in step with the reports.
func (t *Tables[V]) setReports(slot Slot, reports []*Report) {
	defer t.reportsChanged(slot)
	if len(reports) == 0 {
		delete(t.reports, slot)
		if len(t.reports) == 0 {
			t.reports = nil
		}
		t.reported.remove(slot)
		t.removed = append(t.removed, slot) // the reference lasts until the member has been reviewed
		for _, n := range t.neighbours {
			n.unsent.reports.remove(slot)
		}
		return
	}
	if !t.reported.has(slot) {
		t.reported.add(slot)
		t.Retain(slot)
	}
	if t.reports == nil {
		t.reports = make(map[Slot][]*Report)
	}
	t.reports[slot] = reports
}

// reportsChanged has the next Rebuild look at a member again, and report it as changed.
func (t *Tables[V]) reportsChanged(slot Slot) {
	t.touched.add(slot)
	t.changed.add(slot)
	for _, n := range t.neighbours {
		if n.self == slot {
			n.recount()
		}
	}
}

// hidden reports whether a confirmed report covers a record.
func (t *Tables[V]) hidden(slot Slot, record *Record) bool {
	report := t.Report(slot, record.Epoch)
	return report != nil && report.Confirmed && report.covers(record)
}

// checkAgainstReports handles a record from this neighbour. It either refutes the report about
// its instance, or shows that the neighbour has yet to act on that report.
func (n *Neighbour[V]) checkAgainstReports(slot Slot, record *Record, listener Listener) {
	report := n.tables.Report(slot, record.Epoch)
	if report == nil || record.Left {
		return
	}
	refuted := report.seeVersion(record.Version)
	if refuted {
		n.tables.DropReports(slot, func(other *Report) bool { return other == report })
		if report.Proven {
			n.tables.doubtsProofs = true
			listener.ProofRefuted(slot)
		}
	} else if report.covers(record) {
		n.unsent.reports.add(slot)
	}
}

// owedReports returns the reports about a member that the neighbour should be sent: the one
// that changed last, the one that covers the neighbour's own record of the member, and any new proof.
func (n *Neighbour[V]) owedReports(slot Slot) (owed []*Report) {
	theirs, _ := n.copy.get(slot)
	ours, _ := n.tables.own.get(slot)
	reports := n.tables.reports[slot]
	for i, report := range reports {
		needed := report.covers(theirs)
		if report.Reason == Left {
			// A leave first spreads as a tombstone, which every release reads.
			hasTombstone := ours != nil && ours.Left && ours.Epoch == report.Epoch
			needed = needed && !hasTombstone
		} else if i == len(reports)-1 || report.ProvenAfter(n.proofsSent) {
			needed = true
		}
		if needed {
			owed = append(owed, report)
		}
	}
	return owed
}
