package addpath

import (
	"encoding/binary"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/table"
	"github.com/vigil-fd/vigil/internal/wire"
)

// row lists the members with which one member has a link up. It is never changed,
// so tables share it.
type row []table.Slot

// rule makes this node's table by a breadth-first search from its own links. Each
// member's row is taken from the neighbour through which the search first reached
// it, which is the nearer one. Whoever the search misses has no clean path.
type rule struct {
	steps []step // by slot
	queue []table.Slot

	// lastLinks holds the last row of each member that has dropped out of the table.
	lastLinks map[vigil.ID][]vigil.ID
}

// step is how the search reached a member.
type step struct {
	via  *table.Neighbour[row] // nil if it did not
	from table.Slot
	hops uint16
}

func (r *rule) Rebuild(t *table.Tables[row]) {
	if r.steps = table.Fit(r.steps, t.Len()); !r.outdated(t) {
		return
	}
	clear(r.steps)
	r.queue = table.Fit(r.queue, t.Len())[:0]
	for _, neighbour := range t.Up() {
		if slot, ok := neighbour.Slot(); ok {
			r.reach(slot, step{neighbour, table.Self, 1})
		}
	}
	t.Put(table.Self, t.Me(), slices.Clone(r.queue), 0)

	for done := 0; done < len(r.queue); { // the queue grows meanwhile
		slot := r.queue[done]
		done++
		here := r.steps[slot]
		record, links := here.via.Entry(slot)
		whole := true
		for _, next := range links {
			whole = r.reach(next, step{here.via, slot, here.hops + 1}) && whole
		}
		if !whole { // a table names only its own members
			links = slices.DeleteFunc(slices.Clone(links), func(next table.Slot) bool { return !r.reached(next) })
		}
		t.Put(slot, record, links, int(here.hops))
	}

	for slot := table.Self + 1; int(slot) < len(r.steps); slot++ {
		if r.steps[slot].via == nil {
			r.remember(t, slot)
			t.Drop(slot)
		}
	}
}

// reach takes a step unless the member has been reached. It reports false if the
// neighbour has no row for the member, as for one that we know to have left.
func (r *rule) reach(slot table.Slot, s step) bool {
	if r.reached(slot) {
		return true
	}
	record, _ := s.via.Entry(slot)
	if record != nil {
		r.steps[slot], r.queue = s, append(r.queue, slot)
	}
	return record != nil
}

func (r *rule) reached(slot table.Slot) bool {
	return slot == table.Self || int(slot) < len(r.steps) && r.steps[slot].via != nil
}

// outdated reports whether anything that the last search read has changed. Most
// news comes from a neighbour that is not the nearer one, and needs no search.
func (r *rule) outdated(t *table.Tables[row]) bool {
	if t.Relinked() {
		return true
	}
	for slot := range t.Touched() {
		via := r.steps[slot].via
		if via == nil {
			for _, neighbour := range t.Up() { // it may be named by a row that has not changed
				if record, _ := neighbour.Entry(slot); record != nil && slot != table.Self {
					return true
				}
			}
			continue
		}
		had, hadLinks, _ := t.Own(slot)
		if record, links := via.Entry(slot); record != had || !slices.Equal(links, hadLinks) {
			return true
		}
	}
	return false
}

func (*rule) Equal(a, b row) bool { return slices.Equal(a, b) }

func (*rule) Append(dst []byte, links row) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(links)))
	for _, slot := range links {
		dst = binary.AppendUvarint(dst, uint64(slot))
	}
	return dst
}

func (r *rule) Read(in *wire.Reader, like row, ours func(uint64) (table.Slot, bool)) row {
	links := r.queue[:0] // idle between searches
	for count := in.Uvarint(wire.MaxMembers); count > 0 && in.OK(); count-- {
		if slot, ok := ours(in.Uvarint(wire.MaxMembers)); ok {
			links = append(links, slot)
		}
	}
	if slices.Equal(links, like) {
		return like
	}
	return append(row(nil), links...)
}
