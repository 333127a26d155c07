package consensus

import (
	"cmp"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
)

// GroupID names a group by the node that bootstrapped it.
type GroupID struct {
	Created int64  // by that node's wall clock, in Unix nanoseconds; it only serves to order groups
	Creator uint64 // that node's epoch
}

// Compare puts the older group first.
func (id GroupID) Compare(other GroupID) int {
	return cmp.Or(cmp.Compare(id.Created, other.Created), cmp.Compare(id.Creator, other.Creator))
}

// Campaign is a request for votes, by a candidate that holds the entry to which it is attached.
type Campaign struct {
	Term      Term // zero if there is no campaign
	Candidate vigil.ID
	Votes     quorum.Set
}

// Gossip is all that a node knows about one group, and what it tells the others. Every set holds
// positions in Entry.Config.Voters. All but Group and Entry start empty with each new entry.
type Gossip struct {
	Group    GroupID
	Entry    Entry
	Acks     quorum.Set
	Left     quorum.Set // the voters that are struck from the count for this entry
	Campaign Campaign   // the one with the highest term

	// The rest is carried for package election. No rule of safety depends on it.
	Gone        quorum.Set // the voters that will not return: they left, or an operator has removed them
	CheckQuorum bool       // some link has failed since the entry was proposed
	Disowned    bool       // the entry says that its leader is active, and that node denies it
}

// Group is one node's copy of a group's Gossip. Only this package can change its entry, its
// acknowledgements, its votes, or who is struck off.
type Group struct {
	gossip Gossip
	self   quorum.Set // where this node stands among the voters
}

// NewGroup returns a group of which nothing is known yet. Any Gossip that is merged is newer.
func NewGroup(id GroupID) *Group { return &Group{gossip: Gossip{Group: id}} }

// Gossip returns what is known. The caller must not modify its sets.
func (g *Group) Gossip() Gossip { return g.gossip }

// ID returns the group's name.
func (g *Group) ID() GroupID { return g.gossip.Group }

// Entry returns the newest entry that this node has heard of.
func (g *Group) Entry() Entry { return g.gossip.Entry }

// IsVoter reports whether this node is one of the entry's voters.
func (g *Group) IsVoter() bool { return g.self != nil }

// IsQuorum reports whether the given voters of the entry are enough to decide.
func (g *Group) IsQuorum(given quorum.Set) bool { return g.gossip.isQuorum(given) }

// MarkGone adds the voter at position i to Gossip.Gone.
func (g *Group) MarkGone(i int) { g.gossip.Gone.Add(i) }

// RequestQuorumCheck sets Gossip.CheckQuorum.
func (g *Group) RequestQuorumCheck() { g.gossip.CheckQuorum = true }

// Disown sets Gossip.Disowned.
func (g *Group) Disown() { g.gossip.Disowned = true }

func (g *Gossip) isQuorum(given quorum.Set) bool {
	return len(given) > 0 && g.Entry.Config.IsQuorum(given, g.Left)
}

// join adds what another node knows about the same entry.
func (g *Gossip) join(other *Gossip) {
	g.Acks.Merge(other.Acks)
	g.Left.Merge(other.Left)
	g.Gone.Merge(other.Gone)
	g.CheckQuorum = g.CheckQuorum || other.CheckQuorum
	g.Disowned = g.Disowned || other.Disowned
	if other.Campaign.Term.After(g.Campaign.Term) {
		g.Campaign = Campaign{Term: other.Campaign.Term, Candidate: other.Campaign.Candidate}
	}
	if other.Campaign.Term == g.Campaign.Term {
		g.Campaign.Votes.Merge(other.Campaign.Votes)
	}
}
