package election

import (
	"cmp"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// term names one campaign, and the leadership that it may win. The candidate's epoch makes it
// unique, so two candidates never split the votes of one term.
type term struct{ number, candidate uint64 }

func (t term) compare(other term) int {
	return cmp.Or(cmp.Compare(t.number, other.number), cmp.Compare(t.candidate, other.candidate))
}

func (t term) after(other term) bool { return t.compare(other) > 0 }

// stamp orders the decrees of a lineage, as a term and an index order Raft's entries.
type stamp struct {
	term  term
	index uint64
}

func (s stamp) compare(other stamp) int {
	return cmp.Or(s.term.compare(other.term), cmp.Compare(s.index, other.index))
}

// office says what a decree's leader is doing.
type office uint8

const (
	// vacant: there is no leader, because the lineage is new or its leader has resigned.
	vacant office = iota
	// standby: the leader cannot show a majority, and does not act until it can.
	standby
	// acting: the leader leads.
	acting
)

// decree is what a leader, or a founder, has last declared.
type decree struct {
	stamp  stamp
	leader instance // with vacant, the one that resigned, if any
	office office
	lease  time.Duration // how long the leader goes on after a doubt, unless it commits a decree
	voters voterSet
}

// campaign is a bid for a term, by a candidate that has the lineage's present decree.
type campaign struct {
	term      term // zero if there is no campaign
	candidate vigil.ID
	votes     bitset
}

// lineageID names a lineage. Its time is the founder's wall clock, which only breaks ties.
type lineageID struct {
	foundedAt int64 // in Unix nanoseconds
	founder   uint64
}

func (id lineageID) compare(other lineageID) int {
	return cmp.Or(cmp.Compare(id.foundedAt, other.foundedAt), cmp.Compare(id.founder, other.founder))
}

// gossip is what nodes tell each other about one lineage. Two of them merge into the one with the
// newer decree. With the same decree their sets are joined, and the higher campaign wins. So the
// order in which gossip arrives does not matter.
//
// Invariant: every bitset holds positions in decree.voters.list.
type gossip struct {
	id     lineageID
	decree decree

	acks     bitset
	left     bitset // voters whose leave is known to have come no later than this decree
	gone     bitset // voters that will not return: they left, or an operator has removed them
	doubted  bool   // some link has failed since the decree was issued
	disowned bool   // the decree says that its leader acts, and that node says that it does not
	campaign campaign
}

// progress sums up a gossip. Since that only grows, it has changed exactly if this has.
type progress struct {
	stamp                   stamp
	campaign                term
	acks, left, gone, votes int
	doubted, disowned       bool
}

// enough stands for any number of acknowledgements or votes that is a quorum. More would change
// nothing, so they are not worth sending.
const enough = -1

func (g *gossip) progress() progress {
	count := func(given bitset) int {
		if len(given) > 0 && g.hasQuorum(given) {
			return enough
		}
		return given.count()
	}
	return progress{
		stamp: g.decree.stamp, campaign: g.campaign.term, doubted: g.doubted, disowned: g.disowned,
		acks: count(g.acks), left: g.left.count(), gone: g.gone.count(), votes: count(g.campaign.votes),
	}
}

func (g *gossip) hasQuorum(given bitset) bool { return g.decree.voters.hasQuorum(given, g.left) }

// mergeSameDecree adds what another node knows about the same decree.
func (g *gossip) mergeSameDecree(other *gossip) {
	g.acks.merge(other.acks)
	g.left.merge(other.left)
	g.gone.merge(other.gone)
	g.doubted = g.doubted || other.doubted
	g.disowned = g.disowned || other.disowned
	if other.campaign.term.after(g.campaign.term) {
		g.campaign = campaign{term: other.campaign.term, candidate: other.campaign.candidate}
	}
	if other.campaign.term == g.campaign.term {
		g.campaign.votes.merge(other.campaign.votes)
	}
}

// lineage is a gossip, with what this node has worked out from it.
type lineage struct {
	gossip
	summary   progress  // of the gossip, as of the last call of Election.changed
	self      int       // this node's position among the voters, or -1
	adoptedAt mono.Time // when the decree came

	// These follow from the membership, and are brought up to date by Election.survey.
	surveyed  bool
	reachable bitset // the voters that are trusted and responsive
}

// viable reports whether this node can reach a majority of the voters.
func (l *lineage) viable() bool { return l.hasQuorum(l.reachable) }
