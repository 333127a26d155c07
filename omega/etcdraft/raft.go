package etcdraft

import (
	"context"

	"go.etcd.io/raft/v3"
)

// Raft is all that a Driver does to a node. A *raft.RawNode is one, and [FromNode] makes one.
//
// A wrapper should also pass on the node's methods
//
//	Status() raft.Status
//	TransferLeader(to uint64)
//
// Without the first, every node counts as a voter. Without both, a leader that is unhealthy does not hand over.
type Raft interface {
	BasicStatus() raft.BasicStatus
	Tick()
	ForgetLeader() error
	Campaign() error
}

// transferrer is a Raft that can hand over the lead.
type transferrer interface {
	Status() raft.Status
	TransferLeader(to uint64)
}

var (
	_ Raft        = (*raft.RawNode)(nil)
	_ transferrer = (*raft.RawNode)(nil)
	_ transferrer = threaded{}
)

// FromNode adapts a raft.Node. Its calls return at once when it has stopped.
func FromNode(n raft.Node) Raft { return threaded{n} }

type threaded struct{ node raft.Node }

func (t threaded) BasicStatus() raft.BasicStatus { return t.node.Status().BasicStatus }
func (t threaded) Status() raft.Status           { return t.node.Status() }
func (t threaded) Tick()                         { t.node.Tick() }
func (t threaded) ForgetLeader() error           { return t.node.ForgetLeader(context.Background()) }
func (t threaded) Campaign() error               { return t.node.Campaign(context.Background()) }

func (t threaded) TransferLeader(to uint64) {
	t.node.TransferLeadership(context.Background(), t.node.Status().ID, to)
}
