package table

import (
	"iter"

	"github.com/vigil-fd/vigil/internal/membership/dense"
)

// Tables is a node's own table, and its copies of its neighbours' tables.
//
// Changes to the copies only mark members as touched. The node's own table catches
// up in [Tables.Rebuild], so that many changes cost one run of the Rule.
//
// Invariants, which [Tables.CheckInvariants] verifies along with those of [Roster]:
//   - up holds exactly the neighbours whose tables count, those up longest first.
//   - A neighbour is owed a record or a value only for a slot that is in the own table,
//     and never the value of a tombstone. It is owed reports only for a slot that has some.
type Tables[V any] struct {
	Roster
	rule  Rule[V]
	codec Codec[V]

	progress Progress

	me   *Record
	own  entries[V]
	hops []uint16 // by slot: the distance of each member of the own table

	neighbours []*Neighbour[V]
	up         []*Neighbour[V]
	upCount    uint64 // how many times a neighbour has come up

	reports  map[Slot][]*Report
	reported slotSet // the keys of reports, which are cheaper to test here

	proofs       uint64 // how many this node has taken
	doubtsProofs bool   // one has turned out false

	touched slotSet // members to which something has happened since the last Rebuild
	changed slotSet // members whose record, distance or reports have changed, until Rebuild reports them
	removed []Slot  // entries that are gone; their references last until the Rule has seen that
}

// New returns the tables of a node that is alone.
func New[V any](me Record, rule Rule[V], codec Codec[V]) *Tables[V] {
	t := &Tables[V]{rule: rule, codec: codec}
	t.add(&me)
	t.SetMe(me)
	return t
}

// Me returns this node's record.
func (t *Tables[V]) Me() *Record { return t.me }

// SetMe replaces this node's record.
func (t *Tables[V]) SetMe(me Record) {
	t.me = &me
	t.touched.add(Self)
}

// Touched yields the members whose entries have changed since the last Rebuild, in
// the tables of neighbours that are up or have just gone down.
func (t *Tables[V]) Touched() iter.Seq[Slot] { return t.touched.all() }

// NeedsRebuild reports whether the own table may be behind the copies.
func (t *Tables[V]) NeedsRebuild() bool { return t.touched.size > 0 || len(t.removed) > 0 }

// Rebuild runs the Rule. It then calls changed for each member that entered or left the
// own table, or whose record, distance or reports are new.
func (t *Tables[V]) Rebuild(changed func(Slot)) {
	t.rule.Resize(t.Len())
	t.rule.Rebuild(t)
	t.touched.clear()
	for slot := range t.changed.all() {
		changed(slot)
	}
	t.changed.clear()
	for _, slot := range t.removed {
		t.Release(slot)
	}
	t.removed = nil
	t.compact()
}

// compact gives back the memory of members that are gone.
func (t *Tables[V]) compact() {
	before := t.Len()
	t.shrink()
	if t.Len() == before {
		return
	}
	t.rule.Resize(t.Len())
	t.own.shrink(t.Len())
	t.hops = dense.Fit(t.hops, len(t.own.records))
	for _, n := range t.neighbours {
		n.shrink()
	}
}

// Own returns a member's entry in this node's table. The record is nil if the table
// does not reach the member.
func (t *Tables[V]) Own(slot Slot) (record *Record, value V, hops int) {
	record, value = t.own.get(slot)
	if record == nil || record.Left {
		return nil, value, 0
	}
	return record, value, int(t.hops[slot])
}

// newest returns the record of the same instance with the highest version that a neighbour has.
// The Rule takes a record from the nearest neighbour, whose table may be out of date.
func (t *Tables[V]) newest(slot Slot, record *Record) *Record {
	for _, n := range t.up {
		theirs, _ := n.copy.get(slot)
		if theirs == record || theirs == nil || theirs.Version <= record.Version {
			continue
		}
		if usable, _ := n.Entry(slot); usable != nil && usable.Epoch == record.Epoch {
			record = usable
		}
	}
	return record
}

// completed returns record with the fields that a released node has dropped from it, if this
// node's table or a neighbour's has a fuller copy of the same version.
func (t *Tables[V]) completed(slot Slot, record *Record) *Record {
	fuller, _ := t.own.get(slot)
	for _, n := range t.up {
		if fuller.Completes(record) {
			break
		}
		fuller, _ = n.copy.get(slot)
	}
	if !fuller.Completes(record) {
		return record
	}
	whole := *record // its Refutes stays, which describes the way that it has come
	whole.Unhealthy, whole.Traits = fuller.Unhealthy, fuller.Traits
	return &whole
}

// Put enters a member in this node's table, or updates its entry. It is for the Rule.
func (t *Tables[V]) Put(slot Slot, record *Record, value V, hops int) {
	if slot != Self {
		record = t.completed(slot, t.newest(slot, record))
	}
	oldRecord, oldValue := t.own.get(slot)
	wasAbsent := oldRecord == nil || oldRecord.Left
	recordIsNew := wasAbsent || (oldRecord != record && *oldRecord != *record)
	valueIsNew := wasAbsent || !t.codec.Equal(oldValue, value)
	distanceIsNew := wasAbsent || int(t.hops[slot]) != hops
	if !recordIsNew && !valueIsNew && !distanceIsNew {
		return
	}
	if oldRecord == nil {
		t.Retain(slot)
	}
	if wasAbsent {
		t.rule.Forget(record.ID)
	}
	t.own.set(slot, record, value)
	t.hops = dense.Grow(t.hops, int(slot)+1)
	t.hops[slot] = uint16(hops)
	if recordIsNew || distanceIsNew {
		t.changed.add(slot)
	}
	for _, n := range t.neighbours {
		if recordIsNew {
			hasEarlierRecord := !wasAbsent && !n.unsent.records.has(slot)
			if hasEarlierRecord {
				n.unsent.revision = true
			}
			n.unsent.records.add(slot)
		}
		if recordIsNew || valueIsNew {
			n.unsent.values.add(slot)
		}
	}
}

// Drop takes a member out of this node's table. It is for the Rule. A tombstone stays,
// and loses only the value that the member had before it left.
func (t *Tables[V]) Drop(slot Slot) {
	record, _ := t.own.get(slot)
	if record == nil {
		return
	}
	if record.Left {
		var none V
		t.own.values[slot] = none
		return
	}
	t.removeOwn(slot)
	t.changed.add(slot)
}

func (t *Tables[V]) removeOwn(slot Slot) {
	var none V
	t.own.set(slot, nil, none)
	t.removed = append(t.removed, slot)
	for _, n := range t.neighbours {
		n.unsent.removals.add(slot)
		n.unsent.records.remove(slot)
		n.unsent.values.remove(slot)
	}
}

// Conflicting returns a neighbour's record of a member whose epoch differs from the
// one in this node's table, or nil if all the neighbours agree with this node.
func (t *Tables[V]) Conflicting(slot Slot) *Record {
	mine, _, _ := t.Own(slot)
	if mine == nil {
		return nil
	}
	for _, n := range t.up {
		theirs, _ := n.Entry(slot)
		if theirs != nil && theirs.Epoch != mine.Epoch {
			return theirs
		}
	}
	return nil
}
