package table

import (
	"maps"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/dense"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Roster gives each ID a slot for as long as anything refers to it. Slots are
// reference-counted, and a slot whose count reaches zero is given to the next new ID.
//
// Invariant: a slot's count is exactly the number of these holders, which
// [Tables.CheckInvariants] verifies:
//   - the Tables themselves, which hold [Self] for good;
//   - the entry or tombstone for it in this node's own table;
//   - the entry for it in each copy of a neighbour's table;
//   - its reports, if it has any, as one;
//   - each mention in Tables.removed: an entry that is gone, but that the Rule may still name;
//   - each call of [Roster.Acquire] or [Roster.Retain] from outside this package that
//     has not been released.
type Roster struct {
	closed bool // IDs that have no slot are refused
	slots  map[vigil.ID]Slot
	peak   int       // the largest len(slots) since that map was made
	latest []*Record // by slot: the record last read, or one with only an ID; nil for a free slot
	refs   []int32   // by slot
	free   slotSet
}

// Slot returns the slot of id, if it has one.
func (r *Roster) Slot(id vigil.ID) (Slot, bool) {
	slot, ok := r.slots[id]
	return slot, ok
}

// ID returns the member that a slot stands for.
func (r *Roster) ID(slot Slot) vigil.ID { return r.latest[slot].ID }

// Len is one more than the highest slot in use.
func (r *Roster) Len() int { return len(r.latest) }

// Close refuses all new IDs from now on.
func (r *Roster) Close() { r.closed = true }

// Admits reports whether id has a slot or may be given one.
func (r *Roster) Admits(id vigil.ID) bool {
	_, ok := r.slots[id]
	return ok || !r.closed
}

// Acquire returns the slot of id, which it adds if need be, and takes a reference to
// it. It fails for a new ID if the roster is closed or full.
func (r *Roster) Acquire(id vigil.ID) (Slot, bool) {
	if slot, ok := r.slots[id]; ok {
		r.Retain(slot)
		return slot, true
	}
	return r.add(&Record{ID: id})
}

// Retain takes another reference to a slot that is in use.
func (r *Roster) Retain(slot Slot) { r.refs[slot]++ }

// Release gives up one reference.
func (r *Roster) Release(slot Slot) {
	r.refs[slot]--
	if r.refs[slot] > 0 {
		return
	}
	delete(r.slots, r.ID(slot))
	r.latest[slot] = nil
	r.free.add(slot)
}

func (r *Roster) full() bool { return len(r.slots) == wire.MaxMembers }

// add gives a new ID a slot with one reference.
func (r *Roster) add(record *Record) (Slot, bool) {
	if r.closed || r.full() {
		return 0, false
	}
	slot := r.lowestFree()
	r.free.remove(slot)
	r.latest = dense.Grow(r.latest, int(slot)+1)
	r.refs = dense.Grow(r.refs, int(slot)+1)
	r.latest[slot], r.refs[slot] = record, 1
	if r.slots == nil {
		r.slots = make(map[vigil.ID]Slot)
	}
	r.slots[record.ID] = slot
	r.peak = max(r.peak, len(r.slots))
	return slot, true
}

// lowestFree keeps the slots in use low, so that the tables can shrink when members go.
func (r *Roster) lowestFree() Slot {
	for slot := range r.free.all() {
		return slot
	}
	return Slot(len(r.latest))
}

// shrink gives back the memory of members that are gone.
func (r *Roster) shrink() {
	n := len(r.latest)
	for r.latest[n-1] == nil {
		n--
		r.free.remove(Slot(n))
	}
	r.latest, r.refs = dense.Fit(r.latest, n), dense.Fit(r.refs, n)

	// A Go map never shrinks, so one that has lost three quarters of its keys is copied.
	if r.peak > 4*len(r.slots)+16 {
		r.slots = maps.Collect(maps.All(r.slots))
		r.peak = len(r.slots)
	}
}
