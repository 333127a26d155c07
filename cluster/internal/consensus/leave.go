package consensus

import (
	"iter"
	"maps"

	"github.com/vigil-fd/vigil"
)

// Leave is the last word of an instance that stops for good.
//
// A voter that has left is struck from the count, so that a fleet can shrink faster than its leader
// can change the voters. But it may have helped to commit an entry that some have not heard of.
// If they struck it off, they could elect a leader on their older entry. So a leave names the
// voter's last entry, and counts only for that one and later ones. The voter may also have helped
// to elect a new leader. So a leave names its highest term too, and an old leader that counts the
// leave thereby learns that it has been outbid.
type Leave struct {
	Highest Term
	Group   GroupID
	Last    EntryID
}

// Leave returns this node's last word. g is the group that it follows, or nil.
// The node must not vote or acknowledge afterwards.
func (n *Node) Leave(g *Group) Leave {
	n.StepDown()
	if g == nil {
		return Leave{Highest: n.highest}
	}
	return Leave{Highest: n.highest, Group: g.ID(), Last: g.gossip.Entry.ID}
}

// ReceiveLeave keeps the last word of the instance with the given epoch, for CountLeaves.
func (n *Node) ReceiveLeave(epoch uint64, leave Leave) {
	n.Observe(leave.Highest)
	if n.leaves == nil {
		n.leaves = make(map[uint64]Leave)
	}
	if len(n.leaves) < vigil.MaxMembers { // a voter whose leave is not kept stays in the count, which is safe
		n.leaves[epoch] = leave
	}
}

// CountLeaves strikes off those voters of the group's entry that have left without holding a later one.
// The others that have left stay in the count, and are only marked as gone.
func (n *Node) CountLeaves(g *Group) {
	if len(n.leaves) == 0 {
		return
	}
	entry := &g.gossip.Entry
	for i, voter := range entry.Config.Voters {
		leave, hasLeft := n.leaves[voter.Epoch]
		heldLaterEntry := leave.Group == g.ID() && leave.Last.Compare(entry.ID) > 0
		if hasLeft && !heldLaterEntry {
			g.gossip.Left.Add(i)
		}
		if hasLeft {
			g.gossip.Gone.Add(i)
		}
	}
}

// rememberLeaves keeps the leaves that this node knows of only from Gossip, before a new entry
// empties the set. A leave that counts for one entry counts for all later ones.
func (n *Node) rememberLeaves(g *Group) {
	if len(g.gossip.Left) == 0 {
		return
	}
	for i, voter := range g.gossip.Entry.Config.Voters {
		if _, known := n.leaves[voter.Epoch]; !known && g.gossip.Left.Has(i) {
			n.ReceiveLeave(voter.Epoch, Leave{Group: g.ID(), Last: g.gossip.Entry.ID})
		}
	}
}

// Leaves yields the epochs whose leaves are kept. ForgetLeave may be called meanwhile.
func (n *Node) Leaves() iter.Seq[uint64] { return maps.Keys(n.leaves) }

// ForgetLeave drops a leave. That is always safe.
func (n *Node) ForgetLeave(epoch uint64) {
	delete(n.leaves, epoch)
	if len(n.leaves) == 0 {
		n.leaves = nil // a map does not shrink by itself
	}
}
