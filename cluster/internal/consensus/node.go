package consensus

import (
	"slices"

	"github.com/vigil-fd/vigil/cluster/internal/quorum"
)

// Node is one instance's state as a voter, a candidate and a leader. Its caller keeps the Groups,
// of which there are several only while two clusters meet. Each method may be called at any
// time, and does nothing if the rules forbid it.
//
// Invariant: promised is not after highest.
type Node struct {
	self     quorum.Instance
	promised Term // the highest term in which this node has voted or acknowledged
	highest  Term // the highest that it has heard of, in any group
	leaves   map[uint64]Leave

	pending Term // of this node's last campaign, until it has won that
	lead    lead
}

// NewNode returns the state of an instance that has just started.
func NewNode(self quorum.Instance) *Node { return &Node{self: self} }

// Highest returns the highest term that this node has heard of. It must be sent with all Gossip.
func (n *Node) Highest() Term { return n.highest }

// Observe takes a term that another node has heard of.
func (n *Node) Observe(t Term) {
	if t.After(n.highest) {
		n.highest = t
	}
}

// Bootstrap returns a new group with the given voters and no leader. This node breaks its ties.
func (n *Node) Bootstrap(created int64, voters []quorum.Instance, a Announcement) *Group {
	g := NewGroup(GroupID{Created: created, Creator: n.self.Epoch})
	n.adopt(g, Entry{ID: EntryID{Index: 1}, Config: quorum.New(voters, n.self.Epoch), Announcement: a})
	return g
}

// Merge takes another node's Gossip about g, together with the highest term which that node had
// heard of. It reports whether both now have the same entry.
func (n *Node) Merge(g *Group, theirs *Gossip, theirHighest Term) bool {
	n.Observe(theirHighest)
	order := theirs.Entry.ID.Compare(g.gossip.Entry.ID)
	if order < 0 {
		return false
	}
	if order > 0 {
		n.adopt(g, theirs.Entry)
	}
	// Equal IDs mean equal entries, unless the sender is faulty. Its sets would then be about other voters.
	if !slices.Equal(theirs.Entry.Config.Voters, g.gossip.Entry.Config.Voters) {
		return false
	}
	g.gossip.join(theirs)
	n.Observe(g.gossip.Campaign.Term)
	return true
}

// adopt makes entry the group's, with no acknowledgement and no campaign yet.
func (n *Node) adopt(g *Group, entry Entry) {
	n.rememberLeaves(g)
	g.gossip = Gossip{Group: g.gossip.Group, Entry: entry}
	g.self = entry.Config.Positions(n.self.Epoch)
	n.Observe(entry.ID.Term)
}

// Acknowledge backs the group's entry, and reports whether that is new.
func (n *Node) Acknowledge(g *Group) bool {
	entry := &g.gossip.Entry
	return entry.Status != StatusNone && n.promise(g, entry.ID.Term, &g.gossip.Acks)
}

// Vote backs the group's campaign, and reports whether that is new. Raft compares the two logs
// here. That is not needed, because the campaign is attached to the very entry that this node holds.
func (n *Node) Vote(g *Group) bool {
	campaign := &g.gossip.Campaign
	return campaign.Term != Term{} && n.promise(g, campaign.Term, &campaign.Votes)
}

// promise adds this node to the backers of something in the given term, unless it has promised a later one.
func (n *Node) promise(g *Group, term Term, backers *quorum.Set) bool {
	if !g.IsVoter() || n.promised.After(term) || backers.Contains(g.self) {
		return false
	}
	n.promised = term
	backers.Merge(g.self)
	return true
}

// Campaign asks for votes in a new term, whose number is at least the given one, and above all
// that this node has heard of. A candidate need not be a voter.
func (n *Node) Campaign(g *Group, atLeast uint64) Term {
	n.pending = Term{Number: max(n.highest.Number+1, atLeast), Candidate: n.self.Epoch}
	n.highest = n.pending
	g.gossip.Campaign = Campaign{Term: n.pending, Candidate: n.self.ID}
	return n.pending
}

// IsCandidate reports whether this node has a campaign that it can still win: no newer entry has
// ended it, and no higher term has been heard of.
func (n *Node) IsCandidate(g *Group) bool {
	return n.pending != Term{} && n.pending == g.gossip.Campaign.Term && n.pending == n.highest
}
