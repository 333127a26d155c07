package table

import "github.com/vigil-fd/vigil/internal/mono"

// HideLeft adds the report that an instance has left, which hides it in every neighbour's table.
// It reports whether that was news.
func (t *Tables[V]) HideLeft(now mono.Time, slot Slot, epoch uint64) bool {
	return t.addReport(now, slot, Report{Epoch: epoch, Version: irrefutable, Reason: Left})
}

// AddTombstone records that an instance has left. The tombstone takes the member's place
// in this node's table, which passes it on to the neighbours. A report outlasts it, and
// hides that epoch in their tables.
func (t *Tables[V]) AddTombstone(now mono.Time, slot Slot, epoch uint64) {
	t.HideLeft(now, slot, epoch)
	t.touched.add(slot)

	// The value stays until the next Rebuild, because the Rule reads it when it drops the member.
	old, value := t.own.get(slot)
	if old == nil {
		t.Retain(slot)
	}
	t.own.set(slot, &Record{ID: t.ID(slot), Epoch: epoch, Left: true}, value)
	for _, n := range t.neighbours {
		n.unsent.records.add(slot)
		n.unsent.values.remove(slot)
	}
}

// RemoveTombstone takes a member's tombstone out of this node's table, if it is still there.
func (t *Tables[V]) RemoveTombstone(slot Slot) {
	record, _ := t.own.get(slot)
	if record != nil && record.Left {
		t.removeOwn(slot)
	}
}

// Forget drops a member's tombstone and what the Rule remembers of it, and releases one of
// the caller's references to its slot. Reports about the member stay until they are dropped.
func (t *Tables[V]) Forget(slot Slot) {
	t.RemoveTombstone(slot)
	t.rule.Forget(t.ID(slot))
	t.touched.add(slot)
	t.Release(slot)
}
