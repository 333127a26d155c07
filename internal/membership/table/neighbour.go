package table

import (
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/dense"
)

// Neighbour is this node's copy of one neighbour's table, and the account of what that
// neighbour has yet to be told of this node's. It lasts for one session of a link.
//
// Invariant: localSlots maps the neighbour's slots one to one onto the entries of the copy.
type Neighbour[V any] struct {
	tables *Tables[V]
	id     vigil.ID

	copy       entries[V] // indexed by this node's slots
	localSlots []Slot     // by the neighbour's slot: this node's slot plus one, or 0 for none
	self       Slot       // this node's slot for the neighbour itself, once the copy has held it

	linkUp  bool
	paused  bool   // the neighbour forwards nothing, so only its entry for itself counts
	up      bool   // the table counts: the link is up, and no confirmed report covers the neighbour
	upOrder uint64 // the value of Tables.upCount when it last came up

	progress     Progress // the neighbour's
	toldProgress Progress // this node's, as of the last batch

	// unsent holds the slots of the own table that have changed since the last batch. A
	// member that changes many times meanwhile is sent once.
	unsent struct {
		removals, records, values, reports slotSet

		revision bool // one of the records replaces one that the neighbour has been sent
	}
	proofsSent uint64 // the value of Tables.proofs at the last batch
}

// AddNeighbour starts an empty copy of a neighbour's table, and owes it the whole of this node's.
func (t *Tables[V]) AddNeighbour(id vigil.ID) *Neighbour[V] {
	n := &Neighbour[V]{id: id, tables: t}
	for slot, record := range t.own.all() {
		n.unsent.records.add(slot)
		if !record.Left {
			n.unsent.values.add(slot)
		}
	}
	n.oweStandingProofs()
	t.neighbours = append(t.neighbours, n)
	return n
}

// RemoveNeighbour discards the copy of a neighbour's table.
func (t *Tables[V]) RemoveNeighbour(n *Neighbour[V]) {
	t.SetUp(n, false)
	t.neighbours = without(t.neighbours, n)
	for slot := range n.copy.all() {
		t.removed = append(t.removed, slot)
	}
}

// SetUp says whether the link to a neighbour is up.
func (t *Tables[V]) SetUp(n *Neighbour[V], up bool) {
	n.linkUp = up
	n.recount()
}

// SetPaused says whether a neighbour is paused, and reports whether that is a change.
func (t *Tables[V]) SetPaused(n *Neighbour[V], paused bool) bool {
	if paused == n.paused {
		return false
	}
	n.paused = paused
	n.touchAll()
	return true
}

// recount works out whether the neighbour's table counts. If the neighbour itself is taken to
// be dead, the members that only it vouched for must go with it.
func (n *Neighbour[V]) recount() {
	t := n.tables
	self, _ := n.copy.get(n.self)
	hidden := self != nil && self.ID == n.id && t.hidden(n.self, self)
	up := n.linkUp && !hidden
	if up == n.up {
		return
	}
	n.up = up
	if up {
		t.upCount++
		n.upOrder = t.upCount
		t.up = append(t.up, n)
	} else {
		t.up = without(t.up, n)
	}
	n.touchAll()
}

func (n *Neighbour[V]) touchAll() {
	n.tables.touched.add(Self) // its own links have changed
	for slot := range n.copy.all() {
		n.tables.touched.add(slot)
	}
}

// Up returns the neighbours whose tables count, those up longest first.
func (t *Tables[V]) Up() []*Neighbour[V] { return t.up }

func without[V any](neighbours []*Neighbour[V], n *Neighbour[V]) []*Neighbour[V] {
	return slices.DeleteFunc(neighbours, func(other *Neighbour[V]) bool { return other == n })
}

// Slot returns the slot of the neighbour itself, unless its table has no entry for it.
func (n *Neighbour[V]) Slot() (Slot, bool) {
	record, _ := n.Entry(n.self)
	return n.self, record != nil && record.ID == n.id
}

// UpLonger reports whether n comes before other in [Tables.Up].
func (n *Neighbour[V]) UpLonger(other *Neighbour[V]) bool { return n.upOrder < other.upOrder }

// Entry returns what the neighbour says of a member. The record is nil if it says
// nothing, or nothing that this node believes.
func (n *Neighbour[V]) Entry(slot Slot) (*Record, V) {
	record, value := n.copy.get(slot)
	if record == nil || record.Left {
		return nil, value
	}
	if (n.paused && slot != n.self) || n.tables.hidden(slot, record) {
		return nil, value
	}
	return record, value
}

// localSlot translates one of the neighbour's slots into this node's.
func (n *Neighbour[V]) localSlot(theirs uint64) (Slot, bool) {
	if theirs >= uint64(len(n.localSlots)) || n.localSlots[theirs] == 0 {
		return 0, false
	}
	return n.localSlots[theirs] - 1, true
}

// update changes one entry of the copy.
func (n *Neighbour[V]) update(slot Slot, record *Record, value V) {
	n.copy.set(slot, record, value)
	if n.up {
		n.tables.touched.add(slot)
	}
}

// shrink gives back the memory of members that are gone.
func (n *Neighbour[V]) shrink() {
	n.copy.shrink(n.tables.Len())
	used := len(n.localSlots)
	for used > 0 && n.localSlots[used-1] == 0 {
		used--
	}
	n.localSlots = dense.Fit(n.localSlots, used)
}
