package consensus

import "github.com/vigil-fd/vigil/cluster/internal/quorum"

// lead is the state of a node that has won a term.
type lead struct {
	group     *Group  // nil if this node leads none
	proposed  EntryID // its last entry
	committed bool    // that entry is
}

// BecomeLeader proposes the first entry of this node's term, if it has won the campaign for it.
// The entry keeps the voters, joint or not: as in Raft, a leader may change them only after it has
// committed an entry of its own term.
func (n *Node) BecomeLeader(g *Group, a Announcement) bool {
	if !n.HasWon(g) {
		return false
	}
	n.lead = lead{group: g, proposed: EntryID{Term: n.pending}}
	n.pending = Term{}
	n.propose(g.gossip.Entry.Config, a)
	return true
}

// HasWon reports whether a quorum has voted for this node's campaign.
func (n *Node) HasWon(g *Group) bool {
	return n.IsCandidate(g) && g.IsQuorum(g.gossip.Campaign.Votes)
}

// IsLeader reports whether the newest entry that this node has heard of, in the group in which it
// won a term, is its own. Another may have won since without its knowing.
func (n *Node) IsLeader() bool {
	return n.lead.group != nil && n.lead.group.gossip.Entry.ID == n.lead.proposed
}

// IsOutbid reports whether this node has heard of a higher term than the one it won. Voters may
// have promised that term and then left, so it commits nothing more until it has won a higher one.
func (n *Node) IsOutbid() bool { return n.highest.After(n.lead.proposed.Term) }

// Commit counts the acknowledgements of the leader's entry. It reports true once, when they are a quorum.
func (n *Node) Commit() bool {
	g := n.lead.group
	if !n.IsLeader() || n.IsOutbid() || n.lead.committed || !g.IsQuorum(g.gossip.Acks) {
		return false
	}
	n.lead.committed = true
	return true
}

// HasCommitted reports whether the leader's entry is committed, and its term still the highest.
func (n *Node) HasCommitted() bool { return n.IsLeader() && n.lead.committed && !n.IsOutbid() }

// Announce proposes an entry with the same voters. Its commit shows that the leader still has a quorum.
func (n *Node) Announce(a Announcement) bool {
	if !n.IsLeader() {
		return false
	}
	n.propose(n.lead.group.gossip.Entry.Config, a)
	return true
}

// BeginChange proposes the joint configuration that leads to the given voters, whose ties this
// node will break. It reports false if that is not allowed yet, or would change nothing.
func (n *Node) BeginChange(voters []quorum.Instance, a Announcement) bool {
	if !n.HasCommitted() || n.lead.group.gossip.Entry.Config.Joint() {
		return false
	}
	joint, differs := n.lead.group.gossip.Entry.Config.EnterJoint(voters, n.self.Epoch)
	if differs {
		n.propose(joint, a)
	}
	return differs
}

// CompleteChange proposes the incoming voters alone, once the joint configuration is committed.
// The voters in inTouch must be a quorum, and each must have acknowledged the joint entry: see [Node.WitnessExit].
func (n *Node) CompleteChange(inTouch quorum.Set, a Announcement) bool {
	g := n.lead.group
	if !n.HasCommitted() || !g.gossip.Entry.Config.Joint() {
		return false
	}
	if !g.IsQuorum(inTouch) || !g.gossip.Acks.Contains(inTouch) {
		return false
	}
	n.propose(g.gossip.Entry.Config.LeaveJoint(), a)
	return true
}

func (n *Node) propose(config quorum.Config, a Announcement) {
	n.lead.proposed.Index++
	n.lead.committed = false
	n.adopt(n.lead.group, Entry{ID: n.lead.proposed, Leader: n.self, Config: config, Announcement: a})
}

// StepDown gives up the lead, and proposes nothing more in its term.
func (n *Node) StepDown() { n.lead = lead{} }
