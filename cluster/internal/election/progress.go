package election

import (
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
)

// progress sums up a Gossip. Since that only grows, it has news for a neighbour exactly if this has changed.
type progress struct {
	entry                   consensus.EntryID
	campaign                consensus.Term
	acks, left, gone, votes int
	checkQuorum, disowned   bool
}

// enough stands for any number of acknowledgements or votes that is a quorum. More would change
// nothing, so they are not worth sending.
const enough = -1

func progressOf(g *consensus.Gossip) progress {
	count := func(given quorum.Set) int {
		if len(given) > 0 && g.Entry.Config.IsQuorum(given, g.Left) {
			return enough
		}
		return given.Count()
	}
	acks := count(g.Acks)
	if g.Entry.Config.Joint() {
		acks = g.Acks.Count() // a change of the voters waits for more than a quorum
	}
	return progress{
		entry: g.Entry.ID, campaign: g.Campaign.Term, checkQuorum: g.CheckQuorum, disowned: g.Disowned,
		acks: acks, left: g.Left.Count(), gone: g.Gone.Count(), votes: count(g.Campaign.Votes),
	}
}
