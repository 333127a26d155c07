package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// CheckInvariants returns the invariants of [Roster], [Tables] and [Neighbour] that do not
// hold. external gives the number of references that the caller holds to a slot. It reads
// every table in full, so it is for tests.
func (t *Tables[V]) CheckInvariants(external func(Slot) int) error {
	errs := []error{t.checkReferences(external), t.checkUp()}
	for _, n := range t.neighbours {
		errs = append(errs, n.checkSlots(), n.checkUnsent())
	}
	return errors.Join(errs...)
}

func (t *Tables[V]) checkReferences(external func(Slot) int) error {
	holders := map[Slot]int{Self: 1}
	for slot := range t.own.all() {
		holders[slot]++
	}
	for _, n := range t.neighbours {
		for slot := range n.copy.all() {
			holders[slot]++
		}
	}
	for slot, reports := range t.reports {
		holders[slot]++
		if !t.reported.has(slot) || len(reports) == 0 || len(reports) > maxReportsEach {
			return fmt.Errorf("slot %d has %d reports, or is missing from their index", slot, len(reports))
		}
	}
	for _, slot := range t.removed {
		holders[slot]++
	}

	for slot := range Slot(t.Len()) {
		want := holders[slot] + external(slot)
		if int(t.refs[slot]) != want {
			return fmt.Errorf("slot %d counts %d references, but has %d holders", slot, t.refs[slot], want)
		}
		if unused := want == 0; unused != t.free.has(slot) || unused != (t.latest[slot] == nil) {
			return fmt.Errorf("slot %d has %d holders, but the free list or its record says otherwise", slot, want)
		}
		if want > 0 && t.slots[t.ID(slot)] != slot {
			return fmt.Errorf("slot %d stands for %q, which maps to another", slot, t.ID(slot))
		}
		delete(holders, slot)
	}
	if len(holders) > 0 || len(t.slots) != t.Len()-t.free.size {
		return errors.New("a slot that the roster does not have is in use")
	}
	return nil
}

func (t *Tables[V]) checkUp() error {
	want := slices.DeleteFunc(slices.Clone(t.neighbours), func(n *Neighbour[V]) bool { return !n.up })
	slices.SortFunc(want, func(a, b *Neighbour[V]) int { return cmp.Compare(a.upOrder, b.upOrder) })
	if !slices.Equal(want, t.up) {
		return errors.New("the list of neighbours that are up is wrong, or out of order")
	}
	return nil
}

func (n *Neighbour[V]) checkSlots() error {
	var mapped, held []Slot
	for theirs := range n.localSlots {
		if slot, ok := n.localSlot(uint64(theirs)); ok {
			mapped = append(mapped, slot)
		}
	}
	for slot := range n.copy.all() {
		held = append(held, slot)
	}
	slices.Sort(mapped)
	if !slices.Equal(mapped, held) {
		return fmt.Errorf("the slots of %q map to %v, but its table holds %v", n.id, mapped, held)
	}
	return nil
}

func (n *Neighbour[V]) checkUnsent() error {
	for slot := range n.unsent.records.all() {
		if record, _ := n.tables.own.get(slot); record == nil {
			return fmt.Errorf("%q is owed the record of slot %d, which is empty", n.id, slot)
		}
	}
	for slot := range n.unsent.reports.all() {
		if len(n.tables.reports[slot]) == 0 {
			return fmt.Errorf("%q is owed the reports of slot %d, which has none", n.id, slot)
		}
	}
	for slot := range n.unsent.values.all() {
		if record, _, _ := n.tables.Own(slot); record == nil {
			return fmt.Errorf("%q is owed the value of slot %d, which has none", n.id, slot)
		}
	}
	return nil
}
