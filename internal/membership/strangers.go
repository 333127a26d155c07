package membership

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// When a whole fleet is replaced at once, a newcomer may learn of all the old members from one of them,
// which leaves before it has told the others of the newcomer. Their leaves would never reach it, and
// it would count them as lost. So the packets of a leave name their sender's neighbours, and a node that
// leaves soon afterwards also tells those that it did not know.

// maxStrangers bounds those that are remembered. They pass leaves on to each other, so a few are enough.
const maxStrangers = 256

// instance is one run of another node, and where to reach it.
type instance struct {
	id    vigil.ID
	epoch uint64
	addr  vigil.Addr
}

// strangers are the instances that others have named lately, and that were not in the View then.
type strangers struct {
	keep time.Duration // after this long the tables have brought any that is alive
	list []stranger    // oldest first
}

type stranger struct {
	instance
	namedAt mono.Time
}

func (s *strangers) add(now mono.Time, i instance) {
	s.list = slices.DeleteFunc(s.list, func(old stranger) bool { return old.epoch == i.epoch || now.Sub(old.namedAt) > s.keep })
	if len(s.list) < maxStrangers {
		s.list = append(s.list, stranger{i, now})
	}
}

func (s *strangers) recent(now mono.Time) (recent []instance) {
	for _, other := range s.list {
		if now.Sub(other.namedAt) <= s.keep {
			recent = append(recent, other.instance)
		}
	}
	return recent
}

// isStranger reports whether an instance is neither in the View nor known to have stopped.
func (m *machine[V]) isStranger(i instance) bool {
	if i.id == m.port.ID || m.port.Member(i.id).Epoch == i.epoch {
		return false
	}
	slot, known := m.tables.Slot(i.id)
	return !known || m.tables.Report(slot, i.epoch) == nil
}

// meet takes the neighbours that another node has named.
func (m *machine[V]) meet(now mono.Time, contacts []instance) {
	for _, other := range contacts {
		switch {
		case !m.isStranger(other):
		case m.hasLeft():
			m.departure.call.add(now, other)
		default:
			m.strangers.add(now, other)
		}
	}
}

// linked returns this node's neighbours, newest first. After it has left, those are its last ones.
func (m *machine[V]) linked() []instance {
	linked := slices.Clone(m.contacts)
	for _, l := range slices.Backward(m.links.All()) {
		linked = append(linked, instance{l.ID, l.Epoch, l.Addr})
	}
	return linked
}
