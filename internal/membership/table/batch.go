package table

import (
	"encoding/binary"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/dense"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// HasUnsent reports whether this node's table has changed since the last AppendChanges.
func (n *Neighbour[V]) HasUnsent() bool {
	changes := n.unsent.removals.size + n.unsent.records.size + n.unsent.values.size + n.unsent.reports.size
	return changes > 0 || n.toldProgress != n.tables.progress
}

// HasUnsentRecords reports whether the neighbour is owed a record.
func (n *Neighbour[V]) HasUnsentRecords() bool { return n.unsent.records.size > 0 }

// HasUrgent reports whether the neighbour is owed more than new members and changes of route.
func (n *Neighbour[V]) HasUrgent() bool {
	return n.unsent.revision || n.unsent.removals.size+n.unsent.reports.size > 0
}

// AppendChanges appends a batch of all that the neighbour has not been told: the slots
// that were emptied, then the new records, the new values, and any reports. In that
// order a slot is free before it is reused, and is known before a value names it.
func (n *Neighbour[V]) AppendChanges(b []byte) []byte {
	t := n.tables
	n.unsent.revision = false
	b = appendSection(b, &n.unsent.removals, func(b []byte, _ Slot) []byte { return b })
	b = appendSection(b, &n.unsent.records, func(b []byte, slot Slot) []byte { return t.own.records[slot].append(b) })
	b = appendSection(b, &n.unsent.values, func(b []byte, slot Slot) []byte { return t.codec.Append(b, t.own.values[slot]) })
	withReports := n.appendReports(b)
	return n.appendProgress(withReports, len(withReports) > len(b))
}

// appendReports writes a section that is left out when it is empty, and that a release without
// reports ignores. It names members by ID, since they may have no slot in the table any more.
func (n *Neighbour[V]) appendReports(b []byte) []byte {
	var count uint64
	var entries []byte
	for slot := range n.unsent.reports.all() {
		for _, report := range n.owedReports(slot) {
			entries = wire.AppendText(entries, n.tables.ID(slot))
			entries = report.append(entries)
			count++
		}
	}
	n.unsent.reports.clear()
	n.proofsSent = n.tables.proofs
	if count == 0 {
		return b
	}
	return append(binary.AppendUvarint(b, count), entries...)
}

// appendSection writes a count and an entry for each slot, and empties the set. A slot
// is written as the number of slots skipped since the previous one, which is mostly 0.
func appendSection(b []byte, slots *slotSet, appendEntry func([]byte, Slot) []byte) []byte {
	b = binary.AppendUvarint(b, uint64(slots.size))
	var next Slot
	for slot := range slots.all() {
		b = binary.AppendUvarint(b, uint64(slot-next))
		b = appendEntry(b, slot)
		next = slot + 1
	}
	slots.clear()
	return b
}

func readSection(r *wire.Reader, readEntry func(theirs uint64)) {
	var next uint64
	for count := r.Uvarint(wire.MaxMembers); count > 0 && r.OK(); count-- {
		theirs := next + r.Uvarint(wire.MaxMembers)
		if theirs >= wire.MaxMembers {
			r.Fail()
			return
		}
		readEntry(theirs)
		next = theirs + 1
	}
}

// Listener is told, while a batch is being applied, of the things in it that cannot wait
// for the next Rebuild.
type Listener interface {
	// RecordRead is called with each record, tombstones included.
	RecordRead(Slot, *Record)
	// MakeRoom is called while the roster is too full for a new member. It forgets a
	// member, or reports false if it has none to forget.
	MakeRoom() bool
	// RecordRefused is called for each record that the roster has no place for.
	RecordRefused(vigil.ID)
	// ReportAdded is called with each report that told this node something new.
	ReportAdded(Slot, Report)
	// ReportAboutMe is called with each report about this very instance, which is not kept.
	ReportAboutMe(Report)
	// ProofRefuted is called when a member, which may be this node, has outlived the proof of its exit.
	ProofRefuted(Slot)
}

// Apply reads a batch into the copy. It reports false if the batch is malformed; the copy
// is then half updated, so the neighbour must be removed.
func (n *Neighbour[V]) Apply(now mono.Time, batch []byte, listener Listener) bool {
	r := wire.NewReader(batch)
	readSection(&r, n.applyRemoval)
	readSection(&r, func(theirs uint64) { n.applyRecord(&r, theirs, listener) })
	translate := n.localSlot
	readSection(&r, func(theirs uint64) {
		// The value of a member that the roster refused must still be read, to get past it.
		slot, known := n.localSlot(theirs)
		_, own := n.tables.own.get(slot)
		value := n.tables.codec.Read(&r, own, translate)
		if known {
			n.update(slot, n.copy.records[slot], value)
		}
	})
	if r.Len() > 0 {
		for count := r.Uvarint(2 * wire.MaxMembers); count > 0 && r.OK(); count-- {
			n.applyReport(now, &r, listener)
		}
	}
	n.applyProgress(&r)
	n.recount()
	return r.OK()
}

func (n *Neighbour[V]) applyReport(now mono.Time, r *wire.Reader, listener Listener) {
	t := n.tables
	id := r.Text(wire.MaxID)
	report := readReport(r)
	slot, known := t.slots[vigil.ID(id)]
	if !r.OK() || !known {
		return // if a table brings the member later, the neighbour will send the report again
	}
	if slot == Self && report.Epoch == t.me.Epoch {
		listener.ReportAboutMe(report)
		if report.Proven {
			t.doubtsProofs = true
			listener.ProofRefuted(Self)
		}
		return
	}
	added := t.addReport(now, slot, report)

	// The neighbour need not be sent what it has just said.
	held := t.reports[slot]
	if len(held) == 1 && held[0].addsNothingTo(report) {
		n.unsent.reports.remove(slot)
	}
	if added {
		listener.ReportAdded(slot, report)
	}
}

func (n *Neighbour[V]) applyRemoval(theirs uint64) {
	slot, known := n.localSlot(theirs)
	if !known {
		return
	}
	var none V
	n.localSlots[theirs] = 0
	n.update(slot, nil, none)
	n.tables.removed = append(n.tables.removed, slot)
}

func (n *Neighbour[V]) applyRecord(r *wire.Reader, theirs uint64, listener Listener) {
	t := n.tables
	raw := readRawRecord(r)
	slot, known := t.slots[vigil.ID(raw.id)]
	old, _ := n.copy.get(slot)
	inCopy := known && old != nil

	// The neighbour must empty a slot before it gives it to another ID, and may not give
	// one ID two slots.
	mapped, isMapped := n.localSlot(theirs)
	isUpdate := isMapped && inCopy && mapped == slot
	isAddition := !isMapped && !inCopy
	if !r.OK() || (!isUpdate && !isAddition) {
		r.Fail()
		return
	}

	if known {
		t.latest[slot] = raw.intern(t.latest[slot])
		if isAddition {
			t.Retain(slot)
		}
	} else {
		record := raw.intern(&Record{})
		slot, known = t.addMakingRoom(record, listener)
		if !known {
			listener.RecordRefused(record.ID)
			return
		}
	}

	record := t.latest[slot]
	if record.ID == n.id {
		n.self = slot
	}
	n.localSlots = dense.Grow(n.localSlots, int(theirs)+1)
	n.localSlots[theirs] = slot + 1
	_, value := n.copy.get(slot)
	n.update(slot, record, value)
	n.checkAgainstReports(slot, record, listener)
	listener.RecordRead(slot, record)
}

// addMakingRoom gives a new member a slot. Forgetting another frees a slot only if no
// table still lists it, so it may take several.
func (t *Tables[V]) addMakingRoom(record *Record, listener Listener) (Slot, bool) {
	for t.full() {
		if !listener.MakeRoom() {
			break
		}
	}
	return t.add(record)
}
