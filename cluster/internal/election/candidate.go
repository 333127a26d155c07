package election

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// vacancy says since when the present entry's leader has been unable to lead, in this node's view.
type vacancy struct {
	leader quorum.Instance
	since  mono.Time // Never while it is able
	open   bool      // this node would now accept another leader
}

// candidacy is this node's last campaign.
type candidacy struct {
	term      consensus.Term
	against   consensus.Term // of the entry that it set out to follow
	startedAt mono.Time
	pending   bool // it has not been won

	// readySince is since when this node has been waiting for its turn to campaign, or Never.
	readySince mono.Time
}

// watchLeader brings the vacancy up to date.
func (e *Election) watchLeader(now mono.Time, g *group) {
	entry := g.Entry()
	if entry.Status != consensus.StatusNone && e.members.canLead(now, entry.Leader) {
		e.vacancy = vacancy{leader: entry.Leader, since: mono.Never}
		return
	}
	if e.vacancy.leader != entry.Leader || e.vacancy.since == mono.Never {
		e.vacancy = vacancy{leader: entry.Leader, since: now}
	}

	// A leader that is merely out of reach goes on for its lease. On a slow network that is
	// longer than usual, and its successor must wait for the difference.
	e.vacancy.open = e.hasStopped(&entry) || e.waitUntil(now, e.vacancy.since.Add(entry.Lease-e.timing.lease))
}

// hasStopped reports whether an entry's leader is known to have stopped leading.
func (e *Election) hasStopped(entry *consensus.Entry) bool {
	m := e.members.byID[entry.Leader.ID]
	restarted := m.epoch != 0 && m.epoch != entry.Leader.Epoch
	ineligible := m.status == vigil.Trusted && !m.Eligible
	return entry.Status == consensus.StatusNone || m.status == vigil.Left || m.reason == vigil.ReasonExited || restarted || ineligible
}

// tickVoter acknowledges the entry, and votes unless that would depose a leader which this node still trusts.
func (e *Election) tickVoter(now mono.Time, g *group) {
	if e.node.Acknowledge(g.Group) {
		e.changed(now, g)
	}
	candidate := candidateOf(g)
	deposesNobody := candidate == g.Entry().Leader || e.vacancy.open
	if deposesNobody && e.members.canLead(now, candidate) && e.node.Vote(g.Group) {
		e.changed(now, g)
	}
}

// tickCandidate takes the lead if this node's campaign has won, and starts one if it should.
func (e *Election) tickCandidate(now mono.Time, g *group) {
	if !e.shouldCampaign(now, g) {
		return
	}
	if e.node.IsCandidate(g.Group) {
		if e.node.HasWon(g.Group) {
			e.becomeLeader(now, g)
		}
		return
	}

	entry, last := g.Entry(), &e.candidacy
	retry := e.timing.challengerRetry
	overtakenByEntry := last.term == e.node.Highest() && last.against == entry.ID.Term
	if entry.Leader == e.self || overtakenByEntry {
		retry = e.timing.incumbentRetry
	}
	if last.pending && !e.waitUntil(now, last.startedAt.Add(retry)) {
		return
	}
	term := e.node.Campaign(g.Group, e.firstTermNumber())
	e.candidacy = candidacy{term: term, against: entry.ID.Term, startedAt: now, pending: true, readySince: mono.Never}
	e.changed(now, g)
}

func (e *Election) shouldCampaign(now mono.Time, g *group) bool {
	entry := g.Entry()
	isAble := g.viable() && e.members.canLead(now, e.self) && (e.wishes.eligible || e.leader != nil)
	isIncumbent := entry.Leader == e.self && entry.Status != consensus.StatusNone
	if isAble && !isIncumbent && e.vacancy.open {
		return e.awaitTurn(now, g)
	}
	e.candidacy.readySince = mono.Never
	if !isAble || !isIncumbent {
		return false
	}
	// Some voters may have promised a higher term to a candidate that then lost. They
	// acknowledge nothing until the incumbent has won a higher one still.
	l := e.leader
	return l == nil || e.node.IsOutbid() || (e.needsToken(l) && e.isSpent(l))
}

// awaitTurn reports whether this node should campaign for a vacancy. The first in the order of
// succession does so at once. Nodes may disagree on that order, as two releases do, and would then
// wait for each other. So each of the others campaigns too, if those before it have let their turns pass.
func (e *Election) awaitTurn(now mono.Time, g *group) bool {
	rival := candidateOf(g)
	rank := slices.Index(e.members.succession(now, new(g.Entry())), e.self)
	if rank == 0 || rival == e.self {
		return true
	}
	wait := time.Duration(rank) * e.timing.turn
	if e.members.canLead(now, rival) {
		if e.members.byID[rival.ID].HasTraits {
			e.candidacy.readySince = mono.Never // it will see its campaign through
			return false
		}
		wait += e.timing.keepObsolete // an earlier release gives up if it no longer thinks itself first
	}
	e.candidacy.readySince = min(e.candidacy.readySince, now)
	return e.waitUntil(now, e.candidacy.readySince.Add(wait))
}

// candidateOf returns who campaigns on the group's entry, or nobody.
func candidateOf(g *group) quorum.Instance {
	campaign := g.Gossip().Campaign
	return quorum.Instance{ID: campaign.Candidate, Epoch: campaign.Term.Candidate}
}
