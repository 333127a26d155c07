package election

import (
	"cmp"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxGroups bounds the groups that a node holds. Beyond it, the worst is dropped.
const maxGroups = 4

// group is a consensus.Group, with what this node has worked out about it.
type group struct {
	*consensus.Group
	progress  progress  // as of the last call of Election.changed
	adoptedAt mono.Time // when its entry came

	// These follow from the membership, and are brought up to date by Election.survey.
	surveyed  bool
	reachable quorum.Set // the voters that are trusted and responsive
}

// viable reports whether this node can reach a quorum of the voters.
func (g *group) viable() bool { return g.IsQuorum(g.reachable) }

func (g *group) voters() []quorum.Instance { return g.Entry().Config.Voters }

func (g *group) hasVoter(epoch uint64) bool {
	config := g.Entry().Config
	return config.Positions(epoch) != nil
}

// deleteVoters takes the group's voters out of a set of epochs. It reads the voters once, where
// hasVoter would read them for each epoch, and thousands of members may go together.
func (g *group) deleteVoters(epochs map[uint64]bool) {
	for _, voter := range g.voters() {
		if len(epochs) == 0 {
			return
		}
		delete(epochs, voter.Epoch)
	}
}

// changed must be called after each call that may have changed a group.
func (e *Election) changed(now mono.Time, g *group) {
	gossip := g.Gossip()
	before := g.progress
	g.progress = progressOf(&gossip)
	if g.progress == before {
		return
	}
	e.dirty = true
	hasNewEntry := g.progress.entry != before.entry
	if hasNewEntry {
		g.adoptedAt, g.surveyed = now, false
		if term := gossip.Entry.ID.Term; term.Candidate != e.self.Epoch {
			e.tokens.mayHaveLed(now, term.Number)
		}
	}

	// A new entry or campaign crosses each link once. Votes cross it again with each that is added,
	// so in a large cluster they wait for the pacer, which gathers them.
	const maxUnpacedVoters = 64
	hasNewCampaign := g.progress.campaign != before.campaign
	hasNewVotes := g.progress.votes != before.votes && len(g.voters()) <= maxUnpacedVoters
	e.urgent = e.urgent || hasNewEntry || hasNewCampaign || hasNewVotes
}

// survey looks each voter up in the membership, unless neither has changed.
func (e *Election) survey(now mono.Time, g *group) {
	if g.surveyed {
		return
	}
	g.surveyed, g.reachable = true, nil
	for i, voter := range g.voters() {
		m := e.members.byID[voter.ID]
		if m.epoch == voter.Epoch && m.responsive(now) {
			g.reachable.Add(i)
		}
		if m.epoch == voter.Epoch && m.status == vigil.Left {
			g.MarkGone(i)
		}
	}
	e.node.CountLeaves(g.Group)
	e.changed(now, g)
	e.forgetLeaves(now)
}

// isLed reports whether a group has an active leader, as far as this node can tell.
func (e *Election) isLed(now mono.Time, g *group) bool {
	entry := g.Entry()
	if entry.Leader == e.self {
		return e.leads(g) && e.leader.active
	}
	return entry.Status == consensus.StatusActive && !g.progress.disowned && e.members.canLead(now, entry.Leader)
}

func (e *Election) leads(g *group) bool { return e.leader != nil && e.leader.group == g }

// disownIfStale denies an entry which says that this node is the active leader, if it is not. A node
// that was cut off can bring one back after all the others have dropped its group. They would
// follow it for as long as they trust this node. A further entry cannot put that right, since
// this node no longer knows which indexes it has used.
func (e *Election) disownIfStale(now mono.Time, g *group) {
	entry := g.Entry()
	claimsThisNode := entry.Leader == e.self && entry.Status == consensus.StatusActive
	if claimsThisNode && !e.leads(g) {
		g.Disown()
		e.changed(now, g)
	}
}

// chooseGroup follows the best group: one with a quorum and a leader, then one with a
// quorum, then the larger, then the older. Once the membership has settled, all nodes choose alike.
func (e *Election) chooseGroup(now mono.Time) {
	if len(e.groups) == 0 {
		return
	}
	strength := func(g *group) int {
		switch {
		case !g.viable():
			return 0
		case e.isLed(now, g):
			return 2
		}
		return 1
	}
	slices.SortFunc(e.groups, func(a, b *group) int {
		return cmp.Or(
			cmp.Compare(strength(b), strength(a)),
			cmp.Compare(b.Entry().Config.Outgoing, a.Entry().Config.Outgoing),
			a.ID().Compare(b.ID()))
	})
	if best := e.groups[0]; best != e.current {
		if e.current != nil {
			e.sendAgain(best)
		}
		e.current = best
	}
	e.dropLeadIfReplaced(now)

	e.groups = e.groups[:min(len(e.groups), maxGroups)]
	if e.current.IsVoter() && e.isLed(now, e.current) {
		e.groups = slices.DeleteFunc(e.groups, func(g *group) bool {
			return g != e.current && e.waitUntil(now, g.adoptedAt.Add(e.timing.keepObsolete))
		})
	}
}
