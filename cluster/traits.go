package cluster

import (
	"sync"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/election"
)

// traits is what a member publishes beside its metadata, so that tags keep their room and a
// change causes no Event. It is one byte on the wire. Readers skip any that follow.
type traits byte

const (
	traitsRole     traits = 0x03 // the bits that hold the Role
	traitsInLead   traits = 0x04
	traitsResigned traits = 0x08
	traitsIdle     traits = 0x10
	traitsPresent  traits = 0x80 // always set, so that the zero value stands for a release without traits
)

func newTraits(role Role, s election.Stance) traits {
	t := traitsPresent | traits(role)
	if s.InLead {
		t |= traitsInLead
	}
	if s.Resigned {
		t |= traitsResigned
	}
	if s.Idle {
		t |= traitsIdle
	}
	return t
}

func decodeTraits(text string) traits {
	if text == "" {
		return 0
	}
	return traits(text[0])
}

func (t traits) encode() string       { return string([]byte{byte(t)}) }
func (t traits) role() Role           { return Role(t & traitsRole) }
func (t traits) has(flag traits) bool { return t&flag != 0 }

// traitsTable holds each member's traits, for readers that take no lock. It is written before the
// View that shows a member, so nobody sees an observer without its role.
type traitsTable struct {
	byID        sync.Map      // from vigil.ID to traits
	roleChanges atomic.Uint64 // so that a cache can tell that it is out of date
}

func (table *traitsTable) get(id vigil.ID) traits {
	value, _ := table.byID.Load(id)
	t, _ := value.(traits)
	return t
}

func (table *traitsTable) set(id vigil.ID, t traits) {
	was := table.get(id)
	switch t {
	case was:
	case 0:
		table.byID.Delete(id)
	default:
		table.byID.Store(id, t)
	}
	if t.role() != was.role() {
		table.roleChanges.Add(1)
	}
}

// Role returns a member's role. It is RoleFull for a node of a release without roles, and for an
// ID that is not in the View.
func (n *Node) Role(id vigil.ID) Role { return n.machine.traits.get(id).role() }

// Idle reports whether a member leads, and runs no work: it has not called Lead, or its work has
// returned early. It is false for a node of a release that does not say.
func (n *Node) Idle(id vigil.ID) bool {
	t := n.machine.traits.get(id)
	return id == n.Leader() && t.has(traitsPresent) && (t.has(traitsIdle) || !t.has(traitsInLead))
}
