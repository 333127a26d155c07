package election

import (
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
	campaign := g.Gossip().Campaign
	candidate := quorum.Instance{ID: campaign.Candidate, Epoch: campaign.Term.Candidate}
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
	e.candidacy = candidacy{term: e.node.Campaign(g.Group), against: entry.ID.Term, startedAt: now, pending: true}
	e.changed(now, g)
}

func (e *Election) shouldCampaign(now mono.Time, g *group) bool {
	if !g.viable() || !e.members.canLead(now, e.self) {
		return false
	}
	entry := g.Entry()
	if entry.Leader == e.self && entry.Status != consensus.StatusNone {
		// Some voters may have promised a higher term to a candidate that then lost. They
		// acknowledge nothing until the incumbent has won a higher one still.
		return e.leader == nil || e.node.IsOutbid()
	}
	return e.vacancy.open && e.members.succession(now, &entry)[0] == e.self
}
